"""The geometry of the page's charts. Positions are percentages, so the text keeps its size."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import ceil, floor, log10

import numpy as np

from gridflock.coordinator.objectives.objective import RoundStats
from gridflock.coordinator.service.status import DayStatus
from gridflock.series.time_grid import Array, local

Ticks = list[tuple[float, str]]
"""Each tick's position in percent, and its label."""


@dataclass(frozen=True)
class SvgChart:
    paths: Mapping[str, str]
    """SVG path data in a box of 100 by 100, by the class that styles it."""
    x_ticks: Ticks
    y_ticks: Ticks


@dataclass(frozen=True)
class _Axis:
    start: float
    end: float

    def at(self, value: float) -> float:
        return round(100 * (value - self.start) / (self.end - self.start), 3)


def power(
    day: DayStatus, start: float, end: float, now: float, tick_minutes: int
) -> SvgChart | None:
    """The commitment and the actual power between two instants of a day."""
    grid = day.steps
    first, last = max(grid.index(start), 0), min(grid.index(end), grid.steps)
    edges = grid.edges[first : last + 1]
    lines = {"committed": day.committed_kw[first:last], "actual": day.actual_kw[first:last]}
    known = np.concatenate([kw[~np.isnan(kw)] for kw in lines.values()])
    if not known.size:
        return None
    x = _Axis(edges[0], edges[-1])
    y, y_ticks = _value_axis(min(known.min(), 0), max(known.max(), 0))
    paths = {name: _stairs(edges, kw, x, y) for name, kw in lines.items()}
    if x.start <= now < x.end:
        paths["now"] = f"M{x.at(now)} 0V100"
    clocks = ((at, local(at, grid.timezone)) for at in edges)
    x_ticks = [
        (x.at(at), "24:00" if at == grid.end else f"{clock:%H:%M}")
        for at, clock in clocks
        if (60 * clock.hour + clock.minute) % tick_minutes == 0
    ]
    return SvgChart(paths, x_ticks, y_ticks)


def convergence(rounds: Sequence[RoundStats], chosen: int | None) -> SvgChart | None:
    """The objective's value in each round, with the committed round marked."""
    if not rounds:
        return None
    values = [stats.value for stats in rounds]
    x, (y, y_ticks) = _Axis(0, max(rounds[-1].round, 1)), _value_axis(min(values), max(values))
    points = {stats.round: f"{x.at(stats.round)} {y.at(stats.value)}" for stats in rounds}
    paths = {
        "value": "M" + "L".join(points.values()),
        "dots": "".join(f"M{point}h0" for point in points.values()),
    }
    if chosen in points:
        paths["chosen"] = f"M{points[chosen]}h0"
    every = ceil(_tick_step(x.end, parts=8))
    return SvgChart(paths, [(x.at(n), str(n)) for n in range(0, int(x.end) + 1, every)], y_ticks)


def _stairs(edges: Array, values: Array, x: _Axis, y: _Axis) -> str:
    """An SVG path with a horizontal segment for each step, and a gap where there is no value."""
    path, joined = [], False
    for start, end, value in zip(edges, edges[1:], values, strict=False):
        if known := not np.isnan(value):
            move = f"V{y.at(value)}" if joined else f"M{x.at(start)} {y.at(value)}"
            path.append(f"{move}H{x.at(end)}")
        joined = known
    return "".join(path)


def _value_axis(low: float, high: float) -> tuple[_Axis, Ticks]:
    step = _tick_step(max(high - low, 1e-3 * abs(high), 0.1), parts=5)
    bottom = floor(low / step)
    marks = [step * n for n in range(bottom, max(ceil(high / step), bottom + 1) + 1)]
    largest, axis = max(-marks[0], marks[-1]), _Axis(marks[-1], marks[0])
    unit, suffix = (1e6, "M") if largest >= 1e6 else (1e3, "k") if largest >= 1e4 else (1.0, "")
    decimals = max(-floor(log10(step / unit)), 0)
    return axis, [(axis.at(mark), f"{mark / unit:,.{decimals}f}{suffix}") for mark in marks]


def _tick_step(span: float, parts: int) -> float:
    """The smallest of 1, 2, 5, 10, 20... that covers `span` in at most `parts` steps."""
    decade = 10.0 ** floor(log10(span / parts))
    return next(decade * n for n in (1, 2, 5, 10, 20) if decade * n * parts >= span)
