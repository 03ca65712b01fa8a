"""From forecast quantiles to the conditions that a plan is made for."""

from collections.abc import Mapping

from gridflock.agents.forecasting.forecast import Forecast
from gridflock.protocol.messages import PlanTerms
from gridflock.series.time_grid import Array


def scenarios(forecasts: Mapping[str, Forecast], terms: PlanTerms) -> tuple[dict[str, Array], ...]:
    """The medians; or load quantile by PV quantile; or a set margin on the unfavourable side."""
    given = {name: forecast.median for name, forecast in forecasts.items()}
    if terms.heat_margin is not None:
        given |= {
            name: _off_centre(forecast, terms.heat_margin)
            for name, forecast in forecasts.items()
            if name not in ("load", "pv")
        }
    if terms.net_margin is not None:
        given["load"] = _off_centre(forecasts["load"], terms.net_margin)
        given["pv"] = _off_centre(forecasts["pv"], -terms.net_margin)
    if terms.scenarios == 1:
        return (given,)
    return tuple(
        given | {"load": load, "pv": pv} for load in forecasts["load"] for pv in forecasts["pv"]
    )


def _off_centre(forecast: Forecast, share: float) -> Array:
    return (forecast.low + forecast.high + share * (forecast.high - forecast.low)) / 2
