"""Quantities that vary in time, and their means over the steps of any grid."""

from dataclasses import dataclass, replace
from datetime import timedelta
from functools import lru_cache
from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray

from gridflock.series.time_grid import Array, TimeGrid, clock_seconds, local


class Profile(Protocol):
    """A power in kW or a price per kWh. A profile must be picklable and deterministic."""

    def over(self, grid: TimeGrid) -> Array:
        """The mean in each step, which conserves energy. NaN if part of the step is unknown."""


@dataclass(frozen=True)
class Constant:
    """The same value at all times."""

    value: float

    def over(self, grid: TimeGrid) -> Array:
        return np.full(grid.steps, self.value, dtype=float)


@dataclass(frozen=True)
class DailyTable:
    """Values by local time. Each holds from its minute of the day to the next, past midnight."""

    minutes: tuple[int, ...]
    values: tuple[float, ...]

    def over(self, grid: TimeGrid) -> Array:
        return _table_over(self, grid).copy()

    def at(self, clock: NDArray[np.int_]) -> Array:
        """The values at local times, in seconds since 1970."""
        rows = np.searchsorted(self.minutes, clock // 60 % 1440, side="right") - 1
        return np.array(self.values, dtype=float)[rows]


@dataclass(frozen=True)
class CalendarTable:
    """A daily table for each weekday of each month. It holds from local midnight to midnight."""

    tables: tuple[DailyTable, ...]
    choices: tuple[tuple[int, ...], ...]
    """The index into `tables`, by month from January and by weekday from Monday."""

    def over(self, grid: TimeGrid) -> Array:
        return _table_over(self, grid).copy()

    def at(self, clock: NDArray[np.int_]) -> Array:
        """The values at local times, in seconds since 1970."""
        months = clock.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12
        weekdays = (clock // 86400 + 3) % 7  # 1970 began on a Thursday.
        chosen, values = np.array(self.choices)[months, weekdays], np.empty(len(clock))
        for index, table in enumerate(self.tables):
            values[chosen == index] = table.at(clock[chosen == index])
        return values


@dataclass(frozen=True, eq=False)
class Series:
    """Values that hold from each edge to the next; NaN marks a gap."""

    edges: Array
    values: Array

    def between(self, start: float, end: float) -> Self:
        """The intervals that overlap a span."""
        first = max(int(np.searchsorted(self.edges, start, side="right")) - 1, 0)
        last = min(int(np.searchsorted(self.edges, end, side="left")), len(self.values))
        return type(self)(self.edges[first : last + 1], self.values[first:last])

    def over(self, grid: TimeGrid) -> Array:
        part, edges = self.between(grid.start, grid.end), grid.edges
        if np.array_equal(edges, part.edges):
            return part.values.astype(float)
        cuts = np.union1d(edges, part.edges.clip(grid.start, grid.end))
        padded = np.concatenate([[np.nan], part.values, [np.nan]])
        pieces = padded[np.searchsorted(part.edges, cuts[:-1], side="right")]
        weights = np.diff(cuts) / grid.step_seconds
        return np.add.reduceat(pieces * weights, np.searchsorted(cuts, edges[:-1]))


@dataclass(frozen=True)
class Sum:
    """Several profiles behind one meter, such as the flats of a building."""

    parts: tuple[Profile, ...]

    def over(self, grid: TimeGrid) -> Array:
        return sum((part.over(grid) for part in self.parts), np.zeros(grid.steps))


def week_before(profile: Profile, grid: TimeGrid) -> Array:
    """The values at the same hours of the local clock, seven days earlier."""
    clocks = [local(start, grid.timezone) - timedelta(days=7) for start in grid.edges[:-1]]
    starts = [int(clock.timestamp()) for clock in clocks]
    return np.array([profile.over(replace(grid, start=start, steps=1))[0] for start in starts])


@lru_cache(maxsize=16)
def _table_over(table: DailyTable | CalendarTable, grid: TimeGrid) -> Array:
    """Cached, because many homes ask for the same tariff."""
    clock = clock_seconds(np.arange(grid.start, grid.end, 60), grid.timezone)
    by_minute = table.at(clock).reshape(grid.steps, -1)
    uniform = (by_minute == by_minute[:, :1]).all(axis=1)
    return np.where(uniform, by_minute[:, 0], by_minute.mean(axis=1))
