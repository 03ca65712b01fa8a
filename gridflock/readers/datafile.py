"""A data file, read once, and the series in it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import tzinfo
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from gridflock.config.errors import InputError
from gridflock.readers import limits, numbers, session_columns, table, timezones, values, vocabulary
from gridflock.readers.channels import Channel, find_channels
from gridflock.readers.formats import day_rows, detect
from gridflock.readers.selection import ChannelSelector
from gridflock.readers.time_columns import TimeColumns, find_times
from gridflock.readers.timeline import Timeline, timeline_of
from gridflock.readers.timestamps import DAY
from gridflock.readers.values import FileWarning, ParsedSeries
from gridflock.readers.vendors import Stamp, vendor_defaults
from gridflock.series.quantity import FileSource, Kind
from gridflock.series.time_grid import Array

_MAX_CONFLICTING_SHARE = 0.1


class DataFile:
    """A file's table, times and channels. `selector` picks a channel and `read` parses it."""

    def __init__(self, path: Path, dates: str | None, decimal: str | None) -> None:
        self.name = path.name
        self.table = day_rows.unpivot(detect.read_table(path))
        if session_columns.holds_sessions(self.table):
            raise InputError(
                f"{self.name}: it holds charging sessions, and not a series over time. "
                "Give it as a car's `sessions` in a scenario."
            )
        self.defaults = vendor_defaults(self.table)
        self.times = self._checked_times(dates)
        channels = find_channels(self.table, self.times, self.defaults)
        self.selector = ChannelSelector(self.name, channels, self.defaults.column)
        numeric = list(dict.fromkeys(channel.columns[0] for channel in channels))[:50]
        self._decimal = decimal or numbers.decimal_mark(
            c for col in numeric for c in self.table.sample(col)
        )
        self._is_long_table = len({id(channel.rows) for channel in channels}) > 1
        self._untimed_rows = np.flatnonzero(np.isnan(self.times.stamps.wall))
        self._is_local = np.isnan(np.delete(self.times.stamps.offset, self._untimed_rows)).any()
        self._stated_zone = timezones.stated_zone(self.table, self.times.column, self.defaults)
        self._floats: dict[int, Array] = {}
        self._timelines: dict[tuple[int, tzinfo | None, Stamp], Timeline] = {}

    def read(
        self, channel: Channel, source: FileSource, kind: Kind | None, timezone: str | None
    ) -> ParsedSeries:
        """A channel as a series in gridflock's units.

        `timezone` is the fallback, for when neither `source` nor the file gives a zone.
        """
        zone = self._zone(source, timezone)
        stamp = source.stamp or self.times.stamp or self.defaults.stamp or "start"
        stamp = stamp if self.times.lengths is None else "start"
        key = id(channel.rows), zone, stamp
        if key not in self._timelines:
            on_change = self.defaults.on_change
            self._timelines[key] = timeline_of(self.times, channel.rows, zone, stamp, on_change)
        timeline, cells = self._timelines[key], self._numbers(channel)
        self._refuse_skipped_times(timeline, cells, zone)
        ordered = cells[timeline.rows]
        # Where the kept row of a duplicate time is empty, use the other row's value.
        missing = np.isnan(ordered[timeline.duplicate_of])
        ordered[timeline.duplicate_of[missing]] = cells[timeline.duplicate_rows[missing]]
        warnings = [
            *(FileWarning("file", text) for text in self.table.warnings),
            *self._check_untimed_rows(cells),
            *self._check_duplicates(channel, timeline, cells[timeline.duplicate_rows], ordered),
            *self._check_time_settings(source, channel, timeline, zone),
        ]
        parsed = values.interpret(self.name, channel, timeline, ordered, source, kind)
        return replace(parsed, warnings=warnings + parsed.warnings, zone=zone)

    def _checked_times(self, dates: str | None) -> TimeColumns:
        times = find_times(self.table, dates)
        wall = times.stamps.wall
        if not np.isfinite(wall).any():
            raise table.no_table_error(self.name)
        limits.check_days(self.name, wall, self.table.rows)
        if self.defaults.whole_hours:
            return replace(times, stamps=replace(times.stamps, wall=wall // 3600 * 3600))
        return times

    def _zone(self, source: FileSource, timezone: str | None) -> tzinfo | None:
        stated, certain = self._stated_zone
        if source.timezone and not certain and (self._is_local or self.times.epoch_is_local):
            return ZoneInfo(source.timezone)
        if not self._is_local:
            return None
        if stated or timezone:
            return stated or ZoneInfo(str(timezone))
        raise InputError(
            f"{self.name}: its times do not say their time zone. Set `timezone`, like "
            '"Europe/Berlin" or "UTC".'
        )

    def _numbers(self, channel: Channel) -> Array:
        parts = [self._column(col) for col in channel.columns]
        if len(parts) == 1:
            return parts[0]
        # Some meters leave a tariff's register empty while another tariff applies.
        filled = np.isfinite(parts).sum(axis=0)
        required = 1 if np.mean(filled == len(parts)) < 0.5 else len(parts)
        return np.where(filled >= required, np.nansum(parts, axis=0), np.nan)

    def _column(self, col: int) -> Array:
        if col in self._floats:
            return self._floats[col]
        unit = numbers.suffix_of(self.table.sample(col))
        convert = partial(numbers.to_floats_in, unit) if unit else numbers.to_floats
        try:
            floats = convert(self.table.columns[col], self._decimal, self.table.delimiter)
        except numbers.AmbiguousNumberError as error:
            raise table.ambiguous_number_error(self.table, col, error.row) from None
        if self._is_long_table:
            self._floats[col] = floats
        return floats

    def _refuse_skipped_times(self, timeline: Timeline, cells: Array, zone: tzinfo | None) -> None:
        if len(rows := timeline.skipped_rows[np.abs(cells[timeline.skipped_rows]) > 0]):
            raise InputError(
                f"{self.name}: row {self.table.rows[rows[0]]} has a value at a time that the "
                f'clocks of {zone} skip. Set `timezone` to the file\'s own, like "UTC", or '
                '"Etc/GMT-1" for one hour ahead of UTC all year.'
            )

    def _check_untimed_rows(self, cells: Array) -> Iterator[FileWarning]:
        """Skips totals and footnotes, warns of a value with no time, and refuses a damaged time."""
        for row in self._untimed_rows[np.isfinite(cells[self._untimed_rows])][:100]:
            text, number = self.table.cell(self.times.column, row), self.table.rows[row]
            if re.match(r"\d+([-/.:]\d|$)", text):
                raise InputError(
                    f"{self.name}: the time in row {number} ({text[:40]}) cannot be read. "
                    "Write it like the others."
                )
            first = self.table.cell(0, row)
            above_timed_row = np.isfinite(self.times.stamps.wall[row:]).any()
            if above_timed_row and not vocabulary.TOTAL.found_in(f"{first} {text}"):
                yield FileWarning(
                    "untimed", f"row {number} has a value but no time, and is left out."
                )

    def _check_duplicates(
        self, channel: Channel, timeline: Timeline, dropped: Array, kept: Array
    ) -> Iterator[FileWarning]:
        if not len(dropped):
            return
        differing = np.flatnonzero(np.abs(dropped - kept[timeline.duplicate_of]) > 0)
        i = differing[0] if len(differing) else 0
        one, other = self.table.rows[
            [timeline.duplicate_rows[i], timeline.rows[timeline.duplicate_of[i]]]
        ]
        pair = f"rows {one} and {other} have the same time"
        if not len(differing):
            text = f"{pair}. Duplicate rows count once; there are {len(dropped):,}."
            yield FileWarning("duplicates", text)
        elif len(differing) <= max(_MAX_CONFLICTING_SHARE * len(kept), 2) or timeline.on_change:
            yield FileWarning(
                "duplicates",
                f"{pair} but different values of {channel.name}. The later row counts "
                f"(such duplicates: {len(differing):,}). If the clocks went back, set `timezone`.",
            )
        else:
            raise InputError(
                f"{self.name}: {pair} but different values of {channel.name}, and so do "
                f"{len(differing) - 1:,} more duplicates. Give each series a column of its own or "
                "a name in a `home` column, and each row its time of day."
            )

    def _check_time_settings(
        self, source: FileSource, channel: Channel, timeline: Timeline, zone: tzinfo | None
    ) -> Iterator[FileWarning]:
        if zone and source.timezone and str(zone) != source.timezone:
            yield FileWarning("zone", f"its times are in {zone}, so `timezone` is not used.")
        stamp = source.stamp or self.times.stamp or self.defaults.stamp
        if stamp or timeline.lengths is not None or timeline.on_change or len(timeline.rows) < 3:
            return
        first, second, last = self.times.stamps.wall[timeline.rows[[0, 1, -1]]]
        if first % DAY == second - first and not last % DAY:
            yield FileWarning(
                "stamp",
                "its times run from one step after midnight to midnight, and are read as the "
                'starts of their intervals. If they are the ends, set `stamp` to "end".',
            )
