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
from gridflock.readers import limits, numbers, table, timezones, values, vocabulary
from gridflock.readers.channels import Channel, find_channels
from gridflock.readers.formats import day_rows, detect
from gridflock.readers.publishers import Stamp, publisher_defaults
from gridflock.readers.selection import ChannelSelector
from gridflock.readers.time_columns import TimeColumns, find_times
from gridflock.readers.timeline import Timeline, timeline_of
from gridflock.readers.timestamps import DAY
from gridflock.readers.values import ParsedSeries, Remark
from gridflock.series.quantity import FileSource, Kind
from gridflock.series.time_grid import Array

_CONFLICTING_SHARE = 0.1


class DataFile:
    def __init__(self, path: Path, dates: str | None, decimal: str | None) -> None:
        self.name = path.name
        self.table = day_rows.unfolded(detect.read_table(path))
        self.defaults = publisher_defaults(self.table)
        self.times = self._checked_times(dates)
        channels = find_channels(self.table, self.times, self.defaults)
        self.selector = ChannelSelector(self.name, channels, self.defaults.column)
        numeric = list(dict.fromkeys(channel.columns[0] for channel in channels))[:50]
        self._decimal = decimal or numbers.decimal_mark(
            c for at in numeric for c in self.table.sample(at)
        )
        self._is_long = len({id(channel.rows) for channel in channels}) > 1
        self._untimed = np.flatnonzero(np.isnan(self.times.stamps.wall))
        self._is_local = np.isnan(np.delete(self.times.stamps.offset, self._untimed)).any()
        self._stated_zone = timezones.stated_zone(self.table, self.times.column, self.defaults)
        self._floats: dict[int, Array] = {}
        self._timelines: dict[tuple[int, tzinfo | None, Stamp], Timeline] = {}

    def read(
        self, channel: Channel, source: FileSource, kind: Kind | None, timezone: str | None
    ) -> ParsedSeries:
        """A series in gridflock's units. `timezone` serves where nothing else gives one."""
        zone = self._zone(source, timezone)
        stamp = source.stamp or self.times.stamp or self.defaults.stamp or "start"
        stamp = stamp if self.times.lengths is None else "start"
        key = id(channel.rows), zone, stamp
        if key not in self._timelines:
            on_change = self.defaults.on_change
            self._timelines[key] = timeline_of(self.times, channel.rows, zone, stamp, on_change)
        line, cells = self._timelines[key], self._numbers(channel)
        self._refuse_skipped_times(line, cells, zone)
        ordered = cells[line.rows]
        # Where a repeated time has a value only once, that value counts.
        lacking = np.isnan(ordered[line.repeated])
        ordered[line.repeated[lacking]] = cells[line.repeats[lacking]]
        remarks = [
            *(Remark("file", text) for text in self.table.warnings),
            *self._about_untimed_rows(cells),
            *self._about_repeats(channel, line, cells[line.repeats], ordered),
            *self._about_clock(source, channel, line, zone),
        ]
        reading = values.interpret(self.name, channel, line, ordered, source, kind)
        return replace(reading, remarks=remarks + reading.remarks, zone=zone)

    def _checked_times(self, dates: str | None) -> TimeColumns:
        times = find_times(self.table, dates)
        wall = times.stamps.wall
        if not np.isfinite(wall).any():
            raise table.no_table(self.name)
        if (days := (np.nanmax(wall) - np.nanmin(wall)) / DAY) > limits.MAX_DAYS:
            first, last = self.table.rows[[np.nanargmin(wall), np.nanargmax(wall)]]
            raise InputError(
                f"{self.name}: from row {first} to row {last} it spans {days:,.0f} days, and the "
                f"limit is {limits.MAX_DAYS:,}. Check those dates, or export less."
            )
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
        parts = [self._column(at) for at in channel.columns]
        if len(parts) == 1:
            return parts[0]
        # Some meters leave a tariff's register empty while another tariff runs.
        filled = np.isfinite(parts).sum(axis=0)
        enough = 1 if np.mean(filled == len(parts)) < 0.5 else len(parts)
        return np.where(filled >= enough, np.nansum(parts, axis=0), np.nan)

    def _column(self, at: int) -> Array:
        if at in self._floats:
            return self._floats[at]
        unit = numbers.suffix_of(self.table.sample(at))
        convert = partial(numbers.to_floats_in, unit) if unit else numbers.to_floats
        try:
            found = convert(self.table.columns[at], self._decimal, self.table.delimiter)
        except numbers.AmbiguousNumberError as error:
            cell, row = self.table.cell(at, error.row), self.table.rows[error.row]
            raise InputError(
                f"{self.name}: {cell} in row {row} may have a decimal mark or a thousands "
                'separator. Set `decimal` to "." or ",".'
            ) from None
        if self._is_long:
            self._floats[at] = found
        return found

    def _refuse_skipped_times(self, line: Timeline, cells: Array, zone: tzinfo | None) -> None:
        if len(rows := line.skipped[np.abs(cells[line.skipped]) > 0]):
            raise InputError(
                f"{self.name}: row {self.table.rows[rows[0]]} has a value at a time that the "
                f'clocks of {zone} skip. Set `timezone` to the file\'s own, like "UTC", or '
                '"Etc/GMT-1" for one hour ahead of UTC all year.'
            )

    def _about_untimed_rows(self, cells: Array) -> Iterator[Remark]:
        """Totals and footnotes are left out. A value whose time is damaged is not."""
        for row in self._untimed[np.isfinite(cells[self._untimed])][:100]:
            text, number = self.table.cell(self.times.column, row), self.table.rows[row]
            if re.match(r"\d+([-/.:]\d|$)", text):
                raise InputError(
                    f"{self.name}: the time in row {number} ({text[:40]}) cannot be read. "
                    "Write it like the others."
                )
            first = self.table.cell(0, row)
            among = np.isfinite(self.times.stamps.wall[row:]).any()
            if among and not vocabulary.TOTAL.within(f"{first} {text}"):
                yield Remark("untimed", f"row {number} has a value but no time, and is left out.")

    def _about_repeats(
        self, channel: Channel, line: Timeline, repeats: Array, kept: Array
    ) -> Iterator[Remark]:
        if not len(repeats):
            return
        differing = np.flatnonzero(np.abs(repeats - kept[line.repeated]) > 0)
        at = differing[0] if len(differing) else 0
        one, other = self.table.rows[[line.repeats[at], line.rows[line.repeated[at]]]]
        pair = f"rows {one} and {other} have the same time"
        if not len(differing):
            text = f"{pair}. Duplicate rows count once; there are {len(repeats):,}."
            yield Remark("duplicates", text)
        elif len(differing) <= max(_CONFLICTING_SHARE * len(kept), 2) or line.on_change:
            yield Remark(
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

    def _about_clock(
        self, source: FileSource, channel: Channel, line: Timeline, zone: tzinfo | None
    ) -> Iterator[Remark]:
        if zone and source.timezone and str(zone) != source.timezone:
            yield Remark("zone", f"its times are in {zone}, so `timezone` is not used.")
        told = source.stamp or self.times.stamp or self.defaults.stamp
        if told or line.lengths is not None or line.on_change or len(line.rows) < 3:
            return
        first, second, last = self.times.stamps.wall[line.rows[[0, 1, -1]]]
        if first % DAY == second - first and not last % DAY:
            yield Remark(
                "stamp",
                "its times run from one step after midnight to midnight, and are read as the "
                'starts of their intervals. If they are the ends, set `stamp` to "end".',
            )
