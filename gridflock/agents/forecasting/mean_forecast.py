"""The forecast of a mean, and the arithmetic that its forecasters share."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from gridflock.series.profile import Profile
from gridflock.series.rolling_history import SLOT_SECONDS
from gridflock.series.time_grid import Array, TimeGrid, clock_seconds, local, midnight

QUARTER_SECONDS = 900
QUARTERS_PER_DAY = 96
MEAN_DAYS = 14
_LATE_READINGS_SECONDS = 1800


class MeanForecast(NamedTuple):
    """A forecast of one power, in kW for each step. It is never NaN."""

    mean: Array
    hedged: Array
    """The mean, moved towards the costly surprise. The first step is the mean's."""


class MeanForecaster(Protocol):
    """Forecasts the mean of one quantity. It must be picklable and deterministic."""

    def expect(self, grid: TimeGrid, now: float) -> MeanForecast:
        """Forecast any steps from about `now` on, from what happened before `now`."""


def history_end(now: float, timezone: str) -> int:
    """The midnight up to which the daily fit reads.

    A gateway stores a reading a little after its time. The fit waits for the day's last ones, so
    that an agent that restarts later fits the same numbers.
    """
    return midnight(local(now - _LATE_READINGS_SECONDS, timezone).date(), timezone)


def slots_before(now: float, seconds: int, timezone: str) -> TimeGrid:
    """The five-minute slots of the last `seconds` that have ended by `now`."""
    steps = seconds // SLOT_SECONDS
    return TimeGrid(
        (int(now // SLOT_SECONDS) - steps) * SLOT_SECONDS, SLOT_SECONDS, steps, timezone
    )


def quarters_around(start: int, end: int, timezone: str) -> TimeGrid:
    """The quarter hours that cover a span."""
    start -= start % QUARTER_SECONDS
    return TimeGrid(start, QUARTER_SECONDS, -((start - end) // QUARTER_SECONDS), timezone)


def step_means(values: Array, source: TimeGrid, grid: TimeGrid) -> Array:
    """Values on `source`, which covers `grid`, as means over the steps of `grid`."""
    count, remainder = divmod(grid.step_seconds, source.step_seconds)
    if not remainder and (source.start, source.end) == (grid.start, grid.end):
        return np.asarray(values.reshape(-1, count).sum(axis=1) / count)
    energy = np.interp(grid.edges, source.edges, np.append(0, np.cumsum(values)))
    return np.asarray(np.diff(energy) * (source.step_seconds / grid.step_seconds))


def lead_hours(grid: TimeGrid, now: float) -> Array:
    """The hours from `now` to the middle of each step, and zero for a step before that."""
    first = (grid.start - now) / 3600 + grid.hours / 2
    return np.maximum(first + grid.hours * np.arange(grid.steps), 0)


def known_mean(values: Array) -> float:
    """The mean of the values that are known, or zero."""
    known = values[np.isfinite(values)]
    return float(known.sum() / len(known)) if len(known) else 0.0


def read(profile: Profile | None, grid: TimeGrid) -> Array:
    """A profile's means, with NaN for whatever is not a finite number."""
    if profile is None:
        return np.full(grid.steps, np.nan)
    values = profile.over(grid)
    return np.where(np.isfinite(values), values, np.nan)


def local_seconds(grid: TimeGrid) -> NDArray[np.int_]:
    """Each step's start on the local clock, in seconds since 1970."""
    return clock_seconds(np.arange(grid.start, grid.end, grid.step_seconds), grid.timezone)


def by_slot(values: Array, quarters: TimeGrid, slots: TimeGrid) -> Array:
    """Values on `quarters`, repeated for each of the slots."""
    first = (slots.start - quarters.start) // slots.step_seconds
    return values.repeat(QUARTER_SECONDS // slots.step_seconds)[first : first + slots.steps]
