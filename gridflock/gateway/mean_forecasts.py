"""A gateway's forecasts of the mean, for re-planning."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gridflock.agents.closed_loop.forecasts import MeanForecasts
from gridflock.agents.forecasting.mean_forecast import MeanForecast
from gridflock.agents.forecasting.mean_given import ExactMean, ExternalMean
from gridflock.agents.forecasting.sessions import SessionExpectation
from gridflock.gateway.prices_and_forecasts import PricesAndForecasts
from gridflock.gateway.settings import GatewaySettings
from gridflock.series.profile import Profile
from gridflock.series.solar import Site, clear_sky
from gridflock.series.time_grid import Array, TimeGrid


@dataclass(frozen=True)
class _ClearSky:
    """The clear sky's irradiance, for any span."""

    site: Site

    def over(self, grid: TimeGrid) -> Array:
        return clear_sky(self.site, grid.start, grid.end).over(grid)


class LiveMeanForecasts:
    """The external forecast where it has values, and the home's own elsewhere."""

    def __init__(
        self,
        settings: GatewaySettings,
        inputs: PricesAndForecasts,
        history: Mapping[str, Profile],
        cars: Mapping[str, SessionExpectation],
    ) -> None:
        self._inputs, self._history, sky = inputs, history, _ClearSky(settings.site)
        quantiles = inputs.forecasters(history, cars, sky)
        self._own = MeanForecasts(settings.home, quantiles, history, 60 * settings.control_minutes)

    def expect(self, grid: TimeGrid, now: float) -> Mapping[str, MeanForecast]:
        inputs = self._inputs
        inputs.refresh(now)
        forecasts = dict(self._own.expect(grid, now))
        for name, past in self._history.items():
            if inputs.lacks_history(name, past, now):
                forecasts[name] = ExactMean(inputs.sources[name]).expect(grid, now)
            if inputs.is_power(name) and (feed := inputs.external.get(name, {}).get("p50")):
                given = ExternalMean(feed, past, is_pv=name == "pv")
                external = (ExactMean(feed) if name in inputs.sources else given).expect(grid, now)
                missing = inputs.missing_steps(feed, grid)
                forecasts[name] = MeanForecast(*np.where(missing, forecasts[name], external))
        return forecasts
