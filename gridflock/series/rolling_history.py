"""The recent history of one quantity, in bounded memory."""

from threading import Lock

import numpy as np

from gridflock.series.profile import Series
from gridflock.series.time_grid import Array, TimeGrid

SLOT_SECONDS = 300
DAY_SECONDS = 86400
SLOTS = DAY_SECONDS // SLOT_SECONDS
KEEP_SECONDS = 35 * DAY_SECONDS


class RollingHistory:
    """A profile of five-minute means, held as one array per UTC day. It is thread-safe."""

    def __init__(self) -> None:
        self._days: dict[int, Array] = {}
        self._unsaved: set[int] = set()
        self._lock = Lock()

    def restore(self, end: int, values: Array) -> None:
        """Load a day that `unsaved` returned."""
        with self._lock:
            self._days[end] = values.copy()

    def write(self, start: int, values: Array) -> None:
        """Write consecutive slots from `start` on. A NaN leaves its slot unchanged."""
        known = np.flatnonzero(np.isfinite(values))
        days, slots = np.divmod(start // SLOT_SECONDS + known, SLOTS)
        with self._lock:
            for day in set(days.tolist()):
                end, in_day = (day + 1) * DAY_SECONDS, days == day
                stored = self._days.setdefault(end, np.full(SLOTS, np.nan))
                if (stored[slots[in_day]] != values[known[in_day]]).any():
                    stored[slots[in_day]] = values[known[in_day]]
                    self._unsaved.add(end)

    @property
    def has_unsaved(self) -> bool:
        return bool(self._unsaved)

    def unsaved(self) -> dict[int, Array]:
        """The days that changed since the last call, keyed by their end."""
        with self._lock:
            ends, self._unsaved = self._unsaved, set()
            return {end: self._days[end].copy() for end in ends if end in self._days}

    def forget(self, now: float) -> None:
        """Drop the days that ended more than `KEEP_SECONDS` ago."""
        with self._lock:
            self._days = {e: day for e, day in self._days.items() if e >= now - KEEP_SECONDS}

    def over(self, grid: TimeGrid) -> Array:
        first, last = grid.start // DAY_SECONDS, (grid.end - 1) // DAY_SECONDS
        blank = np.full(SLOTS, np.nan)
        with self._lock:
            days = range(first + 1, last + 2)
            values = np.concatenate([self._days.get(day * DAY_SECONDS, blank) for day in days])
        edges = first * DAY_SECONDS + SLOT_SECONDS * np.arange(len(values) + 1.0)
        return Series(edges, values).over(grid)
