"""Variants of a validated scenario, for any mix of home blocks and devices."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any

import numpy as np
from pydantic import BaseModel

from gridflock.agents.forecasting.forecast import Forecast
from gridflock.agents.forecasting.methods import ForecastSettings
from gridflock.agents.settings import TariffSettings
from gridflock.series.quantity import FileSource, Quantiles
from gridflock.series.time_grid import Array, TimeGrid, local
from gridflock.simulation.generated.street import draw_array
from gridflock.simulation.home_data import HomeData
from gridflock.simulation.neighbourhood import Neighbourhood
from gridflock.simulation.reference.paper_scope import beyond_papers, not_modelled
from gridflock.simulation.scenario import HomeBlock, Scenario
from gridflock.studies.experiment import Inapplicable

_PV_KEYS = "pv", "pv_kwp", "pv_forecast", "inverter_kw"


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
    feeder = neighbourhood.limits.feeder
    at = {home: (name,) for home, name in feeder.flow.connections.items()} if feeder else {}
    homes = tuple(
        block.model_copy(
            update={"ids": (home.name,), "count": None, "connections": at.get(home.name)}
        )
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


def has_pv(home: HomeBlock) -> bool:
    if home.pv is not None:
        return home.pv != 0
    return home.load is None if home.pv_kwp is None else home.pv_kwp > 0


def scale_pv(scenario: Scenario, multiple: float) -> Scenario:
    """Multiply each home's PV, its forecast and its inverter's cap."""
    homes = []
    for home in scenario.homes:
        keys = {key: _scaled(getattr(home, key), multiple) for key in _PV_KEYS}
        if home.load is None and home.pv is None and home.pv_kwp is None:
            keys["pv_kwp"] = multiple * draw_array(scenario.seed, home.ids[0]).kwp
        homes.append(home.model_copy(update=keys) if has_pv(home) else home)
    return vary(scenario, {"homes": tuple(homes)})


def _scaled(value: Any, multiple: float) -> Any:
    """A quantity, or a forecast of one, times a number."""
    if isinstance(value, FileSource | Quantiles):
        keys = ("scale", "offset") if isinstance(value, FileSource) else Quantiles.model_fields
        return value.model_copy(update={k: _scaled(getattr(value, k), multiple) for k in keys})
    if isinstance(value, dict):
        return {key: _scaled(each, multiple) for key, each in value.items()}
    if isinstance(value, tuple):
        return tuple(_scaled(each, multiple) for each in value)
    return None if value is None else multiple * value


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
