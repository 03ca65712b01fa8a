"""Recent history as a table in local time: a row for each day, and a column for each step."""

from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gridflock.series.profile import Profile
from gridflock.series.time_grid import Array, TimeGrid, local

DAYS = 28
QUANTILE_LEVELS = np.array([0.1, 0.5, 0.9])
_ENOUGH_DAYS = 6
_OUTLIER_FACTOR = 10
_FINEST_SECONDS = 900  # Shorter steps cost memory, and habits are not that regular.


@dataclass(frozen=True, eq=False)
class DayTableLayout:
    """Maps each step, up to a forecast's end, to a cell. The last row is the forecast's day."""

    span: TimeGrid
    rows: NDArray[np.int_]
    columns: NDArray[np.int_]
    forecast_columns: NDArray[np.int_]
    """The column of each step of the forecast. An hour that the clocks repeat comes twice."""

    @classmethod
    @lru_cache(maxsize=4)
    def for_forecast(cls, grid: TimeGrid) -> Self:
        step = max(grid.step_seconds, _FINEST_SECONDS)
        start = grid.start - grid.start % _FINEST_SECONDS - (DAYS + 2) * 86400 // step * step
        span = TimeGrid(start, step, -((start - grid.end) // step), grid.timezone)
        clocks = [local(edge, grid.timezone) for edge in span.edges[:-1]]
        rows = np.array([at.toordinal() for at in clocks]) - grid.day.toordinal() + DAYS
        columns = np.array([3600 * at.hour + 60 * at.minute for at in clocks]) // step
        forecast_columns = columns[(grid.edges[:-1].astype(int) - start) // step]
        first = int(np.argmax(rows >= 0))
        return cls(span.since(span.edges[first]), rows[first:], columns[first:], forecast_columns)

    def table(self, profile: Profile | None, until: float = np.inf) -> Array:
        """A profile as a table. NaN marks gaps, skipped hours, and steps ending after `until`."""
        table = np.full((DAYS + 1, -(-86400 // self.span.step_seconds)), np.nan)
        steps = self.span.index(min(until, self.span.end))
        if profile is not None and steps > 0:
            values = profile.over(replace(self.span, steps=steps))
            table[self.rows[:steps], self.columns[:steps]] = values
        return np.where(np.isfinite(table), table, np.nan)

    def measured(self, actual: Profile, now: float) -> Array:
        """The readings before `now`, without outliers far above every other day's peak."""
        return without_outliers(self.table(actual, now))


def without_outliers(table: Array) -> Array:
    """A row for each day, without the readings that are far above every other day's peak."""
    second_peak = np.sort(np.nan_to_num(np.abs(table)).max(axis=1))[-2]
    if history_weight(np.isfinite(table).any(axis=1).sum()) < 1 or not second_peak:
        return table
    return np.where(np.abs(table) > _OUTLIER_FACTOR * second_peak, np.nan, table)


def steps_in(table: Array, hours: float) -> float:
    """The number of a table's columns that span `hours`."""
    return float(hours * table.shape[1] / 24)


def _half_hour(table: Array) -> int:
    return max(round(steps_in(table, 0.5)), 1)


def half_hourly(table: Array) -> NDArray[np.bool_]:
    """A mask of one column per half hour. Fitting on more doubles the time and adds little."""
    return np.asarray(np.arange(table.shape[1]) % _half_hour(table) == 0)


def quantiles(samples: Array) -> Array:
    """Quantiles along the first axis, ignoring NaN. NaN where there is no sample.

    A new value falls below the k-th of n with a chance of k / (n + 1), so few samples give a wide
    interval. `numpy.nanquantile` has this rule as "weibull", but loops over the columns.
    """
    ranked = np.sort(samples, axis=0)
    count = np.isfinite(samples).sum(axis=0)
    rank = (np.multiply.outer(QUANTILE_LEVELS, count + 1) - 1).clip(0, np.maximum(count - 1, 0))
    below = np.take_along_axis(ranked, np.floor(rank).astype(int), axis=0)
    above = np.take_along_axis(ranked, np.ceil(rank).astype(int), axis=0)
    return np.asarray(below + (above - below) * (rank % 1))


def mean(samples: Array) -> Array:
    """The mean along the first axis, ignoring NaN. NaN where there is no sample."""
    count = np.isfinite(samples).sum(axis=0)
    return np.asarray(np.nansum(samples, axis=0) / np.where(count, count, np.nan))


def with_neighbours(table: Array) -> Array:
    """Stack each value with those half an hour (at least one step) before and after it."""
    steps = _half_hour(table)
    return np.stack([np.roll(table, by, axis=-1) for by in (-steps, 0, steps)])


def previous_days(table: Array, days: int) -> Array:
    """Stack the values at the same time of day, from one day back to `days` back."""
    padded = np.concatenate([np.full((days, table.shape[1]), np.nan), table])
    return np.stack([padded[days - back : -back] for back in range(1, days + 1)])


def other_days(table: Array) -> Array:
    """Stack the values at the same time on every other day."""
    rows = np.arange(len(table))
    return np.asarray(table[rows - rows[1:, None]])


def first_known(*choices: Array | float) -> Array:
    """Element by element, the first choice that is not NaN."""
    return reduce(lambda a, b: np.where(np.isnan(a), b, a), choices, np.array(np.nan))


def history_weight(days: NDArray[np.int_]) -> Array:
    """The weight, from 0 to 1, of this many days of history. The rest goes to a wide prior."""
    return np.asarray(np.minimum(days / _ENOUGH_DAYS, 1))
