"""Lines, bars, scatter plots and histograms, as plain data that the page hands to plotly.

    lines("Peak by willingness", [ChartSeries("Coordinated", [0, 0.1], [250, 114])],
          "Willingness", "Peak import (kW)")

Every text is shown as it is, never as markup. NaN and None leave a gap. Put the unit in the axis
title, in brackets at its end, and the tooltip repeats it.
"""

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import pandas as pd

# Based on Okabe and Ito's palette, which stays distinct with any common colour blindness.
BLUE, RED, GREEN, ORANGE = "#0072b2", "#d55e00", "#009e73", "#e69f00"
PINK, SKY, INK, GREY = "#cc79a7", "#56b4e9", "#1c2430", "#8a93a0"
_PALETTE = BLUE, RED, GREEN, ORANGE, PINK, SKY, INK, GREY

Values = Any
"""A list, an array or a pandas column. Along x: numbers, texts, or times with a time zone."""
Dash = Literal["solid", "dash", "dot"]


@dataclass(frozen=True)
class ChartSeries:
    """One entry of a legend. Without a colour it takes the next one in the palette."""

    name: str
    x: Values
    y: Values
    colour: str | None = None
    dash: Dash = "solid"
    width: float = 2
    low: Values = None
    """For `lines`: draws a band from `low` up to `y`, in place of a line."""
    labels: Sequence[str] | None = None
    """Each point's name in the tooltip."""
    hidden: bool = False
    """Hidden until the reader clicks it in the legend."""


@dataclass(frozen=True)
class LevelLine:
    """A labelled horizontal line across a chart, such as a limit."""

    name: str
    y: float


@dataclass(frozen=True)
class Chart:
    """Plotly's data for one chart. Two that are not `wide` share a row if the screen has room."""

    title: str
    traces: list[dict[str, Any]]
    layout: dict[str, Any]
    note: str = ""
    wide: bool = False
    clock: list[list[float]] = field(default_factory=list)
    """On a time axis: each instant from which a UTC offset holds, and that offset, in minutes."""


def lines(
    title: str,
    series: Sequence[ChartSeries],
    x_title: str,
    y_title: str,
    *,
    steps: bool = False,
    log_x: bool = False,
    log_y: bool = False,
    levels: Sequence[LevelLine] = (),
    note: str = "",
    wide: bool = False,
) -> Chart:
    """A line chart. Short series get markers. With `steps`, each value holds until the next x."""
    traces = []
    for each, trace in zip(series, _traces(series), strict=True):
        trace["mode"] = "lines+markers" if len(each.y) <= 32 and not steps else "lines"
        trace["line"]["shape"] = "hv" if steps else "linear"
        if each.low is not None:
            trace |= {"mode": "lines", "low": _numbers(each.low)}
        traces.append(trace)
    layout = _layout(series, x_title, y_title, levels, log_x, log_y)
    return Chart(title, traces, layout, note, wide, _series_utc_offsets(series))


def bars(
    title: str,
    series: Sequence[ChartSeries],
    x_title: str,
    y_title: str,
    *,
    stacked: bool = False,
    log_y: bool = False,
    levels: Sequence[LevelLine] = (),
    note: str = "",
    wide: bool = False,
) -> Chart:
    """A group of bars at each x, with one bar for each series."""
    traces = [trace | {"type": "bar"} for trace in _traces(series)]
    layout = _layout(series, x_title, y_title, levels, False, log_y)
    layout["barmode"] = "relative" if stacked else "group"
    return Chart(title, traces, layout, note, wide, _series_utc_offsets(series))


def scatter(
    title: str,
    series: Sequence[ChartSeries],
    x_title: str,
    y_title: str,
    *,
    guides: Sequence[ChartSeries] = (),
    log_x: bool = False,
    log_y: bool = False,
    levels: Sequence[LevelLine] = (),
    note: str = "",
    wide: bool = False,
) -> Chart:
    """Points, with a symbol for each series. `guides` are lines among them, such as y = x."""
    traces = _traces([*series, *guides])
    for trace in traces[: len(series)]:
        trace["mode"] = "markers"
        trace["marker"] |= {"size": 8 if len(trace["y"]) <= 200 else 5, "opacity": 0.8}
    for trace in traces[len(series) :]:
        trace |= {"mode": "lines", "hoverinfo": "skip"}
    layout = _layout(series, x_title, y_title, levels, log_x, log_y) | {"hovermode": "closest"}
    return Chart(title, traces, layout, note, wide, _series_utc_offsets(series))


