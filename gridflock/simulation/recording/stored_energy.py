"""The value of stored energy where `HomeDay` has none: at market prices, and in the optimum."""

from collections.abc import Mapping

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


def optimum_change_kwh(problem: Problem, levels: Mapping[str, float], battery_kw: Array) -> float:
    """One home's change of stored energy in the central optimum, from `levels` on."""
    devices = problem.home.equipment
    # The central model ends each tank at its first level, and returns only the battery's power.
    ends = {name: device.first_level for name, device in devices.items()}
    if battery := problem.home.batteries.get("battery"):
        ends["battery"] = levels["battery"]
        for power_kw in battery_kw[len(battery_kw) // 2].tolist():
            ends["battery"] = battery.advance(ends["battery"], power_kw, 0.0, problem.grid.hours)
    return sum(device.storage_kwh * (ends[name] - levels[name]) for name, device in devices.items())


def _change_kwh(home: HomeSettings, plan: Plan) -> float:
    return home.stored_kwh({key: float(path[-1] - path[0]) for key, path in plan.levels.items()})
