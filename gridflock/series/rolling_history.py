"""What a running party has seen of one quantity, in a space that does not grow."""

from threading import Lock

import numpy as np

from gridflock.series.profile import Series
from gridflock.series.time_grid import Array, TimeGrid

SLOT_SECONDS = 300
DAY_SECONDS = 86400
SLOTS = DAY_SECONDS // SLOT_SECONDS
KEEP_SECONDS = 35 * DAY_SECONDS


class RollingHistory:
    """A profile of five-minute means, in pages of one UTC day. Any thread may use it."""

    def __init__(self) -> None:
        self._pages: dict[int, Array] = {}
        self._unsaved: set[int] = set()
        self._lock = Lock()

    def restore(self, end: int, page: Array) -> None:
        """Put back a page that `unsaved` gave."""
        with self._lock:
            self._pages[end] = page.copy()

    def write(self, start: int, values: Array) -> None:
        """Slots from the one that begins at `start`. A NaN leaves what is known as it is."""
        known = np.flatnonzero(np.isfinite(values))
        days, slots = np.divmod(start // SLOT_SECONDS + known, SLOTS)
        with self._lock:
            for day in set(days.tolist()):
                end, here = (day + 1) * DAY_SECONDS, days == day
                page = self._pages.setdefault(end, np.full(SLOTS, np.nan))
                if (page[slots[here]] != values[known[here]]).any():
                    page[slots[here]] = values[known[here]]
                    self._unsaved.add(end)

    def unsaved(self) -> dict[int, Array]:
        """The pages that changed since the last call, by the end of their day."""
        with self._lock:
            ends, self._unsaved = self._unsaved, set()
            return {end: self._pages[end].copy() for end in ends if end in self._pages}

    def forget(self, now: float) -> None:
        with self._lock:
            self._pages = {e: page for e, page in self._pages.items() if e >= now - KEEP_SECONDS}

    def over(self, grid: TimeGrid) -> Array:
        first, last = grid.start // DAY_SECONDS, (grid.end - 1) // DAY_SECONDS
        blank = np.full(SLOTS, np.nan)
        with self._lock:
            days = range(first + 1, last + 2)
            values = np.concatenate([self._pages.get(day * DAY_SECONDS, blank) for day in days])
        edges = first * DAY_SECONDS + SLOT_SECONDS * np.arange(len(values) + 1.0)
        return Series(edges, values).over(grid)
