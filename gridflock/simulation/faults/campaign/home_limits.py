"""What a home may do, worked out from its settings alone and not by the code under test."""

import numpy as np

from gridflock.agents.planning.plan import Plan
from gridflock.series.time_grid import Array
from gridflock.simulation.home_data import HomeData

_SLACK = 1e-4


class InvariantViolation(Exception):
    """An invariant does not hold. The text begins with its name."""


def require(holds: object, invariant: str, detail: str) -> None:
    if not holds:
        raise InvariantViolation(f"{invariant}: {detail}")


def check_devices(home: HomeData, day: Plan) -> None:
    """Of a plan, or of what happened."""

    def within(what: str, values: Array, least: float, most: Array | float) -> None:
        inside = (values >= least - _SLACK) & (values <= most + _SLACK)
        require(inside.all(), "device limits", f"{home.name}'s {what} reaches {values[~inside]}")

    settings = home.settings
    within("curtailment", day.powers_kw["pv"], 0, day.given_kw["pv"] * settings.curtail)
    if battery := settings.battery:
        most_kw = battery.most_discharge_kw, battery.most_charge_kw
        within("battery power", day.powers_kw["battery"], -most_kw[0], most_kw[1])
        within("state of charge", day.levels["battery"], battery.soc_min, battery.soc_max)
    for index, heater in enumerate(settings.water_heaters):
        within("heater", day.powers_kw[f"water_heaters[{index}]"], 0, heater.power_kw)
        within("tank", day.levels[f"water_heaters[{index}]"], 0, 1)


def check_cap(home: HomeData, offer: Plan, own: Plan) -> None:
    """For a home without wear or an allowance, whose cost is its bill."""
    buy, sell = home.buy.over(own.grid), home.sell.over(own.grid)

    def bill(plan: Plan) -> float:
        kw = np.array(plan.scenarios_kw)
        return float((np.where(kw > 0, buy, sell) * kw).sum(axis=1).mean()) * own.grid.hours

    cost, alone = bill(offer), bill(own)
    cap = alone + (home.settings.willingness or 0.0) * abs(alone)
    require(cost <= cap + _SLACK, "cap", f"{home.name} offers {cost:.4f} above its cap {cap:.4f}")
