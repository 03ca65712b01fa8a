"""The last weeks as a table by the local clock: a row for each day, a column for each step."""

from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gridflock.series.grid import Array, TimeGrid, local
from gridflock.series.profile import Profile

DAYS = 28
LEVELS = np.array([0.1, 0.5, 0.9])
_ENOUGH_DAYS = 6


@dataclass(frozen=True, eq=False)
class Calendar:
    """Lays the steps up to the end of a forecast into rows. The last row is the forecast's day."""

    span: TimeGrid
    rows: NDArray[np.int_]
    columns: NDArray[np.int_]
    asked: NDArray[np.int_]
    """The column of each step of the forecast. An hour that the clocks repeat comes twice."""

    @classmethod
    @lru_cache(maxsize=4)
    def leading_to(cls, grid: TimeGrid) -> Self:
        back = (DAYS + 2) * 86400 // grid.step_seconds
        span = replace(grid, start=grid.start - back * grid.step_seconds, steps=back + grid.steps)
        clocks = [local(start, grid.timezone) for start in span.edges[:-1]]
        rows = np.array([at.toordinal() for at in clocks]) - grid.day.toordinal() + DAYS
        columns = np.array([3600 * at.hour + 60 * at.minute for at in clocks]) // grid.step_seconds
        first = int(np.argmax(rows >= 0))
        return cls(span.since(span.edges[first]), rows[first:], columns[first:], columns[back:])

    def table(self, profile: Profile | None, until: float = np.inf) -> Array:
        """NaN for a gap, an hour that the clocks skipped, and steps not over by `until`."""
        table = np.full((DAYS + 1, -(-86400 // self.span.step_seconds)), np.nan)
        steps = self.span.index(min(until, self.span.end))
        if profile is not None and steps > 0:
            values = profile.over(replace(self.span, steps=steps))
            table[self.rows[:steps], self.columns[:steps]] = values
        return np.where(np.isfinite(table), table, np.nan)


def steps_in(table: Array, hours: float) -> float:
    """How many of a table's columns make up some hours."""
    return float(hours * table.shape[1] / 24)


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


def around(table: Array, steps: int) -> Array:
    """Along a new first axis, each value and its neighbours by the clock."""
    return np.stack([np.roll(table, by, axis=-1) for by in range(-steps, steps + 1)])


def before(table: Array, days: int) -> Array:
    """Along a new first axis, each value's forerunners, from one day back to `days` back."""
    padded = np.concatenate([np.full((days, table.shape[1]), np.nan), table])
    return np.stack([padded[days - back : -back] for back in range(1, days + 1)])


def others(table: Array) -> Array:
    """Along a new first axis, the values at the same time on every other day."""
    return np.stack([np.roll(table, by, axis=0) for by in range(1, len(table))])


def first_known(*choices: Array | float) -> Array:
    """Value by value, the first choice that is not NaN."""
    return reduce(lambda a, b: np.where(np.isnan(a), b, a), choices, np.array(np.nan))


def trust_in(days: NDArray[np.int_]) -> Array:
    """The weight of what some days show, from 0 to 1. The rest goes to a wide first guess."""
    return np.asarray(np.minimum(days / _ENOUGH_DAYS, 1))
