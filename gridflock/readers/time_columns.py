"""Finds the columns that hold times, and parses them as wall-clock times."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from gridflock.readers import numbers, table, timestamps, vocabulary
from gridflock.readers.table import RawTable
from gridflock.readers.timestamps import DAY, Timestamps
from gridflock.readers.vendors import Stamp
from gridflock.series.time_grid import Array

_NUMERIC_KINDS = ("epoch", "compact", "serial")


@dataclass(frozen=True)
class TimeColumns:
    """The parsed time of each row, and the columns that it came from."""

    column: int
    used: frozenset[int]
    """Every column that holds a time or a part of one."""
    stamps: Timestamps
    stamp: Stamp | None = None
    lengths: Array | None = None
    """Seconds to each row's end, where the file gives ends."""
    midnights: Array | None = None
    """Each row's date, where the time of day has a column of its own."""
    epoch_is_local: bool = False
    """Whether the epoch timestamps only copy a column of local times, as if those were UTC."""


def find_times(
    raw: RawTable, order: str | None = None, *, one_end_counts: bool = False
) -> TimeColumns:
    """Parses the table's times. `order` is "dmy", "mdy" or "ymd", or None to infer it.

    An end that all rows share is that of the whole export, unless `one_end_counts`.
    """
    try:
        return _TimeColumnFinder(raw, order, one_end_counts).times()
    except timestamps.AmbiguousDateError as error:
        if any(map(vocabulary.DAY_FIRST.found_in, raw.names[:24])):
            raw.warnings.append("its dates are read with the day first, as its headings suggest.")
            return find_times(raw, "dmy", one_end_counts=one_end_counts)
        raise table.ambiguous_date_error(raw, error.row) from None


