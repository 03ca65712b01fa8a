"""Puts a series' rows in the order of time. The columns of a wide table share one timeline."""

from dataclasses import dataclass, field
from datetime import tzinfo
from functools import cached_property

import numpy as np

from gridflock.readers import intervals, timezones
from gridflock.readers.intervals import Intervals
from gridflock.readers.publishers import Stamp
from gridflock.readers.table import Indices
from gridflock.readers.time_columns import TimeColumns
from gridflock.readers.timestamps import DAY
from gridflock.series.time_grid import Array


@dataclass
class Timeline:
    instants: Array
    """Sorted and distinct."""
    rows: Indices
    """For each instant, the last row of the table that bears it."""
    repeats: Indices
    """The other rows that bear one of the instants."""
    repeated: Indices
    """For each of those, the number of its instant."""
    skipped: Indices
    """Rows with a time that the clock jumps over."""
    stamp: Stamp
    lengths: Array | None
    on_change: bool
    _spacings: dict[bool, Intervals] = field(default_factory=dict)

    def spacing(self, *, summed: bool) -> Intervals:
        if summed not in self._spacings:
            if self.lengths is not None:
                found = intervals.from_lengths(self.instants, self.lengths)
            else:
                lay_out = intervals.from_ends if self.stamp == "end" else intervals.from_starts
                found = lay_out(self.instants, summed=summed, on_change=self.on_change)
            self._spacings[summed] = found
        return self._spacings[summed]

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
        instants[local] = _localised(wall[local], midnights, zone, stamp)
    real = np.isfinite(instants)
    skipped, rows, instants = rows[~real], rows[real], instants[real]
    if not on_change and times.lengths is None:
        instants = intervals.steadied(instants)
    order = np.argsort(instants, kind="stable")
    rows, instants = rows[order], instants[order]
    last = np.diff(instants, append=np.inf) > 0
    repeated = np.searchsorted(instants[last], instants[~last])
    lengths = None if times.lengths is None else times.lengths[rows[last]]
    return Timeline(
        instants[last], rows[last], rows[~last], repeated, skipped, stamp, lengths, on_change
    )


def _localised(wall: Array, midnights: Array | None, zone: tzinfo, stamp: Stamp) -> Array:
    """Files have three ways to count through a clock change. The one that fits is the smoothest."""
    readings = [timezones.instants(wall, zone)]
    if stamp == "end":  # The clock as it stood during the interval.
        readings.append(timezones.instants(wall - 1, zone) + 1)
    if midnights is not None:  # Hours since midnight, up to 23 or 25.
        readings.append(timezones.instants(midnights + 1, zone) - 1 + wall - midnights)
    return min(readings, key=_flaws)


def _flaws(instants: Array) -> int:
    gaps = np.diff(np.sort(instants))
    return int(np.isnan(instants).sum() + (gaps == 0).sum() + (np.diff(gaps) != 0).sum())
