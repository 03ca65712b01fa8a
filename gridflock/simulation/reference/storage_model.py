"""Batteries and hot-water tanks in cvxpy: a row for each device, and a column for each step."""

from collections.abc import Iterable, Sequence
from math import inf

import cvxpy as cp
import numpy as np
from scipy import sparse

from gridflock.agents.devices.battery import Battery
from gridflock.agents.devices.water_heater import WaterHeater
from gridflock.series.time_grid import Array, TimeGrid

SEGMENTS = 16


def column(values: Iterable[float]) -> Array:
    return np.array(list(values), dtype=float)[:, None]


def sum_into(owners: Sequence[int], count: int) -> sparse.csr_array:
    """The matrix that adds each row into its owner's, of `count` owners."""
    rows = np.arange(len(owners))
    return sparse.csr_array((np.ones(len(rows)), (owners, rows)), shape=(count, len(rows)))


def soc_limits(battery: Battery, first: float, grid: TimeGrid) -> Array:
    """The least and most charge at the start and after each step, as two rows.

    From outside its limits, a battery returns at full power.
    """
    share_per_kw = grid.hours * np.arange(grid.steps + 1) / battery.capacity_kwh
    fullest = first + battery.most_charge_kw * battery.efficiency * share_per_kw
    emptiest = first - battery.most_discharge_kw / battery.efficiency * share_per_kw
    low = np.clip(first, battery.soc_min, battery.soc_min + battery.reserve)
    high = np.clip(first, battery.soc_max - battery.reserve, battery.soc_max)
    limits = np.array([np.minimum(fullest, low), np.maximum(emptiest, high)])
    limits[:, 0] = first
    if (end := soc_end(battery)) is not None:
        limits[:, -1] = end
    return limits


def soc_end(battery: Battery) -> float | None:
    if isinstance(battery.soc_end, str):
        return None
    wanted = battery.soc_start if battery.soc_end is None else battery.soc_end
    return min(max(wanted, battery.soc_min + battery.reserve), battery.soc_max - battery.reserve)


def thermostat_kw(heater: WaterHeater, first: float, draw_kw: Array, hours: float) -> Array:
    """The heating that holds a tank at `level_start`, as far as its power allows."""
    stored_kwh, heat_kw = first * heater.capacity_kwh, np.empty(len(draw_kw))
    for step, drawn_kw in enumerate(draw_kw):
        stored_kwh = stored_kwh * (1 - heater.loss_per_hour * hours) - drawn_kw * hours
        missing_kwh = heater.level_start * heater.capacity_kwh - stored_kwh
        heat_kw[step] = min(max(missing_kwh / hours, 0), heater.power_kw)
        stored_kwh = max(stored_kwh + heat_kw[step] * hours, 0)
    return heat_kw


