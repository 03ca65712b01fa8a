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
    actual: Profile
    temperature: Profile | None

    def forecast(self, grid: TimeGrid, now: float) -> Forecast:
        days = DayTableLayout.leading_to(grid)
        by_clock = load_quantiles(days.measured(self.actual, now), days.table(self.temperature))
        return _uncrossed(by_clock[:, days.asked])


@dataclass(frozen=True)
class PvForecaster:
    actual: Profile
    clear_sky: Profile | None
    irradiance: Profile | None

    def forecast(self, grid: TimeGrid, now: float) -> Forecast:
        days = DayTableLayout.leading_to(grid)
        by_clock = pv_quantiles(
            days.measured(self.actual, now), days.table(self.clear_sky), days.table(self.irradiance)
        )
        return _uncrossed(by_clock[:, days.asked])


@dataclass(frozen=True)
class HotWaterForecaster:
    actual: Profile

    def forecast(self, grid: TimeGrid, now: float) -> Forecast:
        days = DayTableLayout.leading_to(grid)
        return _uncrossed(hot_water_quantiles(days.measured(self.actual, now), days.asked))


def _uncrossed(quantiles: Array) -> Forecast:
    """Each quantile is fitted alone. Sorting them never raises their summed pinball loss."""
    return Forecast(*np.sort(quantiles, axis=0))
