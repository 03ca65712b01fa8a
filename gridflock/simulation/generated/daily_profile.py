"""A profile that is generated one day at a time, in local time."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from gridflock.series.profile import Series
from gridflock.series.time_grid import Array, TimeGrid, clock_seconds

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
    first = start - start % STEP_SECONDS
    edges = np.arange(first, max(end, first + 1) + STEP_SECONDS, STEP_SECONDS)
    steps = clock_seconds(edges[:-1], timezone) // STEP_SECONDS
    days = range(steps.min() // STEPS, steps.max() // STEPS + 1)
    dates = [date(1970, 1, 1) + timedelta(day) for day in days]
    return edges.astype(float), dates, steps - days[0] * STEPS
