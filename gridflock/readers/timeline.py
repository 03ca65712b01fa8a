"""Sorts a series' rows by time. The columns of a wide table share one timeline."""

from dataclasses import dataclass, field
from datetime import tzinfo
from functools import cached_property

import numpy as np

from gridflock.readers import intervals, timezones
from gridflock.readers.intervals import Intervals
from gridflock.readers.table import Indices
from gridflock.readers.time_columns import TimeColumns
from gridflock.readers.timestamps import DAY
from gridflock.readers.vendors import Stamp
from gridflock.series.time_grid import Array


@dataclass
class Timeline:
    """The instants of a series in seconds since 1970, and the table rows that they come from."""

    instants: Array
    """Sorted and distinct."""
    rows: Indices
    """For each instant, the last row of the table that has it."""
    duplicate_rows: Indices
    """The earlier rows that have one of the instants."""
    duplicate_of: Indices
    """For each of those, the index of its instant."""
    skipped_rows: Indices
    """Rows with a local time that a clock change skips."""
    stamp: Stamp
    lengths: Array | None
    on_change: bool
    _intervals: dict[bool, Intervals] = field(default_factory=dict)

    def to_intervals(self, *, is_energy: bool) -> Intervals:
        if is_energy not in self._intervals:
            if self.lengths is not None:
                result = intervals.from_lengths(self.instants, self.lengths)
            else:
                build = intervals.from_ends if self.stamp == "end" else intervals.from_starts
                result = build(self.instants, is_energy=is_energy, on_change=self.on_change)
            self._intervals[is_energy] = result
        return self._intervals[is_energy]

    @cached_property
    def median_step_seconds(self) -> float:
        return float(np.median(np.diff(self.instants))) if len(self.instants) > 1 else DAY


def timeline_of(
    times: TimeColumns, rows: Indices, zone: tzinfo | None, stamp: Stamp, on_change: bool
) -> Timeline:
    """The timeline of some rows that all have a time. `zone` is for stamps with no offset."""
    wall = times.stamps.wall[rows]
    instants = wall - times.stamps.offset[rows]
    if zone is not None:
        local = np.isnan(instants) | times.epoch_is_local
        midnights = None if times.midnights is None else times.midnights[rows][local]
        instants[local] = _local_to_instants(wall[local], midnights, zone, stamp)
    exists = np.isfinite(instants)
    skipped, rows, instants = rows[~exists], rows[exists], instants[exists]
    if not on_change and times.lengths is None:
        instants = intervals.snap_to_steps(instants)
    order = np.argsort(instants, kind="stable")
    rows, instants = rows[order], instants[order]
    last = np.diff(instants, append=np.inf) > 0
    duplicate_of = np.searchsorted(instants[last], instants[~last])
    lengths = None if times.lengths is None else times.lengths[rows[last]]
    return Timeline(
        instants[last], rows[last], rows[~last], duplicate_of, skipped, stamp, lengths, on_change
    )


def _local_to_instants(wall: Array, midnights: Array | None, zone: tzinfo, stamp: Stamp) -> Array:
    """Files count through a clock change in three ways. This takes the most regular result."""
    candidates = [timezones.instants(wall, zone)]
    if stamp == "end":  # The clock as it stood during the interval.
        candidates.append(timezones.instants(wall - 1, zone) + 1)
    if midnights is not None:  # Hours since midnight, up to 23 or 25.
        candidates.append(timezones.instants(midnights + 1, zone) - 1 + wall - midnights)
    return min(candidates, key=_count_irregularities)


def _count_irregularities(instants: Array) -> int:
    deltas = np.diff(np.sort(instants))
    return int(np.isnan(instants).sum() + (deltas == 0).sum() + (np.diff(deltas) != 0).sum())
