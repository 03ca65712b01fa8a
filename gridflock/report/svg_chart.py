"""The geometry of an SVG chart. Positions are percentages, so the text keeps its size."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import ceil, floor, log10

import numpy as np

from gridflock.series.time_grid import Array

Ticks = list[tuple[float, str]]
"""Each tick's position in percent, and its label."""


@dataclass(frozen=True)
class SvgChart:
    paths: Mapping[str, str]
    """SVG path data in a box of 100 by 100, by the line's name."""
    x_ticks: Ticks
    y_ticks: Ticks


@dataclass(frozen=True)
class Axis:
    """The values at 0 and at 100 percent."""

    start: float
    end: float

    def at(self, value: float) -> float:
        return round(100 * (value - self.start) / (self.end - self.start), 3)


def stairs(edges: Array, values: Array, x: Axis, y: Axis) -> str:
    """An SVG path with a horizontal segment for each step, and a gap where there is no value."""
    path, joined = [], False
    for start, end, value in zip(edges, edges[1:], values, strict=False):
        if known := not np.isnan(value):
            move = f"V{y.at(value)}" if joined else f"M{x.at(start)} {y.at(value)}"
            path.append(f"{move}H{x.at(end)}")
        joined = known
    return "".join(path)


def value_axis(low: float, high: float) -> tuple[Axis, Ticks]:
    step = tick_step(max(high - low, 1e-3 * abs(high), 0.1), parts=5)
    bottom = floor(low / step)
    marks = [step * n for n in range(bottom, max(ceil(high / step), bottom + 1) + 1)]
    largest, axis = max(-marks[0], marks[-1]), Axis(marks[-1], marks[0])
    unit, suffix = (1e6, "M") if largest >= 1e6 else (1e3, "k") if largest >= 1e4 else (1.0, "")
    decimals = max(-floor(log10(step / unit)), 0)
    return axis, [(axis.at(mark), f"{mark / unit:,.{decimals}f}{suffix}") for mark in marks]


def tick_step(span: float, parts: int) -> float:
    """The smallest of 1, 2, 5, 10, 20... that covers `span` in at most `parts` steps."""
    decade = 10.0 ** floor(log10(span / parts))
    return next(decade * n for n in (1, 2, 5, 10, 20) if decade * n * parts >= span)
