"""Checks a home's limits from its settings alone, independently of the code under test."""

from calendar import monthrange

import numpy as np

from gridflock.agents.devices.battery import Battery
from gridflock.agents.planning.plan import Plan
from gridflock.series.time_grid import Array
from gridflock.simulation.faults.campaign.violation import (
    TOLERANCE,
    InvariantViolation,
    require,
    require_in_every_step,
)
from gridflock.simulation.home_data import HomeData

__all__ = ["InvariantViolation", "check_cap", "check_devices", "require"]

_TAPER_SUBSTEPS = 200
_TAPER_TOLERANCE_KW = 0.01


def check_devices(home: HomeData, day: Plan, *, actual: bool = False) -> None:
    """Check the powers and levels of a plan, or of an actual day, against the devices' limits."""

    def within(what: str, values: Array, low: float, high: Array | float) -> None:
        inside = (values >= low - TOLERANCE) & (values <= high + TOLERANCE)
        require_in_every_step(inside, "device limits", f"{home.name}'s {what} reaches", values)

    settings, pv_kw = home.settings, day.given_kw["pv"]
    clipped_kw = np.maximum(pv_kw - settings.inverter_kw, 0)
    within("curtailment", day.powers_kw["pv"], 0, pv_kw if settings.curtail else clipped_kw)
    for name, battery in settings.batteries.items():
        within(
            f"{name} power", day.powers_kw[name], -battery.max_discharge_kw, battery.max_charge_kw
        )
        within(f"{name} state of charge", day.levels[name], battery.soc_min, battery.soc_max)
        _check_battery(f"{home.name}'s {name}", battery, day.powers_kw[name], day.levels[name], day)
    if standby_kw := sum(battery.standby_kw for battery in settings.batteries.values()):
        within("standby", day.powers_kw["standby"], standby_kw, standby_kw)
    for index, heater in enumerate(settings.water_heaters):
        within("heater", day.powers_kw[f"water_heaters[{index}]"], 0, heater.power_kw)
        within("tank", day.levels[f"water_heaters[{index}]"], 0, 1)
    for index, car in enumerate(settings.evs):
        within("charger", day.powers_kw[f"evs[{index}]"], 0, car.power_kw)
    if settings.heat_pump:
        within("heat pump", day.powers_kw["heat_pump"], 0, settings.heat_pump.power_kw)
    _check_inverter(home, day)
    if actual:
        _check_stored_energy(home, day)
    _check_bans(home, day)


def _check_battery(who: str, battery: Battery, power_kw: Array, soc: Array, day: Plan) -> None:
    runs = (abs(power_kw) < TOLERANCE) | (abs(power_kw) > battery.min_kw - 10 * TOLERANCE)
    require_in_every_step(runs, "battery's least power", f"{who} runs at", power_kw)
    if isinstance(battery.charge_kw, dict):
        socs, limits_kw = zip(
            *sorted((float(k), kw) for k, kw in battery.charge_kw.items()), strict=True
        )
        soc_per_kw = day.grid.hours * battery.efficiency / battery.capacity_kwh
        fastest = soc[:-1]
        for _ in range(_TAPER_SUBSTEPS):
            fastest = fastest + np.interp(fastest, socs, limits_kw) * soc_per_kw / _TAPER_SUBSTEPS
        slower = power_kw <= (fastest - soc[:-1]) / soc_per_kw + _TAPER_TOLERANCE_KW
        require_in_every_step(slower, "taper", f"{who} charges at", power_kw)


def _check_stored_energy(home: HomeData, day: Plan) -> None:
    for name, battery in home.settings.batteries.items():
        power_kw, efficiency = day.powers_kw[name], battery.efficiency
        stored_kwh = power_kw * np.where(power_kw > 0, efficiency, 1 / efficiency) * day.grid.hours
        off_kwh = np.diff(day.levels[name]) * battery.capacity_kwh - stored_kwh
        detail = f"{home.name}'s {name} gains from nowhere"
        require_in_every_step(abs(off_kwh) < TOLERANCE, "battery's energy", detail, off_kwh)


def _batteries_kw(home: HomeData, day: Plan) -> Array:
    return sum((day.powers_kw[name] for name in home.settings.batteries), np.zeros(day.grid.steps))


def _check_inverter(home: HomeData, day: Plan) -> None:
    output_kw = day.given_kw["pv"] - day.powers_kw["pv"] - _batteries_kw(home, day)
    passes = abs(output_kw) <= home.settings.inverter_kw + TOLERANCE
    require_in_every_step(passes, "inverter", f"{home.name}'s inverter gives", output_kw)


def _check_bans(home: HomeData, day: Plan) -> None:
    settings, zeros = home.settings, np.zeros(day.grid.steps)
    batteries = [(each, day.powers_kw[name]) for name, each in settings.batteries.items()]
    rest_kw = day.grid_kw - _batteries_kw(home, day)
    # PV above the inverter's cap cannot reach the load, so it is spare even while the home imports.
    above_cap_kw = day.given_kw["pv"] - day.powers_kw["pv"].clip(settings.inverter_kw)
    spare_kw = np.maximum(-rest_kw, above_cap_kw)
    charge_kw = sum((kw.clip(0) for each, kw in batteries if not each.charge_from_grid), zeros)
    discharge_kw = sum(
        ((-kw).clip(0) for each, kw in batteries if not each.discharge_to_grid), zeros
    )
    for what, excess_kw in (
        ("charge from", charge_kw - spare_kw.clip(0)),
        ("discharge to", discharge_kw - rest_kw.clip(0)),
    ):
        detail = f"{home.name}'s batteries {what} the grid at"
        require_in_every_step(excess_kw <= 10 * TOLERANCE, "bans", detail, excess_kw)


def check_cap(home: HomeData, offer: Plan, own: Plan) -> None:
    """Check that an offer costs no more than the cap. Assumes no wear, and no earlier peak."""
    cost, alone = _bill(home, offer), _bill(home, own)
    cap = alone + (home.settings.willingness or 0.0) * abs(alone) + home.settings.allowance
    require(
        cost <= cap + TOLERANCE, "cap", f"{home.name} offers {cost:.4f} above its cap {cap:.4f}"
    )


def _bill(home: HomeData, plan: Plan) -> float:
    """The mean over the scenarios. A peak is that of a plan step."""
    grid, rules, kw = plan.grid, home.meter_rules, np.array(plan.scenarios_kw)
    netted = max(rules.netting_seconds // grid.step_seconds, 1) if rules else 1
    starts = np.arange(0, grid.steps, netted)
    buy, sell = (
        np.add.reduceat(price.over(grid), starts) / np.diff(starts, append=grid.steps)
        for price in (home.buy, home.sell)
    )
    net_kwh = np.add.reduceat(kw, starts, axis=1) * grid.hours
    bills = (np.where(net_kwh > 0, buy, sell) * net_kwh).sum(axis=1)
    if rules:
        days_in_month = monthrange(grid.day.year, grid.day.month)[1]
        bills += rules.peak_charge * kw.max(axis=1).clip(0) / days_in_month
    return float(bills.mean())
