"""Finds the columns that say when, and reads them as the file's clock shows them."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from gridflock.config.errors import InputError
from gridflock.readers import numbers, table, timestamps, vocabulary
from gridflock.readers.publishers import Stamp
from gridflock.readers.table import RawTable
from gridflock.readers.timestamps import DAY, Timestamps
from gridflock.series.time_grid import Array

_NUMERIC = ("epoch", "compact", "serial")


@dataclass(frozen=True)
class TimeColumns:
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
    """Whether the epoch stamps only repeat a column of clock times, as if those were UTC."""


def find_times(found: RawTable, order: str | None = None) -> TimeColumns:
    try:
        return _TimeColumnFinder(found, order).times()
    except timestamps.AmbiguousDateError as error:
        if any(map(vocabulary.DAY_FIRST.within, found.names[:24])):
            found.warnings.append("its dates are read with the day first, as its headings suggest.")
            return find_times(found, "dmy")
        raise InputError(
            f"{found.file}: the date in row {found.rows[error.row]} may have the day or the month "
            'first, and no other row settles it. Set `dates` to "dmy" or "mdy".'
        ) from None


class _TimeColumnFinder:
    def __init__(self, found: RawTable, order: str | None) -> None:
        self.table, self.names, self.order = found, found.names, order
        every = range(len(found.names))
        self.near = sorted({*every[:24], *every[-4:]})
        self.samples = {at: found.sample(at) for at in self.near}
        self.kinds = {at: kind for at in self.near if (kind := self._kind(at))}
        self.used = set(self.kinds)

    def times(self) -> TimeColumns:
        dated = [at for at, kind in self.kinds.items() if kind != "clock"]
        parts = self._date_from_parts() if "stamp" not in self.kinds.values() else None
        if parts:
            return self._with_time_of_day(*parts, None)
        if not dated:
            raise table.no_table(self.table.file)
        column = max(dated, key=self._merit)
        first, ends = timestamps.parse(self.table.columns[column], self.kinds[column], self.order)
        times = self._with_time_of_day(column, first, ends)
        if times.lengths is None and times.stamp is None:
            times = self._with_end_columns(times, dated)
        if self.kinds[column] == "epoch" and self._repeats_a_clock(first):
            times = replace(times, epoch_is_local=True)
        return times

    def _kind(self, at: int) -> str | None:
        cells = self.samples[at]
        forms = Counter(filter(None, map(timestamps.form, cells)))
        if forms["stamp"]:  # Spreadsheets leave out the time at midnight.
            forms["stamp"] += forms.pop("date", 0)
        if 2 * forms.total() < len(cells) or not forms.total():
            return None
        kind = forms.most_common(1)[0][0]
        return (
            kind
            if kind not in _NUMERIC or at == 0 or vocabulary.TIME.within(self.names[at])
            else None
        )

    def _merit(self, at: int) -> tuple[bool, ...]:
        name, cells, kind = self.names[at], self.samples[at], self.kinds[at]
        exact = kind == "epoch" or re.search(r"(?i)(z|:\d\d ?[-+]\d\d:?\d\d)$", cells[0])
        return (
            kind not in _NUMERIC or vocabulary.TIME.within(name),
            not vocabulary.BOOKKEEPING.within(name),
            len(set(cells)) > 1 or kind == "date",
            kind != "date",
            not self._is_end(at),
            bool(exact or re.search(r"\butc\b", vocabulary.plain(name))),
        )

    def _is_end(self, at: int) -> bool:
        return vocabulary.END.within(self.names[at]) and not vocabulary.START.within(self.names[at])

    def _counted(
        self, names: vocabulary.Vocabulary, most: int, dates: Array | None = None
    ) -> tuple[int, Array] | None:
        """The column of small whole numbers that bears one of these names."""
        for at in self.near:
            if at not in self.used and names.is_all_of(self.names[at].partition("(")[0]):
                values = numbers.to_floats(self.table.columns[at])
                if dates is not None:  # A row of totals has no date.
                    values[np.isnan(dates)] = np.nan
                known = values[np.isfinite(values)]
                if (
                    len(known)
                    and (known % 1 == 0).all()
                    and 0 <= known.min() <= known.max() <= most
                ):
                    self.used.add(at)
                    return at, values
        return None

    def _date_from_parts(self) -> tuple[int, Timestamps] | None:
        if not (year := self._counted(vocabulary.YEAR, 10**12)):
            return None
        years = np.where(year[1] < 2200, year[1], np.nan)
        month, day = (
            self._counted(vocabulary.MONTH, 12, years),
            self._counted(vocabulary.DAY, 31, years),
        )
        one = np.ones(len(year[1]))
        if month and day:
            wall = timestamps.from_parts(year[1], month[1], day[1])
        elif count := self._counted(vocabulary.DAY_OF_YEAR, 366, years):
            wall = timestamps.from_parts(year[1], one, one) + (count[1] - 1) * DAY
        else:
            return None
        return year[0], Timestamps(wall, one * np.nan)

    def _with_time_of_day(
        self, column: int, first: Timestamps, ends: Timestamps | None
    ) -> TimeColumns:
        midnights, is_end = None, self._is_end(column)
        clocks = [at for at, kind in self.kinds.items() if kind == "clock"]
        if ends is None and not np.any(first.wall % DAY > 0):
            if clocks:
                at = min(clocks, key=lambda at: (len(set(self.samples[at])) < 2, self._is_end(at)))
                clock, ends = timestamps.parse(self.table.columns[at], "clock")
                midnights, is_end = _carried_down(first.wall), self._is_end(at) or clock.at_24
                first = replace(clock, wall=midnights + clock.wall, order=first.order)
            elif hours := self._counted(vocabulary.HOUR, 300, _carried_down(first.wall)):
                seconds, is_end = self._seconds_of_day(*hours)
                midnights = _carried_down(first.wall)
                first = replace(first, wall=midnights + seconds)
        for part in (
            vocabulary.YEAR,
            vocabulary.MONTH,
            vocabulary.DAY_OF_YEAR,
            vocabulary.HOUR,
            vocabulary.MINUTE,
        ):
            self._counted(part, 2200, first.wall)
        lengths = None if ends is None else _lengths(first, ends)
        stamp: Stamp | None = "end" if ends is None and (is_end or first.at_24) else None
        return TimeColumns(column, frozenset(self.used), first, stamp, lengths, midnights)

    def _seconds_of_day(self, at: int, counts: Array) -> tuple[Array, bool]:
        """Hours or periods that are counted from 1 name the end of their interval."""
        name, low, high = vocabulary.plain(self.names[at]), np.nanmin(counts), np.nanmax(counts)
        if minutes := self._counted(vocabulary.MINUTE, 60, counts):
            return counts * 3600 + minutes[1] * 60, self._is_end(at)
        steps = next(n for n in (24, 48, 96, 288) if high <= n * 25 / 24)
        steps = max(steps, 48 if "settlement" in name else 24)
        from_one = low == 1 or (low > 1 and high >= steps)
        is_end = self._is_end(at) or (from_one and not re.search("start|begin", name))
        return counts * DAY / steps, bool(is_end)

    def _with_end_columns(self, times: TimeColumns, dated: list[int]) -> TimeColumns:
        # An end that never changes is that of the whole export.
        varied = [
            at for at in self.kinds if len(set(self.samples[at])) > 1 or len(self.table.rows) < 2
        ]
        ends = [at for at in varied if self._is_end(at)]
        in_utc = "utc" in vocabulary.plain(self.names[times.column])
        alike = [at for at in ends if ("utc" in vocabulary.plain(self.names[at])) == in_utc]
        whole = [at for at in alike if at in dated and self.kinds[at] == self.kinds[times.column]]
        clocks = [at for at in ends if self.kinds[at] == "clock"]
        if not clocks and (not whole or times.midnights is not None):
            return times
        at = (clocks or whole)[0]
        last, _ = timestamps.parse(self.table.columns[at], self.kinds[at], times.stamps.order)
        return replace(times, lengths=_lengths(times.stamps, last))

    def _repeats_a_clock(self, epoch: Timestamps) -> bool:
        for at in (at for at, kind in self.kinds.items() if kind == "stamp"):
            text, _ = timestamps.parse(self.table.columns[at].slice(0, 2000), "stamp", "dmy")
            same = np.allclose(text.wall, epoch.wall[:2000], 0, 1, equal_nan=True)
            if same and np.isnan(text.offset).all() and "utc" not in self.names[at].lower():
                return True
        return False


def _lengths(starts: Timestamps, ends: Timestamps) -> Array:
    if not np.any(ends.wall > 2 * DAY):  # A time of day, where 00:00 ends the day.
        return DAY - (starts.wall - ends.wall) % DAY
    return np.asarray(ends.wall - starts.wall - np.nan_to_num(ends.offset - starts.offset))


def _carried_down(days: Array) -> Array:
    """Spreadsheets often give the date only in a day's first row."""
    known = np.isfinite(days)
    if 2 * known.sum() > len(days):
        return days
    return days[np.maximum.accumulate(np.where(known, np.arange(len(days)), 0))]
