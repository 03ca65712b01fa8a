"""Seeded random homes, and checks that every plan for one must pass."""

import re
from datetime import date

import numpy as np
from numpy.testing import assert_allclose

from gridflock.agents.planning.problem import Problem, Tariff
from gridflock.agents.settings import HomeSettings
from gridflock.series.time_grid import TimeGrid

TOLERANCE = 2e-3
"""A limit that is exceeded by more than this must be in a warning."""


class Dice:
    """Seeded random choices."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def chance(self, share):
        return bool(self.rng.random() < share)

    def between(self, low, high):
        return round(float(self.rng.uniform(low, high)), 3)

    def one_of(self, *options):
        return options[self.rng.integers(len(options))]

    def some(self, share, **keys):
        return {key: value for key, value in keys.items() if self.chance(share)}


def random_settings(dice, awkward, size=1):
    """Keys of a `[[homes]]` block. The limits of an `awkward` home tend to conflict."""
    keys = {
        "curtail": dice.chance(0.5),
        "willingness": dice.one_of(0.0, 0.1, 0.1, 1.0, np.inf),
        "allowance": dice.one_of(0.0, 0.2),
        "soc_band": dice.one_of(0.02, 0.1, 0.3),
        "water_heaters": [_heater(dice, awkward, size) for _ in range(dice.one_of(0, 0, 1, 2))],
    } | dice.some(
        0.4,
        import_limit_kw=size * (dice.between(0, 3) if awkward else dice.between(7, 9)),
        export_limit_kw=size * (dice.one_of(0, 0.5, 2) if awkward else dice.between(4, 7)),
        inverter_kw=size * dice.between(2, 6),
    )
    if dice.chance(0.85):
        keys["battery"] = _battery(dice, awkward, size)
    return keys


def _battery(dice, awkward, size):
    keys = {
        "capacity_kwh": size * dice.between(2, 15),
        "charge_kw": size * dice.between(1, 5),
        "discharge_kw": size * dice.between(1, 5),
        "efficiency": dice.one_of(1, 0.95, 0.95, 0.8),
        "soc_min": dice.between(0, 0.25),
        "soc_max": dice.between(0.75, 1),
        "soc_start": dice.between(0.4, 0.6),
    } | dice.some(
        0.3,
        soc_end=dice.one_of("free", dice.between(0.4, 0.6)),
        reserve=dice.between(0, 0.15),
        ramp_kw_per_hour=size * dice.between(0.3, 2),
        wear={"price_per_kwh": dice.between(50, 500), "exponent": dice.one_of(1, 1.759, 2.5)},
    )
    if awkward:
        keys |= dice.some(0.5, soc_start=dice.one_of(0, 1, dice.between(0, 1)))
        keys |= dice.some(0.3, soc_end=dice.between(0, 1))
        keys |= dice.some(0.15, charge_kw=size * dice.one_of(0, 0.1), discharge_kw=0.1 * size)
        keys |= dice.some(0.05, ramp_kw_per_hour=0)
    return keys


def _heater(dice, awkward, size):
    start = dice.one_of(0, 0.5, 1) if awkward else dice.between(0.3, 0.7)
    return {
        "power_kw": size * dice.between(0.2 if awkward else 1.5, 2),
        "capacity_kwh": size * dice.between(1 if awkward else 3, 8),
        "loss_per_hour": dice.one_of(0, 0.005, 0.03),
        "level_start": start,
        "level_min": start * dice.one_of(0, 0, 0.5, 1),
        "flexible": dice.chance(0.75),
    }


def random_problem(seed, *, awkward, minutes=None, **keys):
    dice = Dice(seed)
    size = dice.one_of(1, 1, 1, 0.1, 50)
    home = HomeSettings.model_validate(random_settings(dice, awkward, size) | keys)
    grid = TimeGrid.for_day(date(2026, 6, 1), "UTC", minutes or dice.one_of(60, 120, 120, 240))
    rng, steps = dice.rng, grid.steps
    sun = np.sin((np.arange(steps) + 0.5) / steps * 2 * np.pi - np.pi / 2).clip(0)
    given = {
        "load": size * rng.uniform(0.1, 2.5, steps),
        "pv": size * dice.one_of(0, 2, 4) * sun * rng.uniform(0.5, 1, steps),
    }
    levels = {name: device.first_level for name, device in home.equipment.items()}
    for index in range(len(home.water_heaters)):
        draws = rng.uniform(0, 5 if awkward else 1.2, steps) * (rng.random(steps) < 0.3)
        given[f"water_heaters[{index}]"] = size * draws
        if awkward:
            levels[f"water_heaters[{index}]"] = dice.between(0, 1)
    powers = dice.some(0.3 * awkward, battery=size * dice.between(-3, 3))
    return Problem(home, grid, (given,), _tariff(dice, steps), levels, powers)


def _tariff(dice, steps):
    spot, flat = dice.rng.uniform(-0.1, 0.3, steps), np.ones(steps)
    zones = np.where(np.arange(steps) < steps / 4, 0.14, 0.2)
    return Tariff(
        *dice.one_of(
            (zones, 0.1 * flat),
            (zones, 0 * flat),
            (spot + 0.15, spot),
            (spot, spot),
            (0 * flat, 0 * flat),
            (-0.1 * flat, -0.1 * flat),
            (zones, spot),
            (0.2 * flat, 0.4 * flat),
        )
    )


def random_call(seed, problem):
    """A multiplier, a consensus and a rho, as a coordinator might send."""
    dice, load_kw = Dice(seed), problem.scenarios[0]["load"]
    shape = len(problem.scenarios), len(load_kw)
    rho, size = dice.one_of(0.01, 1, 1, 100), load_kw.mean()
    return rho * size * dice.rng.normal(-1, 2, shape), size * dice.rng.normal(0, 1, shape), rho


def warned_steps(plan, *words):
    """The steps named by the warnings that have all these words."""
    starts = plan.grid.hours * np.arange(plan.grid.steps)
    named = np.zeros(plan.grid.steps, dtype=bool)
    for warning in plan.warnings:
        if all(word in warning for word in words):
            for h, m, end_h, end_m in re.findall(r"(\d\d):(\d\d) to (\d\d):(\d\d)", warning):
                named |= (starts >= int(h) + int(m) / 60) & (starts < int(end_h) + int(end_m) / 60)
    return named


def assert_holds_or_warns(plan, excess, *words):
    unwarned = (excess > TOLERANCE) & ~warned_steps(plan, *words)
    assert not unwarned.any(), f"{words} gave way silently by {excess[unwarned].max()}"


def check_plan(problem, plan):
    """Recompute the physics, and check that each limit holds or has a warning with its hours."""
    home, given, powers = problem.home, problem.scenarios[0], plan.powers_kw
    assert_allclose(plan.grid_kw, given["load"] - given["pv"] + sum(powers.values()), atol=1e-9)
    assert (powers["pv"] >= 0).all() and (powers["pv"] <= given["pv"]).all()
    if not home.curtail:
        assert_allclose(powers["pv"], (given["pv"] - home.inverter_kw).clip(0))
    discharge_kw = (-powers.get("battery", 0 * plan.grid_kw)).clip(0)
    assert (given["pv"] - powers["pv"] + discharge_kw <= home.inverter_kw + TOLERANCE).all()
    for key, power_kw in ("import_limit_kw", plan.grid_kw), ("export_limit_kw", -plan.grid_kw):
        excess_kw = power_kw - getattr(home, key)
        assert_holds_or_warns(plan, excess_kw, f"passes {key}")
        assert (excess_kw[warned_steps(plan, f"passes {key}")] > 0).all(), "a false alarm"
    bought_kw, sold_kw = plan.grid_kw.clip(0), (-plan.grid_kw).clip(0)
    bill = (problem.tariff.buy @ bought_kw - problem.tariff.sell @ sold_kw) * plan.grid.hours
    assert_allclose(plan.cost - plan.wear_cost, bill, atol=1e-9)
    if home.battery:
        _check_battery(home.battery, problem, plan)
    for index, heater in enumerate(home.water_heaters):
        _check_heater(f"water_heaters[{index}]", heater, problem, plan)


def _check_battery(battery, problem, plan):
    power_kw, soc, hours = plan.powers_kw["battery"], plan.levels["battery"], plan.grid.hours
    assert ((power_kw >= -battery.max_discharge_kw) & (power_kw <= battery.max_charge_kw)).all()
    # A step that both charged and discharged would lose more than its net power explains.
    stored_kw = np.where(power_kw > 0, power_kw * battery.efficiency, power_kw / battery.efficiency)
    assert_allclose(np.diff(soc), stored_kw * hours / battery.capacity_kwh, atol=1e-4)
    assert soc[0] == problem.levels["battery"]

    for key, outside in ("soc_min", battery.soc_min - soc), ("soc_max", soc - battery.soc_max):
        assert_holds_or_warns(plan, outside[1:], key)
        assert (np.diff(outside.clip(0)) < 1e-4).all(), f"it went further past {key}"
    lowest, highest = battery.soc_min + battery.reserve, battery.soc_max - battery.reserve
    in_reserve = np.maximum(lowest - soc, soc - highest)
    settled = (hours * np.arange(1, len(soc)) >= 4) | (in_reserve[0] <= 0)
    assert_holds_or_warns(plan, in_reserve[1:] * settled * (battery.reserve > 0), "reserve")
    if battery.soc_end != "free":
        wanted = battery.soc_end
        wanted = np.clip(battery.soc_start, lowest, highest) if wanted is None else wanted
        assert_holds_or_warns(plan, _at_the_end(plan, abs(soc[-1] - wanted)), "soc_end")
    change_kw = np.diff(power_kw, prepend=problem.powers.get("battery", power_kw[0]))
    assert_holds_or_warns(
        plan, abs(change_kw) - battery.ramp_kw_per_hour * hours, "ramp_kw_per_hour"
    )


def _check_heater(name, heater, problem, plan):
    heat_kw, level, hours = plan.powers_kw[name], plan.levels[name], plan.grid.hours
    assert heat_kw.min() >= 0 and heat_kw.max() <= heater.power_kw
    assert level.min() >= 0 and level.max() <= 1 + 1e-9
    tank_kwh = level * heater.capacity_kwh
    left_kwh = tank_kwh[:-1] * (1 - heater.loss_per_hour * hours)
    left_kwh += (heat_kw - problem.scenarios[0][name]) * hours
    assert_allclose(tank_kwh[1:], left_kwh.clip(0), atol=1e-9)
    assert_holds_or_warns(plan, -left_kwh / hours, name, "unserved")
    if heater.flexible:
        missed = abs(level[-1] - heater.level_start)
        assert_holds_or_warns(plan, _at_the_end(plan, missed), name, "misses level_start")


def _at_the_end(plan, amount):
    return np.append(np.zeros(plan.grid.steps - 1), amount)
