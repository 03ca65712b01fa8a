"""Cheap repeated reads of a profile, for forecasts that are made at every re-plan."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from gridflock.series.profile import Profile
from gridflock.series.rolling_history import DAY_SECONDS, RollingHistory
from gridflock.series.time_grid import Array, TimeGrid

_LOOK_BACK_DAYS = 7

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")


class Memo(Generic[Key, Value]):
    """Keeps the last few results. It is picklable, and needs no lock.

    The dictionary is replaced and never changed, so a race only repeats some work.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        self._values: dict[Key, Value] = {}

    def get(
        self, key: Key, make: Callable[[], Value], keep: Callable[[Value], bool] = lambda _: True
    ) -> Value:
        value = self._values.get(key)
        if value is None:
            value = make()
            if keep(value):
                self._values = dict([*self._values.items(), (key, value)][-self._size :])
        return value


class CachedProfile:
    """Reads a profile a day at a time, and keeps the last `days` days that have no gap.

    A generated home makes its values afresh at each read. A gateway's history is cheap to read
    and changes in place, so it is never kept.
    """

    def __init__(self, profile: Profile, days: int) -> None:
        self._profile = profile
        self._days: Memo[TimeGrid, Array] = Memo(days)

    def over(self, grid: TimeGrid) -> Array:
        if isinstance(self._profile, RollingHistory):
            return self._profile.over(grid)
        step = grid.step_seconds
        steps = -(-DAY_SECONDS // step)
        skipped = grid.start // step % steps
        starts = range(grid.start - skipped * step, grid.end, steps * step)
        days = [self._day(TimeGrid(start, step, steps, grid.timezone)) for start in starts]
        return np.concatenate(days)[skipped : skipped + grid.steps]

    def _day(self, day: TimeGrid) -> Array:
        return self._days.get(day, lambda: self._profile.over(day), _complete)


def _complete(values: Array) -> bool:
    return bool(np.isfinite(values).all())


def filled(profile: Profile, grid: TimeGrid, otherwise: float = 0.0) -> Array:
    """A profile's means, with each gap filled from the same time on the last day that has it."""
    values = profile.over(grid)
    for back in range(1, _LOOK_BACK_DAYS + 1):
        known = np.isfinite(values)
        if known.all():
            return values
        earlier = profile.over(replace(grid, start=grid.start - back * DAY_SECONDS))
        values = np.where(known, values, earlier)
    return np.where(np.isfinite(values), values, otherwise)
