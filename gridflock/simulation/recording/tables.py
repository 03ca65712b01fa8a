"""One day's rows of each result table. docs/results.md is the reference."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridflock.agents.devices.battery import Battery
from gridflock.agents.devices.declarations import Column
from gridflock.agents.devices.wear import cycles_in
from gridflock.agents.planning.plan import Plan
from gridflock.agents.settings import HomeSettings
from gridflock.coordinator.objectives.objective import RoundStats
from gridflock.results.format import (
    COST_PREFIXES,
    DEPTH_COLUMNS,
    LEVEL_COLUMNS,
    POWER_COLUMNS,
    VOLTAGE_CASES,
)
from gridflock.series.time_grid import Array, TimeGrid, local
from gridflock.simulation.recording.community_day import CommunityDay

Columns = dict[str, Any]
"""Arrays or lists of one length. NaN is an empty cell."""
_FIXED_COLUMNS = (*POWER_COLUMNS, *LEVEL_COLUMNS)


def home_columns(home: HomeSettings, plan: Plan) -> dict[str, Array]:
    """One home's columns of `plan.csv` or `actual.csv`, combined over its devices."""
    columns = {
        "load_kw": plan.given_kw["load"],
        "pv_kw": plan.given_kw["pv"],
        "grid_kw": plan.grid_kw,
    }
    found: dict[str, list[tuple[Array, float | None]]] = {}
    for name, each in home.installed.items():
        declared, paths = each.device.declare_columns(), (plan.levels, plan.given_kw)
        for column, values in each.columns(plan.powers_kw[name], *paths, plan.grid.hours).items():
            weight = declared[column].weight if column in declared else None
            found.setdefault(column, []).append((values, weight))
    for column, parts in found.items():
        total = columns.get(column, np.zeros(plan.grid.steps))
        weights = sum(weight or 0.0 for _, weight in parts)
        shares = (values * (weight / weights) if weight else values for values, weight in parts)
        columns[column] = sum(shares, total)
    return columns


def declared_columns(homes: Iterable[HomeSettings]) -> dict[str, Column]:
    devices = (device for home in homes for device in home.equipment.values())
    return {name: column for each in devices for name, column in each.declare_columns().items()}


def by_step(grid: TimeGrid, homes: Mapping[str, Mapping[str, Array]]) -> Columns:
    """A row for each home and step. A home without a device has 0 kW of it, and no level."""
    names = dict.fromkeys(
        [*_FIXED_COLUMNS, *(name for columns in homes.values() for name in columns)]
    )
    table: Columns = {
        "time": np.repeat(_times(grid), len(homes)),
        "home": np.tile(np.array(list(homes), dtype=object), grid.steps),
    }
    for name in names:
        absent = np.full(grid.steps, 0.0 if name.endswith("_kw") else np.nan)
        table[name] = np.array([columns.get(name, absent) for columns in homes.values()]).T.ravel()
    return table


def community(day: CommunityDay) -> Columns:
    empty = np.full(day.control.steps, np.nan)
    return {
        "time": _times(day.control),
        "committed_kw": day.committed_kw,
        "actual_kw": day.totals_kw.get("actual", empty),
        "planned_kw": day.totals_kw["coordinated"],
        "no_control_kw": day.totals_kw["no_control"],
        "alone_kw": day.totals_kw["alone"],
        "self_flattened_kw": day.totals_kw.get("self_flattened", empty),
        "none_kw": day.modes_kw.get("none", empty),
        "individual_kw": day.modes_kw.get("individual", empty),
        "low_kw": day.dispatched("low_kw") + day.uncounted_kw,
        "high_kw": day.dispatched("high_kw") + day.uncounted_kw,
        "uncounted_kw": day.uncounted_kw,
        "homes_heard": day.dispatched("heard"),
        "self_use_kw": day.totals_kw.get("self_use", empty),
        "alone_actual_kw": day.totals_kw.get("alone_actual", empty),
        "day_ahead_kw": day.totals_kw[day.day_ahead_case],
    }


def transformer_limits(day: CommunityDay, keys: Iterable[str]) -> Columns:
    """The columns of `community.csv` for the limits that vary in time."""
    bounds = day.limits.transformer.over(day.control)._asdict()
    return {key: np.where(np.isfinite(bounds[key]), bounds[key], np.nan) for key in keys}


def voltages(day: CommunityDay) -> Columns:
    """The columns of `community.csv` that a feeder adds."""
    if day.limits.feeder is None:
        return {}
    extremes = {"max_volts": np.max, "min_volts": np.min}
    extremes |= {"loading": np.max} if day.limits.feeder.flow.rated else {}
    columns = {}
    for case in VOLTAGE_CASES:
        for key, extreme in extremes.items():
            flow = day.flows.get(case)
            values = extreme(getattr(flow, key), axis=1) if flow else np.array([np.nan])
            columns[f"{COST_PREFIXES[case]}_{key}"] = day.by_control_step(values)
    return columns


