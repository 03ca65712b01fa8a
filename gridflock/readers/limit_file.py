"""Reads a power limit from a data file.

Its rows are orders and not measurements, so nothing is interpolated, rounded or left out.
"""

import re
from dataclasses import replace
from datetime import UTC, datetime
from math import inf
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gridflock.config.errors import InputError
from gridflock.readers import limits, numbers, table, timezones, units, vocabulary
from gridflock.readers.channels import Channel, find_channels
from gridflock.readers.formats import day_rows, detect
from gridflock.readers.payloads import NO_LIMIT
from gridflock.readers.selection import ChannelSelector
from gridflock.readers.time_columns import find_times
from gridflock.readers.vendors import vendor_defaults
from gridflock.series.limit_schedule import LimitSchedule
from gridflock.series.quantity import FileSource
from gridflock.series.time_grid import Array

Direction = Literal["import", "export"]

_UNLIMITED = 1e18
"""Stands for no limit while the cells are parsed, since the parsers take only finite numbers."""
_UNLIMITED_CELL = rf"(?i)^({NO_LIMIT}|\d{{12,}}|[1-9](\.\d*)?e\+?(1[2-9]|[2-9]\d|\d{{3}}))$"
_LIMIT_WORDS = vocabulary.Vocabulary("*limit* max* cap")
_APPARENT_POWER = re.compile(r"(?i)(?<![a-z])([km]?)va(?![a-z])")


