"""Forecasts a quantity that changes slowly and may be negative, such as the temperature."""

from dataclasses import dataclass, replace

import numpy as np

from gridflock.agents.forecasting.day_table import first_known, mean
from gridflock.agents.forecasting.forecast import Forecast
from gridflock.agents.forecasting.mean_forecast import MeanForecast, lead_hours, read, step_means
from gridflock.series.profile import Profile
from gridflock.series.rolling_history import DAY_SECONDS, SLOT_SECONDS
from gridflock.series.time_grid import Array, TimeGrid

_DAYS = 7
_SLOTS = DAY_SECONDS // SLOT_SECONDS
_ANOMALY_FADE_HOURS = 36.0
_ERROR_FADE_HOURS = 6.0
_UNKNOWN = 10.0
"""With no reading and no forecast at all: a mild day, in °C."""


@dataclass(frozen=True)
class PersistenceForecaster:
    """The last week's mean day, or an external forecast, moved to meet the latest reading.

    It is a `Forecaster` without spread, and a `MeanForecaster`.
    """

    actual: Profile
    external: Profile | None = None

    def forecast(self, grid: TimeGrid, now: float) -> Forecast:
        values = self._mean(grid, now)
        return Forecast(values, values, values)

    def expect(self, grid: TimeGrid, now: float) -> MeanForecast:
        return MeanForecast(*self.forecast(grid, now)[1:])

    def _mean(self, grid: TimeGrid, now: float) -> Array:
        end = int(now // SLOT_SECONDS) * SLOT_SECONDS
        week = TimeGrid(end - _DAYS * DAY_SECONDS, SLOT_SECONDS, _DAYS * _SLOTS, grid.timezone)
        past = read(self.actual, week)
        usual = first_known(mean(past.reshape(_DAYS, _SLOTS)), mean(past), _UNKNOWN)
        last_day = replace(week, start=end - DAY_SECONDS, steps=_SLOTS)
        first = grid.start - grid.start % SLOT_SECONDS
        slots = TimeGrid(first, SLOT_SECONDS, -((first - grid.end) // SLOT_SECONDS), grid.timezone)
        lead = lead_hours(grid, now)
        own = step_means(last_day.repeated_on(usual, slots), slots, grid)
        own += _latest(past[-_SLOTS:] - usual) * np.exp(-lead / _ANOMALY_FADE_HOURS)
        if self.external is None:
            return own
        error = _latest(past[-_SLOTS:] - read(self.external, last_day))
        return first_known(
            read(self.external, grid) + error * np.exp(-lead / _ERROR_FADE_HOURS), own
        )


def _latest(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(known[-1]) if len(known) else 0.0