def home_volts(day: CommunityDay, **cases: str) -> Columns:
    """For each keyword, a column with that case's voltages in the rows of `by_step`."""
    if day.limits.feeder is None:
        return {}
    order = [day.limits.feeder.columns[home] for home in day.homes]
    return {name: day.flows[case].volts[:, order].ravel() for name, case in cases.items()}


def costs(day: CommunityDay, allowed: Array) -> Columns:
    """`allowed` is what each home allowed itself to pay over its shadow."""
    homes, empty = day.homes.values(), np.full(len(day.homes), np.nan)
    cases = {prefix: case for case, prefix in COST_PREFIXES.items()}
    cases["day_ahead"] = day.day_ahead_case

    def column(of_case: Callable[[str], Array], prefix: str) -> Array:
        return of_case(cases[prefix]) if cases[prefix] in day.cases else empty

    return {
        **_keys(day, day.homes),
        "alone_cost": column(day.costs, "alone"),
        "planned_cost": column(day.costs, "planned"),
        "actual_cost": column(day.costs, "actual"),
        "wear_cost": [home.actual.wear_cost if home.actual else np.nan for home in homes],
        "planned_wear_cost": [home.plan.wear_cost for home in homes],
        "cap_cost": [home.cap if home.cap < np.inf else np.nan for home in homes],
        "no_control_cost": column(day.costs, "no_control"),
        "self_use_cost": column(day.costs, "self_use"),
        "alone_actual_cost": column(day.costs, "alone_actual"),
        "day_ahead_cost": column(day.costs, "day_ahead"),
        "allowed_cost": allowed,
        **{f"{prefix}_stored_value": column(day.stored_values, prefix) for prefix in cases},
    }


def rounds(day: CommunityDay) -> Columns:
    result = day.commitment.result if day.commitment else None
    stats = result.rounds if result else ()
    return {
        "day": [str(day.grid.day)] * len(stats),
        **{name: [getattr(each, name) for each in stats] for name in RoundStats.model_fields},
        "committed": [result is not None and each.round == result.chosen for each in stats],
    }


def wear(day: CommunityDay, settings: Mapping[str, HomeSettings]) -> Columns:
    """Each home's battery cycles on the actual day, or on the planned day under `--plan-only`.

    Several batteries count by their capacity, and their costs add up.
    """
    rows, years = {}, (day.grid.end - day.grid.start) / 86400 / 365.25
    for name, home in day.homes.items():
        if batteries := settings[name].batteries:
            levels = (home.actual or home.plan).levels
            capacities = np.array([battery.capacity_kwh for battery in batteries.values()])
            figures = [_cycles(battery, levels[key]) for key, battery in batteries.items()]
            *cycles, used = (capacities / capacities.sum()) @ np.array(figures)
            cost = sum(battery.wear_cost(levels[key]) for key, battery in batteries.items())
            rows[name] = [*cycles, cost, used, years / used if used > 1e-12 else np.nan]
    names = [*DEPTH_COLUMNS, "full_cycles", "wear_cost", "life_used", "life_years"]
    values = np.reshape(list(rows.values()), (-1, len(names))).T
    return {**_keys(day, rows), **dict(zip(names, values, strict=True))}


def _cycles(battery: Battery, levels: Array) -> list[float]:
    """The cycles by depth, the full cycles, and the share of its life that they use."""
    depths, counts = np.reshape(cycles_in(levels), (-1, 2)).T
    # Noise in a solver's last digits does not count as a cycle.
    counts = counts * (depths > 1e-4)
    used = battery.wear.life_used(levels) if battery.wear else np.nan
    return [*np.histogram(depths.clip(0, 1), 10, (0, 1), weights=counts)[0], depths @ counts, used]


def bid(day: CommunityDay) -> Columns:
    expected, actual = day.objective.prices, day.prices
    assert expected is not None and actual is not None
    scenarios_kw = day.scenarios_kw(day.day_ahead_case)
    actual_kw = day.totals_kw.get("actual", np.full(day.control.steps, np.nan))
    return {
        "time": _times(day.grid),
        "bid_kw": day.by_plan_step(day.committed_kw),
        "actual_kw": day.by_plan_step(actual_kw),
        "scenario_low_kw": scenarios_kw.min(axis=0),
        "scenario_high_kw": scenarios_kw.max(axis=0),
        "price": actual.energy,
        "forecast_price": expected.energy,
        "shortfall_price": actual.shortfall,
        "surplus_price": actual.surplus,
    }


def _keys(day: CommunityDay, homes: Iterable[str]) -> Columns:
    names = list(homes)
    return {"day": [str(day.grid.day)] * len(names), "home": names}


def _times(grid: TimeGrid) -> NDArray[np.object_]:
    stamps = [local(start, grid.timezone).isoformat() for start in grid.edges[:-1]]
    return np.array(stamps, dtype=object)
