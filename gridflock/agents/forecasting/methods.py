"""The `[forecast]` table, and the forecaster that it selects."""

from dataclasses import dataclass
from typing import Any, Literal

from pydantic import model_validator

from gridflock.agents.forecasting.day_table import DAYS
from gridflock.agents.forecasting.forecast import Forecaster, PerfectForecaster
from gridflock.agents.forecasting.history import HotWaterForecaster, LoadForecaster, PvForecaster
from gridflock.agents.forecasting.persistence import PersistenceForecaster
from gridflock.agents.forecasting.perturbed import PerturbedForecaster
from gridflock.config.settings import Settings, Share
from gridflock.series.profile import Profile
from gridflock.series.quantity import Kind, Quantity

HISTORY_SECONDS = DAYS * 86400
"""How far back "history" looks from the day that it forecasts. Less history also works."""


class ForecastSettings(Settings):
    """The `[forecast]` table."""

    method: Literal["perfect", "perturbed", "history"] = "perfect"
    error: Share = 0.3
    """The normalised RMSE of "perturbed"."""
    temperature: Quantity | None = None
    irradiance: Quantity | None = None

    @model_validator(mode="before")
    @classmethod
    def _an_error_alone_means_perturbed(cls, table: Any) -> Any:
        if isinstance(table, dict) and "error" in table:
            return {"method": "perturbed", **table}
        return table


@dataclass(frozen=True)
class Weather:
    """Weather inputs for past and coming days: global horizontal irradiance in W/m², and °C."""

    clear_sky: Profile | None
    temperature: Profile | None = None
    irradiance: Profile | None = None


def forecaster(
    settings: ForecastSettings,
    kind: Kind,
    actual: Profile,
    weather: Weather,
    *,
    seed: int,
    home: str,
) -> Forecaster:
    """The forecaster of one quantity. `seed` and `home` key the noise of "perturbed"."""
    if kind in ("temperature", "price"):
        external = weather.temperature if kind == "temperature" else None
        learns = settings.method == "history"
        return PersistenceForecaster(actual, external) if learns else PerfectForecaster(actual)
    kind = "pv" if kind == "irradiance" else kind
    if settings.method == "perturbed":
        return PerturbedForecaster(actual, kind, settings.error, weather.clear_sky, seed, home)
    if settings.method == "perfect":
        return PerfectForecaster(actual)
    if kind == "load":
        return LoadForecaster(actual, weather.temperature)
    if kind == "pv":
        return PvForecaster(actual, weather.clear_sky, weather.irradiance)
    return HotWaterForecaster(actual)


def modules_to_preload(settings: ForecastSettings) -> list[str]:
    """The modules that the method loads on first use, for a fork server to load once."""
    return {"perturbed": ["numpy.random", "scipy.optimize"]}.get(settings.method, [])
