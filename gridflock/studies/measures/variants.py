"""Variants of a scenario that is already checked, whatever blocks and devices it has."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any

import numpy as np
from pydantic import BaseModel

from gridflock.agents.forecasting.forecast import Forecast
from gridflock.agents.forecasting.methods import ForecastSettings
from gridflock.agents.settings import TariffSettings
from gridflock.series.quantity import Quantiles
from gridflock.series.time_grid import Array, TimeGrid, local
from gridflock.simulation.home_data import HomeData
from gridflock.simulation.neighbourhood import Neighbourhood
from gridflock.simulation.scenario import HomeBlock, Scenario


def vary(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """Like `--set`, except that a home without the device, or the table, stays as it is."""
    for key, value in changes.items():
        scenario = _put(scenario, key.split("."), value)
    return scenario


def _put(place: Any, path: list[str], value: Any) -> Any:
    if not path:
        return value
    if isinstance(place, tuple):
        return tuple(_put(each, path, value) for each in place)
    if not isinstance(place, BaseModel):
        return place
    return place.model_copy(update={path[0]: _put(getattr(place, path[0]), path[1:], value)})


def home_by_home(place: Neighbourhood) -> Scenario:
    """The same scenario with a block for each home, which the functions below expect."""
    # The homes of one block are neighbours in the list, and share one settings object.
    groups = groupby(place.homes.values(), key=lambda home: id(home.settings))
    homes = tuple(
        block.model_copy(update={"ids": (home.name,), "count": None})
        for block, (_, group) in zip(place.scenario.homes, groups, strict=True)
        for home in group
    )
    return vary(place.scenario, {"homes": homes})


def at_most(scenario: Scenario, count: int) -> Scenario:
    """Homes taken evenly from the list, so that the kinds of home keep their proportions."""
    return vary(scenario, {"homes": _evenly(scenario, min(count, len(scenario.homes)))})


def repeated(day: Scenario, count: int) -> Scenario:
    """`count` copies of the homes of a scenario from `as_forecast`."""
    homes = enumerate(_evenly(day, count))
    return vary(day, {"homes": tuple(h.model_copy(update={"ids": (f"h{i}",)}) for i, h in homes)})


def _evenly(scenario: Scenario, count: int) -> tuple[HomeBlock, ...]:
    return tuple(scenario.homes[i * len(scenario.homes) // count] for i in range(count))


def coordinating(scenario: Scenario, count: int) -> Scenario:
    """The first `count` homes coordinate, and the rest follow their own plans."""
    homes = (h.model_copy(update={"coordinated": i < count}) for i, h in enumerate(scenario.homes))
    return vary(scenario, {"homes": tuple(homes)})


def as_forecast(scenario: Scenario) -> list[Scenario]:
    """A scenario for each day, in which every forecast and tariff is written out as a table.

    Hundreds of plans for one day then forecast it once, and no solver's time includes that.
    """
    place = Neighbourhood(scenario)
    homes = list(zip(scenario.homes, place.homes.values(), strict=True))
    settled = vary(scenario, {"days": 1, "forecast": ForecastSettings()})
    return [
        vary(settled, {"start": day.day, "homes": tuple(_written(*home, day) for home in homes)})
        for day in place.days
    ]


def _written(block: HomeBlock, home: HomeData, day: TimeGrid) -> HomeBlock:
    given = {name: _quantiles(day, f) for name, f in home.forecast(day, day.start - 3600).items()}
    tariff, keys = home.tariff(day), dict[str, Any](pv_kwp=None, flats=1)
    keys["tariff"] = TariffSettings(buy=daily(day, tariff.buy), sell=daily(day, tariff.sell))
    for name in ("load", "pv"):
        keys |= {name: given[name].p50, f"{name}_forecast": given[name]}
    draws = (given[f"water_heaters[{index}]"] for index in range(len(block.water_heaters)))
    keys["water_heaters"] = tuple(
        heater.model_copy(update={"demand": draw.p50, "demand_forecast": draw})
        for heater, draw in zip(block.water_heaters, draws, strict=True)
    )
    return block.model_copy(update=keys)


def _quantiles(day: TimeGrid, forecast: Forecast) -> Quantiles:
    low, median, high = (daily(day, values) for values in forecast)
    return Quantiles(p10=low, p50=median, p90=high)


def daily(day: TimeGrid, values: Array) -> dict[str, float]:
    """A table of local times. An hour that the clock repeats takes its second value twice."""
    times = (f"{local(start, day.timezone):%H:%M}" for start in day.edges[:-1])
    return dict(zip(times, (np.round(values, 6) + 0.0).tolist(), strict=True))