class LimitFile:
    """One column of a file as a `LimitSchedule`, in kW.

    A row holds until its end, if the file gives one, and else until the next row.
    """

    def __init__(self, source: FileSource, direction: Direction, timezone: str) -> None:
        self._source, self._name = source, source.file.name
        raw = day_rows.unpivot(detect.read_table(source.file))
        self._times = find_times(raw, source.dates, one_end_counts=True)
        if not np.isfinite(self._times.stamps.wall).any():
            raise table.no_table_error(self._name)
        limits.check_days(self._name, self._times.stamps.wall, raw.rows)
        self._table = _with_unlimited_as_number(raw, self._times.used)
        self._defaults = vendor_defaults(raw)
        self._channel = self._choose(direction)
        self.warnings = [f"{self._name}: {text}" for text in raw.warnings]
        self._rows = self._rows_with_values()
        kw = self._kw()
        starts, ends = self._spans(timezone)
        self.schedule = LimitSchedule.of_orders(starts, ends, kw)
        self.first_start, self.last_start = float(starts.min()), float(starts.max())
        self.has_ends = self._times.lengths is not None

    def _choose(self, direction: Direction) -> Channel:
        channels = find_channels(self._table, self._times, self._defaults)
        if self._source.column is not None:
            selector = ChannelSelector(self._name, channels, None)
            return selector.choose("load", self._source.column, None).channel
        wanted, opposite = vocabulary.IMPORT, vocabulary.EXPORT
        if direction == "export":
            wanted, opposite = opposite, wanted
        pool = [c for c in channels if not c.auxiliary] or channels
        pool = [c for c in pool if _LIMIT_WORDS.found_in(c.text)] or pool
        pool = [c for c in pool if not opposite.found_in(c.text)] or pool
        pool = [c for c in pool if wanted.found_in(c.text)] or pool
        if len(pool) > 1:
            raise InputError(
                f"{self._name}: it holds several series. Set `column` to one of "
                f"{vocabulary.join_names([channel.name for channel in pool])}."
            )
        return pool[0]

    def _rows_with_values(self) -> table.Indices:
        cells = self._table.columns[self._channel.columns[0]].cast(pa.string()).fill_null("")
        text = pc.utf8_lower(pc.utf8_trim(cells, numbers.PADDING))
        blank = numbers.as_numpy(pc.is_in(text, pa.array(sorted(numbers.BLANKS))), bool)
        untimed = np.flatnonzero(np.isnan(self._times.stamps.wall) & ~blank)
        if len(untimed):
            raise InputError(
                f"{self._name}: row {self._table.rows[untimed[0]]} has a limit, but no time that "
                "can be read. Write the time like the others."
            )
        rows = self._channel.rows
        if blank[rows].all():
            raise InputError(
                f"{self._name}: {self._channel.name} holds no limits. Write inf for no limit."
            )
        if blank[rows].any() and self._times.lengths is None:
            self.warnings.append(
                f"{self._name}: row {self._table.rows[rows[blank[rows]][0]]} has no "
                f"{self._channel.name}, so the limit before it goes on. Write inf to lift a limit."
            )
        return np.asarray(rows[~blank[rows]])

    def _kw(self) -> Array:
        raw, column, source = self._table, self._channel.columns[0], self._source
        sample = [cell for cell in raw.sample(column) if cell != repr(_UNLIMITED)]
        decimal, cells = source.decimal or numbers.decimal_mark(sample), raw.columns[column]
        try:
            if suffix := numbers.suffix_of(sample):
                values = numbers.to_floats_in(suffix, cells, decimal, raw.delimiter)[self._rows]
            else:
                values = numbers.to_floats(cells, decimal, raw.delimiter)[self._rows]
        except numbers.AmbiguousNumberError as error:
            raise table.ambiguous_number_error(raw, column, error.row) from None
        self._refuse(np.isnan(values), "which is not a number. Write a power, or inf for no limit")
        kw = values * self._kw_per_unit(suffix) * source.scale + source.offset
        kw[values >= _UNLIMITED] = inf
        remedy = "Write export as a positive number too, or set `scale` to -1"
        self._refuse(kw < 0, f"which gives a limit below 0. {remedy}")
        return kw

    def _kw_per_unit(self, suffix: str) -> float:
        channel = self._channel
        stated = self._source.unit or suffix or channel.heading
        # The transformer's limits know no reactive power, so a kVA counts as a kW.
        unit = units.unit_in(_APPARENT_POWER.sub(r"\1W", stated))
        if unit is None and not self._source.unit:
            is_share = re.search(r"(?i)%|percent|(?<![a-z])(pct|pu|amps?)(?![a-z])", channel.text)
            unit = channel.unit or (None if is_share or channel.measure == "other" else units.KW)
        if unit is None or unit.measure != "power" or unit.is_energy:
            what = f"`unit` is {stated!r}" if self._source.unit else f"its column is {channel.name}"
            raise InputError(
                f"{self._name}: {what}, but a limit is a power. Set `unit` to W, kW or MW, and "
                "`scale` if the numbers need converting."
            )
        return unit.factor

    def _spans(self, timezone: str) -> tuple[Array, Array]:
        """Each row's start and end, in seconds since 1970. The end is NaN if it has none."""
        times, rows = self._times, self._rows
        stated, certain = timezones.stated_zone(self._table, times.column, self._defaults)
        asked = None if certain or not self._source.timezone else ZoneInfo(self._source.timezone)
        zone = asked or stated or ZoneInfo(timezone)
        wall, offset = times.stamps.wall[rows], times.stamps.offset[rows]

        def instants(clock: Array) -> Array:
            result, local = clock - offset, np.isnan(offset) & np.isfinite(clock)
            result[local] = timezones.instants(clock[local], zone)
            if len(skipped := np.flatnonzero(np.isnan(result) & local)):
                raise InputError(
                    f"{self._name}: row {self._table.rows[rows[skipped[0]]]} has "
                    f"{datetime.fromtimestamp(clock[skipped[0]], UTC):%Y-%m-%d %H:%M}, which the "
                    f"clocks of {zone} skip. Change it, or set `timezone` to the file's own."
                )
            return result

        starts = instants(wall)
        if times.lengths is not None:
            ends = instants(wall + times.lengths[rows])
            self._refuse_damaged_ends(rows[np.isnan(ends)])
            self._refuse(ends <= starts, "but does not end after it starts. Mend its times")
            return starts, ends
        # A time of 24:00 makes the load readers take all times as ends. An order may start then.
        named_end = vocabulary.END.found_in(self._table.names[times.column])
        if (self._source.stamp or (times.stamp if named_end else None)) == "end":
            ends = np.unique(starts)
            first = 2 * ends[0] - ends[1] if len(ends) > 1 else -inf
            starts = np.append(first, ends)[np.searchsorted(ends, starts)]
        return starts, np.full(len(rows), np.nan)

    def _refuse_damaged_ends(self, rows: table.Indices) -> None:
        """Of the rows without an end. Each would hold for ever, so its cell must be empty."""
        raw = self._table
        for column in (c for c in self._times.used if vocabulary.END.found_in(raw.names[c])):
            for row in rows:
                if raw.cell(column, row).lower() not in numbers.BLANKS:
                    raise InputError(
                        f"{self._name}: row {raw.rows[row]} has an end that cannot be read. "
                        "Write it like the others, or leave it empty."
                    )

    def _refuse(self, wrong: NDArray[np.bool_], problem: str) -> None:
        if len(rows := self._rows[wrong]):
            cell = self._table.cell(self._channel.columns[0], rows[0])
            shown = "inf" if cell == repr(_UNLIMITED) else cell[:30]
            more = f" So do {len(rows) - 1:,} more rows." * (len(rows) > 2)
            raise InputError(
                f"{self._name}: row {self._table.rows[rows[0]]} has {shown!r}, {problem}.{more}"
            )


def _with_unlimited_as_number(raw: table.RawTable, time_columns: frozenset[int]) -> table.RawTable:
    columns = list(raw.columns)
    for column in set(range(len(columns))) - time_columns:
        cells = columns[column]
        if pa.types.is_string(cells.type):
            trimmed = pc.utf8_trim(cells, numbers.PADDING)
            unlimited = pc.match_substring_regex(trimmed, _UNLIMITED_CELL)
            columns[column] = pc.if_else(unlimited, repr(_UNLIMITED), cells)
        else:
            columns[column] = pc.if_else(pc.greater(cells, _UNLIMITED), _UNLIMITED, cells)
    return replace(raw, columns=columns)