class BatteryModel:
    def __init__(
        self,
        batteries: Sequence[Battery],
        firsts: Sequence[float],
        before_kw: Sequence[float | None],
        grid: TimeGrid,
    ) -> None:
        self.batteries, self.hours = batteries, grid.hours
        self.efficiency = column(battery.efficiency for battery in batteries)
        self.most_charge_kw = column(battery.most_charge_kw for battery in batteries)
        self.most_discharge_kw = column(battery.most_discharge_kw for battery in batteries)
        capacity_kwh = column(battery.capacity_kwh for battery in batteries)
        limits = [soc_limits(b, first, grid) for b, first in zip(batteries, firsts, strict=True)]
        self.lowest, self.highest = np.stack(limits, axis=1)

        self.charge = cp.Variable((len(batteries), grid.steps), nonneg=True)
        self.discharge = cp.Variable((len(batteries), grid.steps), nonneg=True)
        self.soc = cp.Variable((len(batteries), grid.steps + 1))
        self.stored = cp.multiply(self.efficiency, self.charge)
        self.released = cp.multiply(1 / self.efficiency, self.discharge)
        self.rules: list[cp.Constraint] = [
            self.charge <= self.most_charge_kw,
            self.discharge <= self.most_discharge_kw,
            # What is left of "never both" once its binary is relaxed: the two share the step.
            cp.multiply(self.most_discharge_kw, self.charge)
            + cp.multiply(self.most_charge_kw, self.discharge)
            <= self.most_charge_kw * self.most_discharge_kw,
            cp.multiply(capacity_kwh / grid.hours, cp.diff(self.soc, axis=1))
            == self.stored - self.released,
            *self._within_limits(),
            *self._ramps(before_kw, grid),
        ]
        self.wear_cost = self._wear_cost()

    def _within_limits(self) -> list[cp.Constraint]:
        # Two bounds that meet would leave an interior-point solver no interior.
        fixed = self.lowest == self.highest
        rules: list[cp.Constraint] = [self.soc[fixed] == self.lowest[fixed]]
        if (free := ~fixed).any():
            rules += [self.soc[free] >= self.lowest[free], self.soc[free] <= self.highest[free]]
        return rules

    def _ramps(self, before_kw: Sequence[float | None], grid: TimeGrid) -> list[cp.Constraint]:
        most_kw = column(battery.ramp_kw_per_hour * grid.hours for battery in self.batteries)
        power, before = self.charge - self.discharge, np.array(before_kw, dtype=float)
        slow = np.flatnonzero(most_kw < inf)
        known = slow[~np.isnan(before[slow])]
        rules: list[cp.Constraint] = []
        if len(slow) and grid.steps > 1:
            rules.append(cp.abs(cp.diff(power[slow], axis=1)) <= most_kw[slow])
        if len(known):
            rules.append(cp.abs(power[known, 0] - before[known]) <= most_kw[known, 0])
        return rules

    def _wear_cost(self) -> cp.Expression:
        """The rainflow cost of each battery, with `depth ** exponent` as a sum of hinges.

        A hinge at depth r adds half the least total variation of a path within r / 2 of the charge.
        """
        owners: list[int] = []
        knots: list[float] = []
        weights: list[float] = []
        for row, battery in enumerate(self.batteries):
            if (wear := battery.wear) and wear.price_per_kwh:
                depths = np.linspace(0, 1, SEGMENTS + 1) ** 1.5
                cost = wear.price_per_kwh * battery.capacity_kwh / wear.cycles
                slopes = cost * np.diff(depths**wear.exponent) / np.diff(depths)
                owners += [row] * SEGMENTS
                knots += list(depths[:-1])
                weights += list(np.diff(slopes, prepend=0))
        if not owners:
            return cp.Constant(np.zeros(len(self.batteries)))
        play = cp.Variable((len(owners), self.soc.shape[1]), bounds=[-0.5, 0.5])
        path = self.soc[owners] + cp.multiply(column(knots), play)
        variation = cp.sum(cp.abs(cp.diff(path, axis=1)), axis=1)
        hinges = cp.multiply(np.array(weights) / 2, variation)
        by_battery: cp.Expression = cp.Constant(sum_into(owners, len(self.batteries))) @ hinges
        return by_battery


class TankModel:
    """Flexible water heaters."""

    def __init__(
        self, heaters: Sequence[WaterHeater], firsts: Sequence[float], draw_kw: Array, hours: float
    ) -> None:
        self.most_kw = column(heater.power_kw for heater in heaters)
        capacity_kwh = column(heater.capacity_kwh for heater in heaters)
        kept = column(1 - heater.loss_per_hour * hours for heater in heaters)

        self.heat = cp.Variable(draw_kw.shape, bounds=[0, self.most_kw * np.ones_like(draw_kw)])
        tanks = zip(heaters, firsts, draw_kw, strict=True)
        lowest = [h.run(first, None, kw, hours)[1].clip(0, h.kept_level) for h, first, kw in tanks]
        level = cp.Variable(np.shape(lowest), bounds=[np.array(lowest), 1])
        gained = cp.multiply(hours / capacity_kwh, self.heat - draw_kw)
        self.rules: list[cp.Constraint] = [
            level[:, 0] == np.clip(firsts, 0, 1),
            level[:, 1:] == cp.multiply(kept, level[:, :-1]) + gained,
            level[:, -1] == np.array([heater.level_start for heater in heaters]),
        ]
