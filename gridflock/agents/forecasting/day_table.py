"""The last weeks as a table by the local clock: a row for each day, a column for each step."""

from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gridflock.series.profile import Profile
from gridflock.series.time_grid import Array, TimeGrid, local

DAYS = 28
LEVELS = np.array([0.1, 0.5, 0.9])
_ENOUGH_DAYS = 6
_WILD = 10
_FINEST_SECONDS = 900  # Shorter steps cost memory, and no habit is that punctual.


@dataclass(frozen=True, eq=False)
class DayTableLayout:
    """Lays the steps up to the end of a forecast into rows. The last row is the forecast's day."""

    span: TimeGrid
    rows: NDArray[np.int_]
    columns: NDArray[np.int_]
    asked: NDArray[np.int_]
    """The column of each step of the forecast. An hour that the clocks repeat comes twice."""

    @classmethod
    @lru_cache(maxsize=4)
    def leading_to(cls, grid: TimeGrid) -> Self:
        step = max(grid.step_seconds, _FINEST_SECONDS)
        start = grid.start - grid.start % _FINEST_SECONDS - (DAYS + 2) * 86400 // step * step
        span = TimeGrid(start, step, -((start - grid.end) // step), grid.timezone)
        clocks = [local(edge, grid.timezone) for edge in span.edges[:-1]]
        rows = np.array([at.toordinal() for at in clocks]) - grid.day.toordinal() + DAYS
        columns = np.array([3600 * at.hour + 60 * at.minute for at in clocks]) // step
        asked = columns[(grid.edges[:-1].astype(int) - start) // step]
        first = int(np.argmax(rows >= 0))
        return cls(span.since(span.edges[first]), rows[first:], columns[first:], asked)

    def table(self, profile: Profile | None, until: float = np.inf) -> Array:
        """NaN for a gap, an hour that the clocks skipped, and steps not over by `until`."""
        table = np.full((DAYS + 1, -(-86400 // self.span.step_seconds)), np.nan)
        steps = self.span.index(min(until, self.span.end))
        if profile is not None and steps > 0:
            values = profile.over(replace(self.span, steps=steps))
            table[self.rows[:steps], self.columns[:steps]] = values
        return np.where(np.isfinite(table), table, np.nan)

    def measured(self, actual: Profile, now: float) -> Array:
        """What a meter read before `now`, less readings that dwarf every other day's peak."""
        table = self.table(actual, now)
        second_peak = np.sort(np.nan_to_num(np.abs(table)).max(axis=1))[-2]
        if trust_in(np.isfinite(table).any(axis=1).sum()) < 1 or not second_peak:
            return table
        return np.where(np.abs(table) > _WILD * second_peak, np.nan, table)


def steps_in(table: Array, hours: float) -> float:
    """How many of a table's columns make up some hours."""
    return float(hours * table.shape[1] / 24)


def _half_hour(table: Array) -> int:
    return max(round(steps_in(table, 0.5)), 1)


def half_hourly(table: Array) -> NDArray[np.bool_]:
    """Marks a column in each half hour. To fit on more doubles the time and adds little."""
    return np.asarray(np.arange(table.shape[1]) % _half_hour(table) == 0)


def quantiles(samples: Array) -> Array:
    """Quantiles down the first axis, of what is known; NaN where nothing is.

    A new value falls below the k-th of n with a chance of k / (n + 1), so few samples give a wide
    interval. `numpy.nanquantile` has this rule as "weibull", but loops over the columns.
    """
    ranked = np.sort(samples, axis=0)
    count = np.isfinite(samples).sum(axis=0)
    rank = (np.multiply.outer(LEVELS, count + 1) - 1).clip(0, np.maximum(count - 1, 0))
    below = np.take_along_axis(ranked, np.floor(rank).astype(int), axis=0)
    above = np.take_along_axis(ranked, np.ceil(rank).astype(int), axis=0)
    return np.asarray(below + (above - below) * (rank % 1))


def mean(samples: Array) -> Array:
    """The mean down the first axis, of what is known; NaN where nothing is."""
    count = np.isfinite(samples).sum(axis=0)
    return np.asarray(np.nansum(samples, axis=0) / np.where(count, count, np.nan))


def around(table: Array) -> Array:
    """Along a new first axis, each value and those half an hour, or a step, to either side."""
    steps = _half_hour(table)
    return np.stack([np.roll(table, by, axis=-1) for by in (-steps, 0, steps)])


def before(table: Array, days: int) -> Array:
    """Along a new first axis, each value's forerunners, from one day back to `days` back."""
    padded = np.concatenate([np.full((days, table.shape[1]), np.nan), table])
    return np.stack([padded[days - back : -back] for back in range(1, days + 1)])


def others(table: Array) -> Array:
    """Along a new first axis, the values at the same time on every other day."""
    rows = np.arange(len(table))
    return np.asarray(table[rows - rows[1:, None]])


def first_known(*choices: Array | float) -> Array:
    """Value by value, the first choice that is not NaN."""
    return reduce(lambda a, b: np.where(np.isnan(a), b, a), choices, np.array(np.nan))


def trust_in(days: NDArray[np.int_]) -> Array:
    """The weight of what some days show, from 0 to 1. The rest goes to a wide first guess."""
    return np.asarray(np.minimum(days / _ENOUGH_DAYS, 1))
