"""A home's bill as a part of its program."""

import numpy as np

from gridflock.agents.metering import Meter
from gridflock.agents.planning.expression import Expression
from gridflock.agents.planning.program import Program
from gridflock.agents.planning.tariff import Tariff
from gridflock.series.time_grid import Array


def add_bill(
    program: Program, tariff: Tariff, grid_kw: Expression, min_kw: Array, max_kw: Array
) -> Expression:
    """The bill for a grid power that lies between `min_kw` and `max_kw`."""
    meter, grid = tariff.meter, program.grid
    if meter and meter.rules.netting_seconds > grid.step_seconds:
        bill = _netted(program, tariff, meter, grid_kw, min_kw, max_kw)
    else:
        bill = _energy(program, tariff, grid_kw, min_kw, max_kw)
    return bill + _peak_charge(program, meter, grid_kw) if meter else bill


def _energy(
    program: Program, tariff: Tariff, grid_kw: Expression, min_kw: Array, max_kw: Array
) -> Expression:
    """Price all grid power at the sell price, and add the buy premium on imports.

    Where the premium is negative the bill is concave, and needs an either-or pair.
    """
    premium = tariff.buy - tariff.sell
    convex = (premium > 0) & (min_kw < 0).any()
    concave = (premium < 0) & (min_kw < 0) & (max_kw > 0)
    bill = (grid_kw * np.where(~convex & (min_kw >= 0), tariff.buy, tariff.sell)).sum()
    if convex.any():
        bought = program.variable(0, max_kw[convex].clip(0) + 1, convex.sum())
        program.at_least(bought, grid_kw[convex])
        bill += (bought * premium[convex]).sum()
    if concave.any():
        bought = program.variable(0, max_kw[concave], concave.sum())
        sold = program.variable(0, -min_kw[concave], concave.sum())
        program.equal(bought - sold, grid_kw[concave])
        program.never_both(bought, sold)
        program.at_most(bought / max_kw[concave] - sold / min_kw[concave], 1.0)
        bill += (bought * premium[concave]).sum()
    return bill * program.grid.hours


def _netted(
    program: Program, tariff: Tariff, meter: Meter, grid_kw: Expression, *bounds_kw: Array
) -> Expression:
    """Each netting period is billed like one step, on its summed power at its mean prices."""
    grid = program.grid
    starts = meter.rules.periods(grid, meter.rules.netting_seconds)
    first = np.arange(len(starts)) == 0
    past_kw, past_steps = first * meter.net_kwh / grid.hours, first * meter.net_hours / grid.hours
    steps = np.diff(starts, append=grid.steps) + past_steps
    buy, sell = (
        (np.add.reduceat(prices, starts) + past_steps * past_price) / steps
        for prices, past_price in ((tariff.buy, meter.net_buy), (tariff.sell, meter.net_sell))
    )
    min_kw, max_kw = (np.add.reduceat(kw, starts) + past_kw for kw in bounds_kw)
    summed_kw = grid_kw.sums(starts) + past_kw
    return _energy(program, Tariff(buy, sell), summed_kw, min_kw, max_kw) - meter.net_cost


def _peak_charge(program: Program, meter: Meter, grid_kw: Expression) -> Expression:
    """The charge that accrues during the plan, in each month that it touches."""
    rules, grid, charge = meter.rules, program.grid, Expression.of(np.zeros(1))
    if not rules.peak_charge:
        return charge
    seconds = max(rules.peak_seconds, grid.step_seconds)
    starts = rules.periods(grid, seconds)
    instants = grid.edges[starts].tolist()
    periods = np.array([rules.period(at, seconds) for at in instants])
    past_kwh = (np.arange(len(starts)) == 0) * meter.peak_period_kwh
    # The plan may end inside a period, whose mean is then taken over the part that is planned.
    hours = (np.minimum(periods[:, 1], grid.end) - periods[:, 0]) / 3600
    mean_kw = (grid_kw.sums(starts) * grid.hours + past_kwh) / hours
    months = np.array([rules.month(at) for at in instants])
    for month in np.unique(months):
        inside = months == month
        peak = program.variable(meter.peak_kw if inside[0] else 0.0, np.inf, 1)
        program.at_most(mean_kw[inside], peak.repeated(int(inside.sum())))
        end = min(int(periods[inside][-1, 1]), grid.end)
        charge += peak * rules.peak_price(end - 1, 1)
    return charge - meter.peak_kw * rules.peak_price(grid.start, 0)
