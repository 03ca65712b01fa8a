"""Forecasts of the mean, for re-planning: each is made to match a quantile forecaster."""

from collections.abc import Mapping

from gridflock.agents.forecasting.cached_profile import CachedProfile
from gridflock.agents.forecasting.forecast import ExternalForecaster, Forecaster, PerfectForecaster
from gridflock.agents.forecasting.history import HotWaterForecaster, LoadForecaster, PvForecaster
from gridflock.agents.forecasting.mean_demand import DemandMean
from gridflock.agents.forecasting.mean_forecast import MeanForecast, MeanForecaster
from gridflock.agents.forecasting.mean_given import (
    HORIZON_DAYS,
    ExactMean,
    ExternalMean,
    PerturbedMean,
)
from gridflock.agents.forecasting.mean_pv import PvMean
from gridflock.agents.forecasting.overload import GivenOverload, HistoryOverload
from gridflock.agents.forecasting.persistence import PersistenceForecaster
from gridflock.agents.forecasting.perturbed import PerturbedForecaster
from gridflock.agents.forecasting.sessions import SessionForecaster
from gridflock.series.profile import Profile
from gridflock.series.quantity import Kind

__all__ = ["MeanForecast", "MeanForecaster", "mean_forecaster", "overload_forecaster"]


def mean_forecaster(quantiles: Forecaster, actual: Profile, kind: Kind) -> MeanForecaster:
    """The forecaster of the mean that knows what `quantiles` knows, and the last readings.

    It keeps its daily fit, so make it once and not for each call.
    """
    # A shower says nothing about the next hour, so hot water is never corrected.
    match quantiles:
        case PersistenceForecaster() | SessionForecaster():
            return quantiles
        case PerfectForecaster(profile) | PerturbedForecaster(profile, error=0):
            return ExactMean(CachedProfile(profile, HORIZON_DAYS))
        case PerturbedForecaster():
            return PerturbedMean(quantiles, actual, correct=kind != "heat")
        case ExternalForecaster(median=median) if median is actual or kind == "heat":
            return ExactMean(median)
        case ExternalForecaster(median=median):
            return ExternalMean(median, actual, is_pv=kind in ("pv", "irradiance"))
        case LoadForecaster(temperature=temperature):
            return DemandMean(actual, temperature, "load")
        case HotWaterForecaster():
            return DemandMean(actual, None, "heat")
        case PvForecaster(clear_sky=clear_sky, irradiance=irradiance):
            return PvMean(actual, clear_sky, irradiance)
    raise TypeError(f"There is no forecast of the mean for a {type(quantiles).__name__}.")


def overload_forecaster(
    quantiles: Mapping[str, Forecaster],
    actual: Mapping[str, Profile],
    import_limit_kw: float,
    control_seconds: int,
) -> MeanForecaster:
    """Forecasts the mean kW by which load less PV passes the limit, seen in control steps."""
    load, pv = (_given(quantiles[name], actual[name]) for name in ("load", "pv"))
    if load is None:
        return HistoryOverload(actual["load"], actual["pv"], import_limit_kw, control_seconds)
    sun = mean_forecaster(quantiles["pv"], actual["pv"], "pv") if pv is None else pv
    return GivenOverload(load, sun, import_limit_kw, control_seconds)


def _given(quantiles: Forecaster, actual: Profile) -> Profile | None:
    """The profile that a forecaster knows in advance, if any."""
    if isinstance(quantiles, PerfectForecaster | PerturbedForecaster):
        return CachedProfile(actual, HORIZON_DAYS)
    return quantiles.median if isinstance(quantiles, ExternalForecaster) else None
