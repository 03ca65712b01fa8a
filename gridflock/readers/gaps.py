"""Gaps in a series: the short ones are filled, and the long ones refused."""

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
_NIGHT_SECONDS = 22 * HOUR


class Gap(NamedTuple):
    first: int
    after: int
    """The intervals from `first` up to this one have no value."""
    start: float
    end: float

    @property
    def is_short(self) -> bool:
        return self.end - self.start <= LONGEST_FILLED_SECONDS + 1e-3


def gaps_in(series: Series) -> list[Gap]:
    if not (missing := np.isnan(series.values)).any():
        return []
    turns = np.flatnonzero(np.diff(missing, prepend=False, append=False))
    edges = series.edges[turns]
    parts = turns[::2], turns[1::2], edges[::2], edges[1::2]
    return [Gap(*gap) for gap in zip(*(part.tolist() for part in parts), strict=True)]


def filled(reading: ParsedSeries, gaps: list[Gap]) -> Series:
    """A straight line across each of these gaps, or what a counter says was used in it."""
    edges, values = reading.series.edges, reading.series.values
    if not gaps:
        return reading.series
    known, middles = np.isfinite(values), (edges[:-1] + edges[1:]) / 2
    places = np.concatenate([np.arange(gap.first, gap.after) for gap in gaps])
    result = values.copy()
    if known.any():
        result[places] = np.interp(middles[places], middles[known], values[known])
    if reading.counted is not None:
        counted = reading.counted[places]
        result[places] = np.where(np.isnan(counted), result[places], counted)
    return Series(edges, result)


def nights(series: Series, gaps: list[Gap], site: solar.Site) -> list[Gap]:
    """The gaps in which an inverter slept: the sun was low, and so was the power either side."""
    low = 0.15 * np.nanmax(series.values, initial=0)
    dim = [
        gap
        for gap in gaps
        if gap.end - gap.start < _NIGHT_SECONDS
        and not (series.values[max(gap.first - 1, 0) : gap.after + 1] > low).any()
    ]
    if not dim:
        return []
    sky = solar.clear_sky(site, dim[0].start, dim[-1].end)
    return [gap for gap in dim if sky.between(gap.start, gap.end).values.max() < _DUSK_W_M2]


def span_in_words(start: float, end: float, zone: tzinfo) -> str:
    first, last = (datetime.fromtimestamp(round(at), zone) for at in (start, end))
    clock = "%H:%M:%S" if end - start < 60 else "%H:%M"
    day = "" if first.date() == last.date() else f"{last.date()} "
    return f"from {first.date()} {first:{clock}} to {day}{last:{clock}}"


def cause(table: RawTable, reading: ParsedSeries, gap: Gap) -> str:
    """What the file has in place of the first missing value, as a remark in brackets."""
    rows = reading.rows[gap.first : gap.after]
    if not len(rows := rows[rows >= 0]):
        before = reading.rows[gap.first - 1] if gap.first else -1
        return f" (next to row {table.rows[before]})" if before >= 0 else ""
    text = table.cell(reading.channel.columns[0], rows[0])
    return f" (row {table.rows[rows[0]]} {f'has {text[:30]!r}' if text else 'is empty'})"
