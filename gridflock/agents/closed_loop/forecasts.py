"""All the forecasts of the mean that one home's re-plans need."""

from collections.abc import Mapping
from math import inf
from typing import Literal

from gridflock.agents.forecasting.forecast import Forecaster
from gridflock.agents.forecasting.mean import mean_forecaster, overload_forecaster
from gridflock.agents.forecasting.mean_forecast import MeanForecast
from gridflock.agents.settings import HomeSettings
from gridflock.series.profile import Profile
from gridflock.series.time_grid import TimeGrid

_KINDS: dict[str, Literal["load", "pv", "heat"]] = {"load": "load", "pv": "pv"}


class MeanForecasts:
    """Serves `HomeIO.expect`. The mappings are keyed like `HomeReading.given_kw`."""

    def __init__(
        self,
        home: HomeSettings,
        quantiles: Mapping[str, Forecaster],
        actual: Mapping[str, Profile],
        control_seconds: int,
    ) -> None:
        self._forecasters = {
            name: mean_forecaster(each, actual[name], _KINDS.get(name, "heat"))
            for name, each in quantiles.items()
        }
        if home.battery and home.import_limit_kw < inf:
            self._forecasters["battery"] = overload_forecaster(
                quantiles, actual, home.import_limit_kw, control_seconds
            )
        self._last: tuple[tuple[TimeGrid, float], Mapping[str, MeanForecast]] | None = None

    def expect(self, grid: TimeGrid, now: float) -> Mapping[str, MeanForecast]:
        if self._last is None or self._last[0] != (grid, now):
            forecasts = {name: each.expect(grid, now) for name, each in self._forecasters.items()}
            self._last = (grid, now), forecasts
        return self._last[1]
