"""The homes' bills in cvxpy: a row for each meter, and a column for each step."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np
from scipy import sparse

from gridflock.agents.planning.tariff import Tariff
from gridflock.series.time_grid import Array, TimeGrid
from gridflock.simulation.reference.either_or import EitherOr


class TariffModel:
    """Each meter's `bill` for a grid power between `min_kw` and `max_kw`.

    Where selling pays more than buying the bill is concave, so the direction is an either-or pair.
    """

    def __init__(
        self,
        tariffs: Sequence[Tariff],
        grid: TimeGrid,
        grid_kw: cp.Expression,
        min_kw: Array,
        max_kw: Array,
    ) -> None:
        self.constraints: list[cp.Constraint] = []
        buy, sell = np.stack([(tariff.buy, tariff.sell) for tariff in tariffs], axis=1)
        if any(tariff.meter and tariff.meter.rules.netting_seconds for tariff in tariffs):
            netted = _Netting(tariffs, grid)
            buy, sell = netted.buy, netted.sell
            energy = netted.power(grid_kw), netted.bound(min_kw), netted.bound(max_kw)
            self.bill: cp.Expression = self._rate(buy, sell, *energy) * grid.hours - netted.billed
        else:
            self.bill = self._rate(buy, sell, grid_kw, min_kw, max_kw) * grid.hours
        if any(tariff.meter and tariff.meter.rules.peak_charge for tariff in tariffs):
            charges = [
                self._peak_charge(tariff, grid, grid_kw[i]) for i, tariff in enumerate(tariffs)
            ]
            self.bill = self.bill + cp.hstack(charges)

    def _rate(
        self, buy: Array, sell: Array, grid_kw: cp.Expression, min_kw: Array, max_kw: Array
    ) -> cp.Expression:
        """Money per hour, summed over the steps."""
        premium = cp.multiply(np.maximum(buy - sell, 0), cp.pos(grid_kw))
        rate = cp.multiply(sell, grid_kw) + (premium if (buy > sell).any() else 0)

        concave, zeros = sell > buy, np.zeros_like(buy)
        max_in_kw, max_out_kw = np.maximum(max_kw, 0), np.maximum(-min_kw, 0)
        bought: cp.Expression = cp.Constant(zeros)
        if concave.any():
            bought = cp.Variable(buy.shape, bounds=[zeros, max_in_kw])
            sold = bought - grid_kw
            both = cp.multiply(max_out_kw, bought) + cp.multiply(max_in_kw, sold)
            self.constraints += [sold >= 0, sold <= max_out_kw, both <= max_in_kw * max_out_kw]
            rate = rate + cp.multiply(np.minimum(buy - sell, 0), bought)
        self.pair = EitherOr(bought, bought - grid_kw, max_in_kw, max_out_kw, concave, "meter")
        summed: cp.Expression = cp.sum(rate, axis=1)
        return summed

    def _peak_charge(self, tariff: Tariff, grid: TimeGrid, grid_kw: cp.Expression) -> cp.Expression:
        """What is due on each month's peak by the plan's end, less what was due at its start."""
        if not (meter := tariff.meter) or not meter.rules.peak_charge:
            return cp.Constant(0)
        rules, edges = meter.rules, grid.edges.tolist()
        seconds = max(rules.peak_seconds, grid.step_seconds)
        begins = np.array([rules.period(at, seconds)[0] for at in edges[:-1]])
        periods, first_steps, lengths = np.unique(begins, return_index=True, return_counts=True)
        ends = grid.edges[first_steps + lengths]
        kwh = sparse.csr_array((begins == periods[:, None]) * grid.hours) @ grid_kw
        kwh = kwh + (periods < grid.start) * meter.peak_period_kwh
        mean_kw = kwh / ((ends - periods) / 3600)

        charge: cp.Expression = cp.Constant(-meter.peak_kw * rules.peak_price(grid.start, 0))
        months = np.array([rules.month(at) for at in periods.tolist()])
        for month in np.unique(months):
            so_far_kw = meter.peak_kw if month == months[0] else 0.0
            peak_kw = cp.Variable()
            self.constraints += [peak_kw >= so_far_kw, peak_kw >= mean_kw[months == month]]
            charge = charge + peak_kw * rules.peak_price(int(ends[months == month][-1]) - 1, 1)
        return charge


class _Netting:
    """Moves each netting period's energy into its first step, at the period's mean prices."""

    def __init__(self, tariffs: Sequence[Tariff], grid: TimeGrid) -> None:
        shape, steps = (len(tariffs), grid.steps), np.arange(grid.steps)
        self._open_kw, self.buy, self.sell = np.zeros((3, *shape))
        self.billed = np.zeros(len(tariffs))
        """What each meter has already charged for a period that is open at the start."""
        blocks = []
        for row, tariff in enumerate(tariffs):
            firsts, weights, past = steps, np.zeros(grid.steps), np.zeros((2, grid.steps))
            if (meter := tariff.meter) and meter.rules.netting_seconds:
                starts = meter.rules.periods(grid, meter.rules.netting_seconds)
                firsts = starts.repeat(np.diff(starts, append=grid.steps))
                weights[0], past[:, 0] = (
                    meter.net_hours / grid.hours,
                    (meter.net_buy, meter.net_sell),
                )
                self._open_kw[row, 0], self.billed[row] = meter.net_kwh / grid.hours, meter.net_cost
            block = sparse.csr_array((np.ones(grid.steps), (firsts, steps)), (grid.steps,) * 2)
            lengths = np.maximum(block.sum(axis=1) + weights, 1)
            self.buy[row] = (block @ tariff.buy + weights * past[0]) / lengths
            self.sell[row] = (block @ tariff.sell + weights * past[1]) / lengths
            blocks.append(block)
        self._sums = sparse.block_diag(blocks, format="csr")

    def power(self, grid_kw: cp.Expression) -> cp.Expression:
        summed = cp.reshape(self._sums @ cp.vec(grid_kw, order="C"), grid_kw.shape, order="C")
        netted: cp.Expression = summed + self._open_kw
        return netted

    def bound(self, grid_kw: Array) -> Array:
        return np.asarray((self._sums @ grid_kw.ravel()).reshape(grid_kw.shape) + self._open_kw)
