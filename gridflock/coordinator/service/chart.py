"""The charts of the operator's page."""

from collections.abc import Mapping, Sequence
from math import ceil

import numpy as np

from gridflock.coordinator.objectives.objective import RoundStats
from gridflock.coordinator.service.status import DayStatus
from gridflock.report.svg_chart import Axis, SvgChart, stairs, tick_step, value_axis
from gridflock.series.time_grid import Array, TimeGrid, local

LIMIT_REACH = 4
"""A limit is drawn up to this many times the largest power. A farther one flattens the rest."""


def power(
    day: DayStatus, start: float, end: float, now: float, tick_minutes: int
) -> SvgChart | None:
    """The commitment, the actual power and the limits between two instants of a day."""
    grid = day.steps
    first, last = max(grid.index(start), 0), min(grid.index(end), grid.steps)
    edges = grid.edges[first : last + 1]
    lines = {"committed": day.committed_kw[first:last], "actual": day.actual_kw[first:last]}
    known = np.concatenate([kw[~np.isnan(kw)] for kw in lines.values()])
    if not known.size:
        return None
    reach_kw = LIMIT_REACH * max(np.abs(known).max(), 1)
    for name, sign, limit_kw in zip(("import", "export"), (1, -1), day.limits, strict=True):
        if (near := limit_kw[first:last] <= reach_kw).any():
            lines[f"limit {name}"] = np.where(near, sign * limit_kw[first:last], np.nan)
    return _over_time(grid, edges, lines, now, tick_minutes, including=[0])


def voltage(day: DayStatus, min_volts: float, max_volts: float, now: float) -> SvgChart | None:
    """The highest and the lowest voltage at any home in each step, between the limits."""
    if not day.voltages:
        return None
    grid = day.steps
    highest, lowest = np.full((2, grid.steps), np.nan)
    for index, extremes in day.voltages.items():
        highest[index], lowest[index] = extremes.max_volts, extremes.min_volts
    lines = {"highest": highest, "lowest": lowest}
    lines["limit max"], lines["limit min"] = np.outer([max_volts, min_volts], np.ones(grid.steps))
    return _over_time(grid, grid.edges, lines, now, 240)


def _over_time(
    grid: TimeGrid,
    edges: Array,
    lines: Mapping[str, Array],
    now: float,
    tick_minutes: int,
    including: Sequence[float] = (),
) -> SvgChart:
    x, every = Axis(edges[0], edges[-1]), np.concatenate([*lines.values(), including])
    y, y_ticks = value_axis(np.nanmin(every), np.nanmax(every))
    paths = {name: stairs(edges, kw, x, y) for name, kw in lines.items()}
    if x.start <= now < x.end:
        paths["now"] = f"M{x.at(now)} 0V100"
    clocks = ((at, local(at, grid.timezone)) for at in edges)
    x_ticks = [
        (x.at(at), "24:00" if at == grid.end else f"{clock:%H:%M}")
        for at, clock in clocks
        if (60 * clock.hour + clock.minute) % tick_minutes == 0
    ]
    return SvgChart(paths, x_ticks, y_ticks)


def convergence(
    rounds: Sequence[RoundStats], chosen: int | None, *, has_goal: bool = True
) -> SvgChart | None:
    """The objective's value in each round, with the committed round marked.

    An objective without a goal has no value, so the chart shows the excess over the limits.
    """
    if not rounds:
        return None
    values = [stats.value if has_goal else stats.excess_kw for stats in rounds]
    x, (y, y_ticks) = Axis(0, max(rounds[-1].round, 1)), value_axis(min(values), max(values))
    points = {s.round: f"{x.at(s.round)} {y.at(v)}" for s, v in zip(rounds, values, strict=True)}
    paths = {
        "value": "M" + "L".join(points.values()),
        "dots": "".join(f"M{point}h0" for point in points.values()),
    }
    if chosen in points:
        paths["chosen"] = f"M{points[chosen]}h0"
    every = ceil(tick_step(x.end, parts=8))
    return SvgChart(paths, [(x.at(n), str(n)) for n in range(0, int(x.end) + 1, every)], y_ticks)
