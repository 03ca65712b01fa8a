"""Variants of a validated scenario, for any mix of home blocks and devices."""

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
from gridflock.simulation.reference.paper_scope import beyond_papers, not_modelled
from gridflock.simulation.scenario import HomeBlock, Scenario
from gridflock.studies.experiment import Inapplicable


def vary(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """Apply changes like `--set`, but skip a home that lacks the device or the table."""
    for key, value in changes.items():
        scenario = _with_value(scenario, key.split("."), value)
    return scenario


def _with_value(node: Any, path: list[str], value: Any) -> Any:
    if not path:
        return value
    if isinstance(node, tuple):
        return tuple(_with_value(each, path, value) for each in node)
    if not isinstance(node, BaseModel):
        return node
    return node.model_copy(update={path[0]: _with_value(getattr(node, path[0]), path[1:], value)})


def one_block_per_home(neighbourhood: Neighbourhood) -> Scenario:
    """The same scenario with a block for each home, which the functions below expect."""
    # The homes of one block are adjacent in the list, and share one settings object.
    groups = groupby(neighbourhood.homes.values(), key=lambda home: id(home.settings))
    homes = tuple(
        block.model_copy(update={"ids": (home.name,), "count": None})
        for block, (_, group) in zip(neighbourhood.scenario.homes, groups, strict=True)
        for home in group
    )
    return vary(neighbourhood.scenario, {"homes": homes})


def sample_homes(scenario: Scenario, count: int) -> Scenario:
    """Keep at most `count` homes, evenly spaced in the list so that the mix of homes is kept."""
    return vary(scenario, {"homes": _evenly_spaced(scenario, min(count, len(scenario.homes)))})


def repeat_homes(day: Scenario, count: int) -> Scenario:
    """Repeat the homes of a scenario from `freeze_forecasts` until there are `count` homes."""
    homes = enumerate(_evenly_spaced(day, count))
    return vary(day, {"homes": tuple(h.model_copy(update={"ids": (f"h{i}",)}) for i, h in homes)})


def _evenly_spaced(scenario: Scenario, count: int) -> tuple[HomeBlock, ...]:
    return tuple(scenario.homes[i * len(scenario.homes) // count] for i in range(count))


def coordinate_first(scenario: Scenario, count: int) -> Scenario:
    """The first `count` homes coordinate, and the rest follow their own plans."""
    homes = (h.model_copy(update={"coordinated": i < count}) for i, h in enumerate(scenario.homes))
    return vary(scenario, {"homes": tuple(homes)})


def freeze_forecasts(scenario: Scenario) -> list[Scenario]:
    """A scenario for each day, in which every forecast and tariff is written out as a table.

    Hundreds of plans for one day then share one forecast, and no solver's time includes making it.
    The tables hold only what the papers model, so any other home raises `Inapplicable`.
    """
    neighbourhood = Neighbourhood(scenario)
    for name, home in neighbourhood.homes.items():
        if found := beyond_papers(home.settings, home.meter_rules):
            raise Inapplicable(not_modelled(name, found))
    homes = list(zip(scenario.homes, neighbourhood.homes.values(), strict=True))
    one_day = vary(scenario, {"days": 1, "forecast": ForecastSettings()})
    return [
        vary(one_day, {"start": day.day, "homes": tuple(_frozen(*home, day) for home in homes)})
        for day in neighbourhood.days
    ]


def _frozen(block: HomeBlock, home: HomeData, day: TimeGrid) -> HomeBlock:
    given = {name: _quantiles(day, f) for name, f in home.forecast(day, day.start - 3600).items()}
    tariff, keys = home.tariff(day), dict[str, Any](pv_kwp=None, flats=1)
    keys["tariff"] = TariffSettings(
        buy=by_local_time(day, tariff.buy), sell=by_local_time(day, tariff.sell)
    )
    for name in ("load", "pv"):
        keys |= {name: given[name].p50, f"{name}_forecast": given[name]}
    draws = (given[f"water_heaters[{index}]"] for index in range(len(block.water_heaters)))
    keys["water_heaters"] = tuple(
        heater.model_copy(update={"demand": draw.p50, "demand_forecast": draw})
        for heater, draw in zip(block.water_heaters, draws, strict=True)
    )
    return block.model_copy(update=keys)


def _quantiles(day: TimeGrid, forecast: Forecast) -> Quantiles:
    low, median, high = (by_local_time(day, values) for values in forecast)
    return Quantiles(p10=low, p50=median, p90=high)


def by_local_time(day: TimeGrid, values: Array) -> dict[str, float]:
    """A table of the values by local time. An hour that repeats takes its second values."""
    times = (f"{local(start, day.timezone):%H:%M}" for start in day.edges[:-1])
    return dict(zip(times, (np.round(values, 6) + 0.0).tolist(), strict=True))
