"""A profile that is generated one day at a time, in local time."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from gridflock.series.profile import Series
from gridflock.series.time_grid import Array, TimeGrid, local

STEP_SECONDS = 300
STEPS = 86400 // STEP_SECONDS


@dataclass(frozen=True)
class LocalDayProfile:
    """Joins 24-hour days of values. When the clocks change, an hour is skipped or repeated."""

    day_kw: Callable[[date], Array]
    """A day's kW in steps of five minutes, from 00:00 to 24:00."""
    timezone: str

    def over(self, grid: TimeGrid) -> Array:
        edges, days, steps = _local_steps(grid.start, grid.end, self.timezone)
        values = np.concatenate([self.day_kw(day) for day in days])
        return Series(edges, values[steps]).over(grid)


@lru_cache(maxsize=8)
def _local_steps(start: int, end: int, timezone: str) -> tuple[Array, list[date], NDArray[np.int_]]:
    """The edges of the steps that cover a span, their local days, and their indices in `day_kw`.

    The indices are into the values of all those days, concatenated.
    """
    # Clocks change on a quarter hour, so one look-up serves three steps.
    quarters = np.arange(start // 900, end // 900 + 1)
    clocks = [local(900 * int(quarter), timezone) for quarter in quarters]
    minutes = np.array([1440 * at.toordinal() + 60 * at.hour + at.minute for at in clocks])
    edges = 900.0 * quarters[0] + STEP_SECONDS * np.arange(3 * len(quarters) + 1)
    needed = max(int(np.searchsorted(edges, end)), 1)
    ordinals, steps = np.divmod((minutes[:, None] // 5 + np.arange(3)).ravel()[:needed], STEPS)
    days, day_index = np.unique(ordinals, return_inverse=True)
    return edges[: needed + 1], [date.fromordinal(day) for day in days], day_index * STEPS + steps
