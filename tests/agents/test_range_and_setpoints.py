from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

from gridflock.agents.home_io import HomeReading
from gridflock.agents.planning.planner import Planner
from gridflock.agents.range_and_setpoints import RangeCalculator
from tests.agents.planning.random_homes import Dice, random_problem
from tests.simulation.reference.small_days import IDEAL, home

SECONDS, HOURS = 300, 1 / 12
TANK, HEATER = {"power_kw": 2, "capacity_kwh": 4, "loss_per_hour": 0}, "water_heaters[0]"


def planned(problem, **powers_kw):
    """The plan in which each device runs at one power all day."""
    names, steps = problem.home.equipment, problem.grid.steps
    return problem.simulate([{name: np.full(steps, powers_kw.get(name, 0.0)) for name in names}])


def feasible_range(problem, plan=None, *, load, pv=0.0, draw=0.0, at=0, levels=None, **options):
    reading = HomeReading({"load": load, "pv": pv, HEATER: draw}, problem.levels | (levels or {}))
    calculator = RangeCalculator(problem.home, SECONDS)
    return calculator.feasible_range(at, reading, plan or planned(problem), **options)


def range_by_the_paper(settings, soc, planned_soc, committed_kw, load_kw, pv_kw):
    """(low, best, high) by the two-stage paper's equations 19 to 22, trying both binary values."""
    battery, found = settings.battery, []
    for charging in (0, 1):
        charge = cp.Variable(bounds=[0, battery.charge_kw * charging])
        discharge = cp.Variable(bounds=[0, battery.discharge_kw * (1 - charging)])
        curtail = cp.Variable(bounds=[0, pv_kw * settings.curtail])
        stored_kwh = (charge * battery.efficiency - discharge / battery.efficiency) * HOURS
        next_soc = soc + stored_kwh / battery.capacity_kwh
        constraints = [
            next_soc >= max(battery.soc_min, planned_soc - settings.soc_band),
            next_soc <= min(battery.soc_max, planned_soc + settings.soc_band),
        ]
        power = load_kw - pv_kw + curtail + charge - discharge
        points = []
        for objective in power, cp.abs(power - committed_kw), -power:
            if cp.Problem(cp.Minimize(objective), constraints).solve(cp.HIGHS) == np.inf:
                break
            points.append(float(power.value))
        found += points
    best = min(found, key=lambda kw: abs(kw - committed_kw))
    room_kw = settings.realtime_willingness * abs(best)
    return max(min(found), best - room_kw), best, min(max(found), best + room_kw)


@pytest.mark.parametrize("seed", range(20))
def test_declared_range_solves_the_papers_problems(seed):
    dice = Dice(seed)
    battery = {"capacity_kwh": dice.between(2, 10), "charge_kw": 5, "discharge_kw": 4}
    battery |= {"soc_start": dice.one_of(0.13, 0.5, 0.97), "efficiency": 0.9, "reserve": 0.03}
    keys = {"curtail": dice.chance(0.5), "realtime_willingness": dice.one_of(np.inf, np.inf, 0.5)}
    day = home([2], pv=1, minutes=30, battery=battery, soc_band=dice.one_of(0.02, 0.1), **keys)
    plan = planned(day, battery=dice.between(0, 1) * np.sign(0.6 - battery["soc_start"]))
    now, then = np.interp([600, 900], [0, 1800], plan.levels["battery"])
    soc = float(np.clip(now + dice.between(-1, 1) * day.home.soc_band, 0.1, 1))
    load_kw, pv_kw = dice.between(0, 7), dice.between(0, 7)

    declared = feasible_range(day, plan, load=load_kw, pv=pv_kw, at=600, levels={"battery": soc})
    expected = range_by_the_paper(day.home, soc, then, plan.grid_kw[0], load_kw, pv_kw)
    assert (declared.low, declared.best, declared.high) == approx(expected, abs=1e-5)


@pytest.mark.parametrize("seed", range(16))
def test_any_home_keeps_its_limits_through_a_day_of_extreme_references(seed):
    problem = random_problem(seed, awkward=seed % 2, minutes=240)
    plan, settings, rng = Planner(problem).own, problem.home, np.random.default_rng(seed)
    calculator, devices, levels = RangeCalculator(settings, 900), settings.equipment, problem.levels
    for at in range(plan.grid.start, plan.grid.end, 900):
        step = plan.grid.index(at)
        given = {name: kw[step] * rng.uniform(0, 2) for name, kw in plan.given_kw.items()}
        declared = calculator.feasible_range(at, HomeReading(given, levels), plan)
        grid_kw = declared.reference(rng.choice([-1e3, 0, 1e3, rng.normal()]))
        powers = declared.setpoints(grid_kw)
        assert given["load"] - given["pv"] + sum(powers.values()) == approx(grid_kw)

        limits = {n: d.limits(levels[n], given.get(n, 0), 0.25) for n, d in devices.items()}
        assert all(low - 1e-9 <= powers[n] <= high + 1e-9 for n, (low, high) in limits.items())
        output_kw = given["pv"] - powers["pv"] - powers.get("battery", 0)
        assert abs(output_kw) <= settings.inverter_kw + 1e-9
        if grid_kw < -settings.export_limit_kw - 1e-9:
            assert powers == approx({name: high for name, (_, high) in limits.items()})
        if grid_kw > settings.import_limit_kw + 1e-9 and output_kw < settings.inverter_kw - 1e-9:
            assert powers == approx({name: low for name, (low, _) in limits.items()})
        levels = {
            n: d.advance(levels[n], powers[n], given.get(n, 0), 0.25) for n, d in devices.items()
        }
        assert all(-1e-9 <= level <= 1 + 1e-9 for level in levels.values())


