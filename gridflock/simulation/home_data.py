"""The fixed inputs of a simulated home."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridflock.agents.closed_loop.forecasts import MeanForecasts
from gridflock.agents.forecasting.forecast import Forecast, Forecaster
from gridflock.agents.forecasting.mean_forecast import MeanForecast
from gridflock.agents.forecasting.scenarios import scenarios
from gridflock.agents.metering import Meter, MeterRules
from gridflock.agents.planning.problem import Problem, Tariff
from gridflock.agents.settings import HomeSettings
from gridflock.protocol.messages import PlanTerms
from gridflock.series.profile import Profile
from gridflock.series.time_grid import Array, TimeGrid

_MAX_DAYS_AHEAD = 5


@dataclass(frozen=True)
class HomeData:
    """A home's settings, actual profiles, forecasters and prices."""

    name: str
    settings: HomeSettings
    actual: Mapping[str, Profile]
    """Keyed like `HomeReading.given_kw`, as `forecasters` is."""
    forecasters: Mapping[str, Forecaster]
    buy: Profile
    sell: Profile
    ideal_sensing: bool = True
    """Whether the agent reads the given powers of the control step to come."""
    control_seconds: int = 300
    meter_rules: MeterRules | None = None

    @property
    def first_levels(self) -> dict[str, float]:
        return {key: state.first for key, state in self.settings.states.items()}

    def forecast(self, grid: TimeGrid, now: float) -> dict[str, Forecast]:
        return {name: each.forecast(grid, now) for name, each in self.forecasters.items()}

    def expect(self, grid: TimeGrid, now: float) -> Mapping[str, MeanForecast]:
        return self._means.expect(grid, now)

    @cached_property
    def _means(self) -> MeanForecasts:
        return MeanForecasts(self.settings, self.forecasters, self.actual, self.control_seconds)

    def tariff(self, grid: TimeGrid) -> Tariff:
        """The prices, with a meter that has counted nothing yet."""
        meter = Meter(self.meter_rules, grid.start) if self.meter_rules else None
        return Tariff(_prices(self.buy, grid), _prices(self.sell, grid), meter)

    def problem(
        self, day: TimeGrid, terms: PlanTerms, levels: Mapping[str, float] | None = None
    ) -> Problem:
        """The day's planning problem, with the forecasts of an hour before it begins."""
        given = scenarios(self.forecast(day, day.start - 3600), terms)
        return Problem(self.settings, day, given, self.tariff(day), levels or self.first_levels, {})


def _prices(profile: Profile, grid: TimeGrid) -> Array:
    """A re-plan may look past the last day's prices, and then takes those of a day earlier."""
    prices = profile.over(grid)
    for days in range(1, _MAX_DAYS_AHEAD + 1):
        if not (unknown := np.isnan(prices)).any():
            break
        earlier = profile.over(replace(grid, start=grid.start - days * 86400))
        prices = np.where(unknown, earlier, prices)
    return prices
