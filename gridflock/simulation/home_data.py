"""The fixed inputs of a simulated home."""

from collections.abc import Mapping
from dataclasses import dataclass

from gridflock.agents.forecasting.forecast import Forecast, Forecaster
from gridflock.agents.forecasting.scenarios import scenarios
from gridflock.agents.planning.problem import Problem, Tariff
from gridflock.agents.settings import HomeSettings
from gridflock.protocol.messages import PlanTerms
from gridflock.series.profile import Profile
from gridflock.series.time_grid import TimeGrid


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

    @property
    def first_levels(self) -> dict[str, float]:
        return {name: device.first_level for name, device in self.settings.equipment.items()}

    def forecast(self, grid: TimeGrid, now: float) -> dict[str, Forecast]:
        return {name: each.forecast(grid, now) for name, each in self.forecasters.items()}

    def tariff(self, grid: TimeGrid) -> Tariff:
        return Tariff(self.buy.over(grid), self.sell.over(grid))

    def problem(
        self, day: TimeGrid, terms: PlanTerms, levels: Mapping[str, float] | None = None
    ) -> Problem:
        """The day's planning problem, with the forecasts of an hour before it begins."""
        given = scenarios(self.forecast(day, day.start - 3600), terms)
        return Problem(self.settings, day, given, self.tariff(day), levels or self.first_levels, {})