def test_battery_moves_first_then_the_heater_and_curtailment_last():
    day = home([1], pv=4, curtail=True, battery=IDEAL, water_heaters=[TANK])
    declared = feasible_range(day, load=1, pv=4)
    assert declared.setpoints(-3 + 4) == approx({"battery": 4, HEATER: 0, "pv": 0})
    assert declared.setpoints(-3 + 6) == approx({"battery": 5, HEATER: 1, "pv": 0})
    assert declared.setpoints(-3 + 8) == approx({"battery": 5, HEATER: 2, "pv": 1})


def test_curtailment_is_lifted_before_the_battery_discharges():
    day = home([1], pv=4, curtail=True, battery=IDEAL)
    declared = feasible_range(day, planned(day, pv=3.0), load=5, pv=4)
    assert declared.setpoints(declared.best) == approx({"battery": -1, "pv": 0})


def test_only_the_connection_limits_take_a_battery_out_of_its_band():
    def best_kw(**keys):
        return feasible_range(
            home([1], battery=IDEAL, **keys), load=5, levels={"battery": 0.4}
        ).best

    assert best_kw() == approx(5)
    assert best_kw(import_limit_kw=3) == approx(3)


def test_real_time_may_use_the_reserve():
    battery = IDEAL | {"soc_min": 0.1, "reserve": 0.1, "soc_start": 0.2}
    assert feasible_range(home([1], battery=battery), load=4).best == approx(1)


def test_no_reference_leaves_a_tank_behind_its_plan_or_under_level_min():
    day = home([1], draw=1, water_heaters=[TANK | {"level_min": 0.3}])
    assert feasible_range(day, planned(day, **{HEATER: 1.0}), load=1, draw=1.5).low == approx(2.5)
    emptying = replace(day, levels=day.levels | {HEATER: 0.3})
    assert feasible_range(emptying, load=1, draw=1).low == approx(2)


def test_import_limit_drains_the_battery_before_it_lets_the_water_run_cold():
    tank = TANK | {"level_start": 0}
    day = home([1], import_limit_kw=1, soc_band=0, battery=IDEAL, water_heaters=[tank])
    declared = feasible_range(day, load=1, draw=2)
    assert declared.setpoints(declared.best) == approx({"battery": -2, HEATER: 2, "pv": 0})


def test_inverter_passes_pv_first_unless_the_plan_curtails_it_to_discharge():
    day = home([0], pv=4, curtail=True, inverter_kw=5, battery=IDEAL)
    declared = feasible_range(day, planned(day, battery=-1.0), load=0, pv=4.5)
    assert declared.setpoints(declared.low) == approx({"battery": -0.5, "pv": 0})
    declared = feasible_range(day, planned(day, battery=-3.0, pv=2.0), load=0, pv=4)
    assert declared.setpoints(declared.best) == approx({"battery": -3, "pv": 2})


def test_with_no_correction_the_devices_keep_to_their_plan():
    day = home([1], pv=4, curtail=True, battery=IDEAL)
    declared = feasible_range(day, planned(day, battery=1.0, pv=2.0), load=3, pv=1.5, correct=False)
    assert (declared.low, declared.high) == approx((4, 4))
    assert declared.setpoints(declared.best) == approx({"battery": 1, "pv": 1.5})


def test_home_that_does_not_coordinate_corrects_only_itself():
    declared = feasible_range(home([1], battery=IDEAL, coordinated=False), load=3)
    assert (declared.low, declared.best, declared.high) == approx((1, 1, 1))


def test_battery_far_from_its_band_closes_the_gap_over_the_rest_of_the_day():
    declared = feasible_range(home([1] * 10, battery=IDEAL), load=1, levels={"battery": 0.1})
    assert declared.low == approx(1 + 3 / 10)


def test_last_hour_keeps_the_battery_within_the_band_of_tomorrows_plan_too():
    day = home([1], battery=IDEAL)
    tomorrow = planned(replace(day, levels=day.levels | {"battery": 0.6}))
    assert feasible_range(day, load=1, tomorrow=tomorrow).low == approx(1)
