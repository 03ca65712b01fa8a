"""Means from a forecast that is given: the actual values, perturbed ones, or an external one."""

from dataclasses import dataclass
from datetime import date, timedelta
from math import gcd

import numpy as np

from gridflock.agents.forecasting.cached_profile import CachedProfile, Memo, filled
from gridflock.agents.forecasting.mean_forecast import (
    MeanForecast,
    known_mean,
    lead_hours,
    slots_before,
)
from gridflock.agents.forecasting.perturbed import PerturbedForecaster
from gridflock.series.profile import Profile, Series
from gridflock.series.time_grid import Array, TimeGrid, local, midnight

HORIZON_DAYS = 5
"""The days to keep of a profile that is read 72 hours past the next midnight."""

_ERROR_SECONDS = 1800
_FADE_HOURS = 1.0


@dataclass(frozen=True)
class ExactMean:
    """A forecast that has no error."""

    profile: Profile

    def expect(self, grid: TimeGrid, now: float) -> MeanForecast:
        kw = filled(self.profile, grid)
        return MeanForecast(kw, kw.copy())


class ExternalMean:
    """An external forecast, corrected by its last error. It may be updated at any time."""

    def __init__(self, forecast: Profile, actual: Profile, *, is_pv: bool) -> None:
        self._forecast = forecast
        self._recent = CachedProfile(actual, 2)
        self._is_pv = is_pv

    def expect(self, grid: TimeGrid, now: float) -> MeanForecast:
        return _corrected(self._forecast, self._recent, grid, now, is_pv=self._is_pv)


class PerturbedMean:
    """Each local day's perturbed forecast, corrected by its last error."""

    def __init__(self, forecaster: PerturbedForecaster, actual: Profile, *, correct: bool) -> None:
        self._forecaster = forecaster
        self._recent = CachedProfile(actual, 2)
        self._correct = correct
        self._days: Memo[tuple[date, str, int], Series] = Memo(2 * HORIZON_DAYS)

    def expect(self, grid: TimeGrid, now: float) -> MeanForecast:
        days = _PerturbedDays(self._forecaster, grid.step_seconds, self._days)
        if not self._correct:
            return ExactMean(days).expect(grid, now)
        return _corrected(days, self._recent, grid, now, is_pv=self._forecaster.kind == "pv")


@dataclass(frozen=True)
class _PerturbedDays:
    """The perturbed forecasts of all days, as one profile. The error is set for a plan step."""

    forecaster: PerturbedForecaster
    step_seconds: int
    days: Memo[tuple[date, str, int], Series]

    def over(self, grid: TimeGrid) -> Array:
        first, zone = grid.day, grid.timezone
        count = (local(grid.end - 1, zone).date() - first).days + 1
        days = [self._day(first + timedelta(days=n), zone) for n in range(count)]
        edges = np.concatenate([days[0].edges[:1], *(day.edges[1:] for day in days)])
        return Series(edges, np.concatenate([day.values for day in days])).over(grid)

    def _day(self, day: date, zone: str) -> Series:
        def make() -> Series:
            start, end = midnight(day, zone), midnight(day + timedelta(days=1), zone)
            # A long plan step does not divide the day of a clock change.
            grid = TimeGrid.for_day(day, zone, gcd(self.step_seconds, end - start) // 60)
            return Series(grid.edges, self.forecaster.forecast(grid, start).median.copy())

        return self.days.get((day, zone, self.step_seconds), make)


def _corrected(
    forecast: Profile, actual: Profile, grid: TimeGrid, now: float, *, is_pv: bool
) -> MeanForecast:
    # Over less than a plan step, the shape inside the step would pass for an error.
    slots = slots_before(now, max(_ERROR_SECONDS, grid.step_seconds), grid.timezone)
    error = known_mean(actual.over(slots) - forecast.over(slots))
    given = filled(forecast, grid)
    change = error * np.exp(-lead_hours(grid, slots.end) / _FADE_HOURS)
    if is_pv:
        change = np.minimum(change, given)  # An error at dusk must not give PV at night.
    kw = np.maximum(given + change, np.minimum(given, 0))
    return MeanForecast(kw, kw.copy())
