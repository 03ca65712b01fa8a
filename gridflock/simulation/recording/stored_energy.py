"""The value of stored energy where `HomeDay` has none: at market prices, and in the optimum."""

from collections.abc import Mapping

from gridflock.agents.devices.installed import advance_all
from gridflock.agents.planning.plan import Plan
from gridflock.agents.planning.problem import Problem
from gridflock.agents.settings import HomeSettings
from gridflock.series.time_grid import Array
from gridflock.simulation.recording.community_day import CommunityDay


def kwh_price(prices: Array) -> float:
    """The day's lowest price. Stored energy can always be left unused, so it is never negative."""
    return max(float(prices.min()), 0.0)


def market_values(day: CommunityDay, settings: Mapping[str, HomeSettings]) -> dict[str, float]:
    """Each case's change of stored energy at the market's price. Empty with no market."""
    if day.prices is None:
        return {}
    homes, price = [settings[name] for name in day.homes], kwh_price(day.prices.energy)
    return {case: price * sum(map(_change_kwh, homes, plans)) for case, plans in day.cases.items()}


def optimum_change_kwh(problem: Problem, device_kw: Mapping[str, Array]) -> float:
    """One home's change of stored energy in the central optimum's median scenario."""
    home, median, levels = problem.home, len(problem.scenarios) // 2, dict(problem.levels)
    devices = {name: home.installed[name] for name in device_kw}
    for step in range(problem.grid.steps):
        powers_kw = {name: kw.item(median, step) for name, kw in device_kw.items()}
        given = {key: values.item(step) for key, values in problem.scenarios[median].items()}
        levels |= advance_all(devices, powers_kw, given, levels, problem.grid.hours)
    # The central model returns no tank's power, but it ends each tank at a given level.
    for number, heater in enumerate(home.water_heaters):
        name = f"water_heaters[{number}]"
        levels[name] = (problem.end_levels or {}).get(name, heater.level_start)
    return home.stored_kwh(levels) - home.stored_kwh(problem.levels)


def _change_kwh(home: HomeSettings, plan: Plan) -> float:
    return home.stored_kwh({key: float(path[-1] - path[0]) for key, path in plan.levels.items()})
