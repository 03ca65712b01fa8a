"""All the forecasts of the mean that one home's re-plans need."""

from collections.abc import Mapping
from math import inf

from gridflock.agents.forecasting.forecast import Forecaster
from gridflock.agents.forecasting.mean import mean_forecaster, overload_forecaster
from gridflock.agents.forecasting.mean_forecast import MeanForecast
from gridflock.agents.settings import HomeSettings
from gridflock.series.profile import Profile
from gridflock.series.quantity import Kind
from gridflock.series.time_grid import TimeGrid


class MeanForecasts:
    """Serves `HomeIO.expect`. The mappings are keyed like `HomeReading.given_kw`."""

    def __init__(
        self,
        home: HomeSettings,
        quantiles: Mapping[str, Forecaster],
        actual: Mapping[str, Profile],
        control_seconds: int,
    ) -> None:
        kinds: dict[str, Kind] = {"load": "load", "pv": "pv"}
        kinds |= {key: given.kind for key, given in home.inputs.items()}
        self._forecasters = {
            key: mean_forecaster(each, actual[key], kinds[key]) for key, each in quantiles.items()
        }
        storage_kwh = {name: battery.storage_kwh for name, battery in home.batteries.items()}
        self._shares = {name: kwh / sum(storage_kwh.values()) for name, kwh in storage_kwh.items()}
        self._overload = None
        if storage_kwh and home.import_limit_kw < inf:
            limit_kw = home.import_limit_kw
            self._overload = overload_forecaster(quantiles, actual, limit_kw, control_seconds)
        self._last: tuple[tuple[TimeGrid, float], Mapping[str, MeanForecast]] | None = None

    def expect(self, grid: TimeGrid, now: float) -> Mapping[str, MeanForecast]:
        if self._last is None or self._last[0] != (grid, now):
            forecasts = {name: each.expect(grid, now) for name, each in self._forecasters.items()}
            if self._overload:
                mean_kw, hedged_kw = self._overload.expect(grid, now)
                for name, share in self._shares.items():
                    forecasts[name] = MeanForecast(share * mean_kw, share * hedged_kw)
            self._last = (grid, now), forecasts
        return self._last[1]
