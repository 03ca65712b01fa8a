"""The forecasters of `method = "history"`, which learn from what was measured before `now`."""

from dataclasses import dataclass

import numpy as np

from gridflock.agents.forecasting.day_table import DayTableLayout
from gridflock.agents.forecasting.forecast import Forecast
from gridflock.agents.forecasting.hot_water import hot_water_quantiles
from gridflock.agents.forecasting.load import load_quantiles
from gridflock.agents.forecasting.pv import pv_quantiles
from gridflock.series.profile import Profile
from gridflock.series.time_grid import Array, TimeGrid


@dataclass(frozen=True)
class LoadForecaster:
    """Forecasts load from its history and, if given, the temperature."""

    actual: Profile
    temperature: Profile | None

    def forecast(self, grid: TimeGrid, now: float) -> Forecast:
        days = DayTableLayout.for_forecast(grid)
        quantiles = load_quantiles(days.measured(self.actual, now), days.table(self.temperature))
        return _uncrossed(quantiles[:, days.forecast_columns])


@dataclass(frozen=True)
class PvForecaster:
    """Forecasts PV from its history and, if given, the clear sky and an irradiance forecast."""

    actual: Profile
    clear_sky: Profile | None
    irradiance: Profile | None

    def forecast(self, grid: TimeGrid, now: float) -> Forecast:
        days = DayTableLayout.for_forecast(grid)
        quantiles = pv_quantiles(
            days.measured(self.actual, now),
            days.table(self.clear_sky),
            days.table(self.irradiance),
        )
        return _uncrossed(quantiles[:, days.forecast_columns])


@dataclass(frozen=True)
class HotWaterForecaster:
    """Forecasts hot water demand from its history."""

    actual: Profile

    def forecast(self, grid: TimeGrid, now: float) -> Forecast:
        days = DayTableLayout.for_forecast(grid)
        return _uncrossed(
            hot_water_quantiles(days.measured(self.actual, now), days.forecast_columns)
        )


def _uncrossed(quantiles: Array) -> Forecast:
    """Sort the quantiles, which are fitted separately. Their total pinball loss cannot rise."""
    return Forecast(*np.sort(quantiles, axis=0))
