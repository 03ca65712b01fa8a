"""Finds, fills and describes the gaps in a series."""

from datetime import datetime, tzinfo
from typing import NamedTuple

import numpy as np

from gridflock.readers.intervals import HOUR
from gridflock.readers.table import RawTable
from gridflock.readers.values import ParsedSeries
from gridflock.series import solar
from gridflock.series.profile import Series

LONGEST_FILLED_SECONDS = HOUR
_DUSK_W_M2 = 150
_MAX_NIGHT_SECONDS = 22 * HOUR


class Gap(NamedTuple):
    """A run of intervals with no value. `start` and `end` are seconds since 1970."""

    first: int
    stop: int
    """The gap is `values[first:stop]`."""
    start: float
    end: float

    @property
    def is_short(self) -> bool:
        return self.end - self.start <= LONGEST_FILLED_SECONDS + 1e-3


def gaps_in(series: Series) -> list[Gap]:
    if not (missing := np.isnan(series.values)).any():
        return []
    changes = np.flatnonzero(np.diff(missing, prepend=False, append=False))
    edges = series.edges[changes]
    parts = changes[::2], changes[1::2], edges[::2], edges[1::2]
    return [Gap(*gap) for gap in zip(*(part.tolist() for part in parts), strict=True)]


def fill(parsed: ParsedSeries, gaps: list[Gap]) -> Series:
    """Fills these gaps by linear interpolation, or with a counter's mean power across them."""
    edges, values = parsed.series.edges, parsed.series.values
    if not gaps:
        return parsed.series
    known, midpoints = np.isfinite(values), (edges[:-1] + edges[1:]) / 2
    indices = np.concatenate([np.arange(gap.first, gap.stop) for gap in gaps])
    result = values.copy()
    if known.any():
        result[indices] = np.interp(midpoints[indices], midpoints[known], values[known])
    if parsed.counter_kw is not None:
        counter_kw = parsed.counter_kw[indices]
        result[indices] = np.where(np.isnan(counter_kw), result[indices], counter_kw)
    return Series(edges, result)


def night_gaps(series: Series, gaps: list[Gap], site: solar.Site) -> list[Gap]:
    """The gaps in which an inverter was off for the night: low sun, and low power either side."""
    low = 0.15 * np.nanmax(series.values, initial=0)
    candidates = [
        gap
        for gap in gaps
        if gap.end - gap.start < _MAX_NIGHT_SECONDS
        and not (series.values[max(gap.first - 1, 0) : gap.stop + 1] > low).any()
    ]
    if not candidates:
        return []
    sky = solar.clear_sky(site, candidates[0].start, candidates[-1].end)
    return [gap for gap in candidates if sky.between(gap.start, gap.end).values.max() < _DUSK_W_M2]


def describe_span(start: float, end: float, zone: tzinfo) -> str:
    first, last = (datetime.fromtimestamp(round(instant), zone) for instant in (start, end))
    clock = "%H:%M:%S" if end - start < 60 else "%H:%M"
    day = "" if first.date() == last.date() else f"{last.date()} "
    return f"from {first.date()} {first:{clock}} to {day}{last:{clock}}"


def describe_cause(table: RawTable, parsed: ParsedSeries, gap: Gap) -> str:
    """What the file has in place of the first missing value, in brackets for a message."""
    rows = parsed.rows[gap.first : gap.stop]
    if not len(rows := rows[rows >= 0]):
        before = parsed.rows[gap.first - 1] if gap.first else -1
        return f" (next to row {table.rows[before]})" if before >= 0 else ""
    text = table.cell(parsed.channel.columns[0], rows[0])
    return f" (row {table.rows[rows[0]]} {f'has {text[:30]!r}' if text else 'is empty'})"
