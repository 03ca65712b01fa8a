"""Checks a home's limits from its settings alone, independently of the code under test."""

import numpy as np

from gridflock.agents.planning.plan import Plan
from gridflock.series.time_grid import Array
from gridflock.simulation.home_data import HomeData

_TOLERANCE = 1e-4


class InvariantViolation(Exception):
    """An invariant does not hold. The text begins with its name."""


def require(holds: object, invariant: str, detail: str) -> None:
    if not holds:
        raise InvariantViolation(f"{invariant}: {detail}")


def check_devices(home: HomeData, day: Plan) -> None:
    """Check the powers and levels of a plan, or of an actual day, against the devices' limits."""

    def within(what: str, values: Array, low: float, high: Array | float) -> None:
        inside = (values >= low - _TOLERANCE) & (values <= high + _TOLERANCE)
        require(inside.all(), "device limits", f"{home.name}'s {what} reaches {values[~inside]}")

    settings = home.settings
    within("curtailment", day.powers_kw["pv"], 0, day.given_kw["pv"] * settings.curtail)
    for name, battery in settings.batteries.items():
        max_kw = battery.max_discharge_kw, battery.max_charge_kw
        within("battery power", day.powers_kw[name], -max_kw[0], max_kw[1])
        within("state of charge", day.levels[name], battery.soc_min, battery.soc_max)
    for index, heater in enumerate(settings.water_heaters):
        within("heater", day.powers_kw[f"water_heaters[{index}]"], 0, heater.power_kw)
        within("tank", day.levels[f"water_heaters[{index}]"], 0, 1)


def check_cap(home: HomeData, offer: Plan, own: Plan) -> None:
    """Check that an offer costs no more than the cap. Assumes no wear."""
    buy, sell = home.buy.over(own.grid), home.sell.over(own.grid)

    def bill(plan: Plan) -> float:
        kw = np.array(plan.scenarios_kw)
        return float((np.where(kw > 0, buy, sell) * kw).sum(axis=1).mean()) * own.grid.hours

    cost, alone = bill(offer), bill(own)
    cap = alone + (home.settings.willingness or 0.0) * abs(alone) + home.settings.allowance
    require(
        cost <= cap + _TOLERANCE, "cap", f"{home.name} offers {cost:.4f} above its cap {cap:.4f}"
    )