class _TimeColumnFinder:
    def __init__(self, raw: RawTable, order: str | None, one_end_counts: bool) -> None:
        self.one_end_counts = one_end_counts or len(raw.rows) < 2
        self.table, self.names, self.order = raw, raw.names, order
        all_cols = range(len(raw.names))
        self.candidates = sorted({*all_cols[:24], *all_cols[-4:]})
        self.samples = {col: raw.sample(col) for col in self.candidates}
        self.kinds = {col: kind for col in self.candidates if (kind := self._kind(col))}
        self.used = set(self.kinds)

    def times(self) -> TimeColumns:
        dated = [col for col, kind in self.kinds.items() if kind != "clock"]
        parts = self._date_from_parts() if "stamp" not in self.kinds.values() else None
        if parts:
            return self._with_time_of_day(*parts, None)
        if not dated:
            raise table.no_table_error(self.table.file)
        column = max(dated, key=self._score)
        first, ends = timestamps.parse(self.table.columns[column], self.kinds[column], self.order)
        times = self._with_time_of_day(column, first, ends)
        if times.lengths is None and times.stamp is None:
            times = self._with_end_columns(times, dated)
        if self.kinds[column] == "epoch" and self._mirrors_local_time(first):
            times = replace(times, epoch_is_local=True)
        return times

    def _kind(self, col: int) -> str | None:
        cells = self.samples[col]
        forms = Counter(filter(None, map(timestamps.classify, cells)))
        if forms["stamp"]:  # Spreadsheets leave out the time at midnight.
            forms["stamp"] += forms.pop("date", 0)
        if 2 * forms.total() < len(cells) or not forms.total():
            return None
        kind = forms.most_common(1)[0][0]
        return (
            kind
            if kind not in _NUMERIC_KINDS or col == 0 or vocabulary.TIME.found_in(self.names[col])
            else None
        )

    def _score(self, col: int) -> tuple[bool, ...]:
        name, cells, kind = self.names[col], self.samples[col], self.kinds[col]
        exact = kind == "epoch" or re.search(r"(?i)(z|:\d\d ?[-+]\d\d:?\d\d)$", cells[0])
        return (
            kind not in _NUMERIC_KINDS or vocabulary.TIME.found_in(name),
            not vocabulary.BOOKKEEPING.found_in(name),
            len(set(cells)) > 1 or kind == "date",
            kind != "date",
            not self._is_end(col),
            bool(exact or re.search(r"\butc\b", vocabulary.normalise(name))),
        )

    def _is_end(self, i: int) -> bool:
        return vocabulary.END.found_in(self.names[i]) and not vocabulary.START.found_in(
            self.names[i]
        )

    def _claim_integers(
        self, names: vocabulary.Vocabulary, maximum: int, dates: Array | None = None
    ) -> tuple[int, Array] | None:
        """Finds an unused column of integers up to `maximum` by its name, and marks it used."""
        for col in self.candidates:
            if col not in self.used and names.fullmatch(self.names[col].partition("(")[0]):
                values = numbers.to_floats(self.table.columns[col])
                if dates is not None:  # A row of totals has no date.
                    values[np.isnan(dates)] = np.nan
                known = values[np.isfinite(values)]
                if (
                    len(known)
                    and (known % 1 == 0).all()
                    and 0 <= known.min() <= known.max() <= maximum
                ):
                    self.used.add(col)
                    return col, values
        return None

    def _date_from_parts(self) -> tuple[int, Timestamps] | None:
        if not (year := self._claim_integers(vocabulary.YEAR, 10**12)):
            return None
        years = np.where(year[1] < 2200, year[1], np.nan)
        month = self._claim_integers(vocabulary.MONTH, 12, years)
        day = self._claim_integers(vocabulary.DAY, 31, years)
        ones = np.ones(len(year[1]))
        if month and day:
            wall = timestamps.from_parts(year[1], month[1], day[1])
        elif day_of_year := self._claim_integers(vocabulary.DAY_OF_YEAR, 366, years):
            wall = timestamps.from_parts(year[1], ones, ones) + (day_of_year[1] - 1) * DAY
        else:
            return None
        return year[0], Timestamps(wall, ones * np.nan)

    def _with_time_of_day(
        self, column: int, first: Timestamps, ends: Timestamps | None
    ) -> TimeColumns:
        midnights, is_end = None, self._is_end(column)
        clocks = [i for i, kind in self.kinds.items() if kind == "clock"]
        if ends is None and not np.any(first.wall % DAY > 0):
            if clocks:
                i = min(clocks, key=lambda i: (len(set(self.samples[i])) < 2, self._is_end(i)))
                clock, ends = timestamps.parse(self.table.columns[i], "clock")
                midnights, is_end = _forward_fill(first.wall), self._is_end(i) or clock.has_hour_24
                first = replace(clock, wall=midnights + clock.wall, order=first.order)
            elif hours := self._claim_integers(vocabulary.HOUR, 300, _forward_fill(first.wall)):
                seconds, is_end = self._seconds_of_day(*hours)
                midnights = _forward_fill(first.wall)
                first = replace(first, wall=midnights + seconds)
        for part in (
            vocabulary.YEAR,
            vocabulary.MONTH,
            vocabulary.DAY_OF_YEAR,
            vocabulary.HOUR,
            vocabulary.MINUTE,
        ):
            self._claim_integers(part, 2200, first.wall)
        lengths = None if ends is None else _lengths(first, ends)
        stamp: Stamp | None = "end" if ends is None and (is_end or first.has_hour_24) else None
        return TimeColumns(column, frozenset(self.used), first, stamp, lengths, midnights)

    def _seconds_of_day(self, col: int, counts: Array) -> tuple[Array, bool]:
        """Seconds since midnight, and whether they are interval ends, as counts from 1 are."""
        name, low, high = (
            vocabulary.normalise(self.names[col]),
            np.nanmin(counts),
            np.nanmax(counts),
        )
        if minutes := self._claim_integers(vocabulary.MINUTE, 60, counts):
            return counts * 3600 + minutes[1] * 60, self._is_end(col)
        steps = next(n for n in (24, 48, 96, 288) if high <= n * 25 / 24)
        steps = max(steps, 48 if "settlement" in name else 24)
        from_one = low == 1 or (low > 1 and high >= steps)
        is_end = self._is_end(col) or (from_one and not re.search("start|begin", name))
        return counts * DAY / steps, bool(is_end)

    def _with_end_columns(self, times: TimeColumns, dated: list[int]) -> TimeColumns:
        varying = [
            col for col in self.kinds if len(set(self.samples[col])) > 1 or self.one_end_counts
        ]
        ends = [col for col in varying if self._is_end(col)]
        in_utc = "utc" in vocabulary.normalise(self.names[times.column])
        same_zone = [
            col for col in ends if ("utc" in vocabulary.normalise(self.names[col])) == in_utc
        ]
        dated_ends = [
            col for col in same_zone if col in dated and self.kinds[col] == self.kinds[times.column]
        ]
        clocks = [col for col in ends if self.kinds[col] == "clock"]
        if not clocks and (not dated_ends or times.midnights is not None):
            return times
        col = (clocks or dated_ends)[0]
        last, _ = timestamps.parse(self.table.columns[col], self.kinds[col], times.stamps.order)
        return replace(times, lengths=_lengths(times.stamps, last))

    def _mirrors_local_time(self, epoch: Timestamps) -> bool:
        for col in (col for col, kind in self.kinds.items() if kind == "stamp"):
            text, _ = timestamps.parse(self.table.columns[col].slice(0, 2000), "stamp", "dmy")
            same = np.allclose(text.wall, epoch.wall[:2000], 0, 1, equal_nan=True)
            if same and np.isnan(text.offset).all() and "utc" not in self.names[col].lower():
                return True
        return False


def _lengths(starts: Timestamps, ends: Timestamps) -> Array:
    if not np.any(ends.wall > 2 * DAY):  # A time of day, where 00:00 ends the day.
        return DAY - (starts.wall - ends.wall) % DAY
    return np.asarray(ends.wall - starts.wall - np.nan_to_num(ends.offset - starts.offset))


def _forward_fill(days: Array) -> Array:
    """Spreadsheets often give the date only in a day's first row."""
    known = np.isfinite(days)
    if 2 * known.sum() > len(days):
        return days
    return days[np.maximum.accumulate(np.where(known, np.arange(len(days)), 0))]
