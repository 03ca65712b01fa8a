"""What a history's page is made of: charts over time, tables and tiles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridflock.report.rendering import number
from gridflock.report.svg_chart import Axis, SvgChart, stairs, value_axis
from gridflock.results.history_files import Columns, PartyHistory
from gridflock.series.time_grid import Array, local

_TICK_MINUTES = 1, 5, 15, 30, 60, 120, 240, 360, 720, 1440, 2880, 7 * 1440
_MAX_TICKS, _MAX_POINTS = 6, 900


@dataclass(frozen=True)
class HistoryChart:
    """A chart with a caption. Its paths are keyed by their labels."""

    caption: str
    svg: SvgChart


@dataclass(frozen=True)
class HistorySection:
    """In order: the heading, the text, the charts and the table, whose first row is its head."""

    heading: str
    text: str
    charts: Sequence[HistoryChart | None] = ()
    table: Sequence[Sequence[str]] = ()


@dataclass(frozen=True)
class HistoryPage:
    """`tiles` each have a label, a value and a remark."""

    title: str
    lead: str
    tiles: Sequence[tuple[str, str, str]] = ()
    sections: Sequence[HistorySection] = ()


def figure(value: Any, spec: str = ",.2f") -> str:
    return number(value, spec)


def rows(table: Columns, columns: Mapping[str, tuple[str, str]]) -> list[list[str]]:
    """`columns` gives each column its heading and its format."""
    cells = [[number(value, spec) for value in table[name]] for name, (_, spec) in columns.items()]
    return [[heading for heading, _ in columns.values()], *map(list, zip(*cells, strict=True))]


def chart(
    history: PartyHistory,
    caption: str,
    lines: Mapping[str, Array],
    first: int = 0,
    *,
    extremes: Mapping[str, np.ufunc] | None = None,
    from_zero: bool = True,
) -> HistoryChart | None:
    """The `lines` from the step `first` on, averaged if they have more steps than can be seen.

    A line in `extremes` is merged by that function instead, such as `np.fmax`.
    """
    grid = history.grid
    merged = -(-(grid.steps - first) // _MAX_POINTS)
    starts = np.arange(first, grid.steps, merged)
    shown = {label: _means(values, starts) for label, values in lines.items()}
    shown |= {label: f.reduceat(lines[label], starts) for label, f in (extremes or {}).items()}
    shown = {label: values for label, values in shown.items() if np.isfinite(values).any()}
    if not shown:
        return None
    edges, every = np.append(grid.edges[starts], grid.end), np.concatenate(list(shown.values()))
    x = Axis(edges[0], edges[-1])
    every = np.append(every, [0] * from_zero)
    y, y_ticks = value_axis(np.nanmin(every), np.nanmax(every))
    paths = {label: stairs(edges, values, x, y) for label, values in shown.items()}
    return HistoryChart(caption, SvgChart(paths, _time_ticks(x, grid.timezone), y_ticks))


def _means(values: Array, starts: Any) -> Array:
    counts = np.add.reduceat(np.isfinite(values).astype(float), starts)
    return np.add.reduceat(np.nan_to_num(values), starts) / np.where(counts, counts, np.nan)


def _time_ticks(x: Axis, timezone: str) -> list[tuple[float, str]]:
    wide_enough = (each for each in _TICK_MINUTES if 60 * each * _MAX_TICKS >= x.end - x.start)
    minutes, ticks = next(wide_enough, _TICK_MINUTES[-1]), []
    step = 60 * min(minutes, 15)
    for at in range(-(-int(x.start) // step) * step, int(x.end) + 1, step):
        clock = local(at, timezone)
        minute = 60 * clock.hour + clock.minute
        if (1440 * (clock.toordinal() - 1) + minute) % minutes == 0:
            ticks.append((x.at(at), f"{clock:%H:%M}" if minute else f"{clock.day} {clock:%b}"))
    return ticks