def histogram(
    title: str,
    samples: dict[str, Values],
    x_title: str,
    y_title: str,
    *,
    bins: int = 20,
    note: str = "",
    wide: bool = False,
) -> Chart:
    """A histogram of each named sample, on shared bins. Only the counts go in the page."""
    arrays = {name: np.asarray(values, dtype=float) for name, values in samples.items()}
    finite = {name: values[np.isfinite(values)] for name, values in arrays.items()}
    edges = _round_edges(np.concatenate([[], *finite.values()]), bins)
    middles = (edges[:-1] + edges[1:]) / 2
    counted = [ChartSeries(name, middles, np.histogram(x, edges)[0]) for name, x in finite.items()]
    chart = bars(title, counted, x_title, y_title, note=note, wide=wide)
    for trace in chart.traces:
        trace["labels"] = [f"{low:zg} to {high:zg}" for low, high in pairwise(edges)]
    chart.layout["bargap"] = 0.08
    return chart


def _round_edges(values: Values, bins: int) -> Values:
    """At most about `bins` bins, each 1, 2 or 5 times a power of ten wide."""
    low, high = (values.min(), values.max()) if len(values) else (0, 0)
    rough = max((high - low) / bins, max(abs(low), abs(high)) / 200, 1e-4)
    power = 10 ** np.floor(np.log10(rough))
    width = next(size * power for size in (1, 2, 5, 10) if size * power >= rough)
    edges = np.arange(np.floor(low / width), np.floor(high / width) + 2) * width
    edges[0], edges[-1] = min(edges[0], low), max(edges[-1], high)
    return edges


def _traces(series: Sequence[ChartSeries]) -> list[dict[str, Any]]:
    symbols = "circle", "diamond", "square", "triangle-up", "x"
    traces = []
    for index, each in enumerate(series):
        colour = each.colour or _PALETTE[index % len(_PALETTE)]
        trace = {
            "name": each.name,
            "x": x_positions(each.x),
            "y": _numbers(each.y),
            "line": {"color": colour, "dash": each.dash, "width": each.width},
            "marker": {"color": colour, "symbol": symbols[index % len(symbols)]},
            "visible": not each.hidden,
        }
        if each.labels is not None:
            trace["labels"] = list(each.labels)
        traces.append(trace)
    return traces


def _layout(
    series: Sequence[ChartSeries],
    x_title: str,
    y_title: str,
    levels: Sequence[LevelLine],
    log_x: bool,
    log_y: bool,
) -> dict[str, Any]:
    categorical = any(isinstance(x, str) for each in series for x in list(each.x[:1]))
    x_type = "category" if categorical else "log" if log_x else "linear"
    return {
        "xaxis": {"title": {"text": escape_markup(x_title)}, "type": x_type},
        "yaxis": {"title": {"text": escape_markup(y_title)}, "type": "log" if log_y else "linear"},
        "levels": [{"name": escape_markup(level.name), "y": float(level.y)} for level in levels],
    }


def x_positions(x: Values) -> list[Any]:
    """The x values for plotly. Times become minutes since 1970, so a repeated hour shows twice."""
    index = pd.Index(x)
    if isinstance(index, pd.DatetimeIndex):
        return [round(s / 60, 2) if s % 60 else s // 60 for s in _seconds(index).tolist()]
    if any(isinstance(each, str) for each in index[:1]):
        return [escape_markup(str(each)) for each in index]
    return _numbers(index)


def _series_utc_offsets(series: Sequence[ChartSeries]) -> list[list[float]]:
    times = max((pd.Index(each.x) for each in series), key=len, default=None)
    return utc_offsets(times) if isinstance(times, pd.DatetimeIndex) else []


def utc_offsets(times: pd.DatetimeIndex) -> list[list[float]]:
    """Each instant from which a UTC offset holds, and that offset, both in minutes."""
    instants = _seconds(times)
    offsets = _seconds(times.tz_localize(None)) - instants
    changes = np.flatnonzero(np.diff(offsets, prepend=np.inf))
    return [[instants[at] / 60, offsets[at] / 60] for at in changes]


def _seconds(times: pd.DatetimeIndex) -> Values:
    return times.to_numpy("datetime64[s]").astype(np.int64)


def _numbers(values: Values) -> list[float | None]:
    floats = np.asarray(values, dtype=float).tolist()
    return [float(f"{value:.6g}") if math.isfinite(value) else None for value in floats]


def escape_markup(text: str) -> str:
    """Escape a text, because plotly interprets tags and links in the texts that it draws."""
    return html.escape(text, quote=False)
