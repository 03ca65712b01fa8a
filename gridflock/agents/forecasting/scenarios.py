"""Turns forecast quantiles into the scenarios of given power that a plan is made for."""

from collections.abc import Mapping

from gridflock.agents.forecasting.forecast import Forecast
from gridflock.protocol.messages import PlanTerms
from gridflock.series.time_grid import Array


def scenarios(forecasts: Mapping[str, Forecast], terms: PlanTerms) -> tuple[dict[str, Array], ...]:
    """The given powers in each scenario that `terms` asks for.

    One scenario holds the medians or, with a margin, values on the unfavourable side of the
    forecast interval. Nine combine each load quantile with each PV quantile.
    """
    given = {name: forecast.median for name, forecast in forecasts.items()}
    if terms.heat_margin is not None:
        given |= {
            name: _with_margin(forecast, terms.heat_margin)
            for name, forecast in forecasts.items()
            if name not in ("load", "pv")
        }
    if terms.net_margin is not None:
        given["load"] = _with_margin(forecasts["load"], terms.net_margin)
        given["pv"] = _with_margin(forecasts["pv"], -terms.net_margin)
    if terms.scenarios == 1:
        return (given,)
    return tuple(
        given | {"load": load, "pv": pv} for load in forecasts["load"] for pv in forecasts["pv"]
    )


def _with_margin(forecast: Forecast, share: float) -> Array:
    return (forecast.low + forecast.high + share * (forecast.high - forecast.low)) / 2
