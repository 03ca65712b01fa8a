"""The network's limits in the central model and in `judge`, against worked sums."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest
from pytest import approx

import gridflock
from gridflock import reference
from gridflock.coordinator.limits.feeder import FeederLimits
from gridflock.coordinator.limits.network import NetworkLimits
from gridflock.feeder.settings import FeederSettings
from gridflock.reference import NoOptimum, judge, optimum
from tests.simulation.reference.resistive_lane import far_kw, far_volts, write_lane
from tests.simulation.reference.small_days import IDEAL, flatten, home, market

FREE = {"curtail": True, "willingness": inf, "buy": 0.3, "sell": 0.1}


def limits(*homes, **keys):
    return flatten(*homes, objective="limits", **keys)


@pytest.fixture
def on_lane(tmp_path):
    """Puts the first home of a day at the far end, and the second in the middle."""

    def place(day, **keys):
        settings = FeederSettings(file=write_lane(tmp_path), **keys)
        feeder = FeederLimits.read(settings, dict.fromkeys(day.homes))
        return replace(day, limits=replace(NetworkLimits.of(day.coordinator, "UTC"), feeder=feeder))

    return place


def test_a_dimming_order_moves_charging_to_the_next_cheapest_hour():
    problem = home([0, 0, 4], buy=[0.1, 0.2, 1], battery=IDEAL, willingness=inf)
    day = limits(problem, import_limit_kw={"00:00": 1, "01:00": inf})
    best = optimum(day)
    assert best.grid_kw["h0"][0] == approx([1, 3, 0], abs=1e-4)
    assert (best.cost["h0"], best.bound, best.alone_cost["h0"]) == approx((0.7, 0.7, 0.4), abs=1e-4)
    early = {"h0": np.array([4.0, 0, 0])}, {"h0": np.array([4.0, 0, -4])}
    assert judge(day, *early).breaches == approx({"transformer_kw": 3})


def test_a_bid_keeps_a_limit_that_varies_in_every_scenario():
    problem = home([[0, 3], [0, 4], [0, 5]], battery=IDEAL)
    best = optimum(market(problem, price=[0.1, 1], import_limit_kw={"00:00": 2, "01:00": 9}))
    assert best.grid_kw["h0"] == approx(np.array([[2, 1], [2, 2], [2, 3]]), abs=1e-4)
    assert best.bid_kw == approx([2, 2], abs=1e-4)


def test_the_far_home_exports_just_what_the_voltage_allows(on_lane):
    best = optimum(on_lane(limits(home([0, 0], pv=[2, 9], **FREE))))
    assert best.grid_kw["h0"][0] == approx([-2, far_kw(253)], abs=0.002)
    assert best.spilled_kwh["h0"] == approx(9 + far_kw(253), abs=0.002)
    assert best.max_volts == approx(253, abs=0.01)


@pytest.mark.parametrize("coordinated", [True, False])
def test_the_home_that_raises_the_voltage_most_spills_first(on_lane, coordinated):
    near = home([0], pv=3, **FREE, coordinated=coordinated)
    best = optimum(on_lane(limits(home([0], pv=9, **FREE), near)))
    # With a current i from the far home: 253 - 0.5 i = v = 240 + 0.5 (i + 3000 / v).
    middle_volts = (493 + np.sqrt(493**2 + 8 * 1500)) / 4
    far_export_kw = 253 * (253 - middle_volts) / 0.5 / 1000
    assert best.spilled_kwh == approx({"h0": 9 - far_export_kw, "h1": 0}, abs=0.002)
    assert best.bound == approx(-0.1 * (3 + far_export_kw), abs=0.001)


def test_low_voltage_and_a_rating_each_hold_back_a_market_plan(on_lane):
    day = market(home([[0, 2], [0, 3], [0, 4]], battery=IDEAL), price=[0.1, 1])
    by_volts = optimum(on_lane(day, min_volts=228))
    assert by_volts.grid_kw["h0"][:, 0] == approx([far_kw(228)] * 3, abs=0.002)
    by_amps = optimum(on_lane(day, ratings_amps={"second": 10}))
    assert by_amps.grid_kw["h0"][:, 0] == approx([10 * 230 / 1000] * 3, abs=0.002)


def test_a_flat_sum_is_shared_so_that_the_voltage_holds(on_lane):
    far = home([0, 0], pv=[6, 0], battery=IDEAL, willingness=inf)
    day = on_lane(flatten(far, home([4, 0])), max_volts=248)
    ignored = on_lane(day, max_volts=248, enforce=False)
    assert optimum(ignored).flatness == approx(2, abs=1e-3)
    assert optimum(ignored).max_volts > 250
    assert optimum(day).max_volts == approx(248, abs=0.01)


def test_limits_out_of_reach_are_passed_as_little_as_possible(on_lane):
    battery = IDEAL | {"power_kw": 2, "soc_end": "free"}
    day = on_lane(limits(home([0], pv=9, sell=0.1, battery=battery, willingness=inf)))
    best = optimum(day)
    assert best.max_volts == approx(far_volts(-7), abs=0.01)
    breaches = judge(day, best.grid_kw, best.battery_kw).breaches
    assert breaches == approx({"max_volts": far_volts(-7) - 253}, abs=0.01)


def test_a_cap_on_the_bill_goes_before_the_voltage(on_lane):
    best = optimum(on_lane(limits(home([0], pv=9, **FREE | {"willingness": 0.1}))))
    assert best.spilled_kwh["h0"] == approx(0.9, abs=0.002)


def test_a_start_beyond_voltage_collapse_still_ends_at_the_limit(on_lane):
    battery = IDEAL | {"power_kw": 50, "capacity_kwh": 200, "soc_end": "free"}
    day = on_lane(limits(home([0], buy=-1, sell=-1, battery=battery, willingness=inf)))
    assert optimum(day).grid_kw["h0"][0] == approx([far_kw(207)], abs=0.002)


def test_a_load_that_no_plan_can_carry_is_named(on_lane):
    day = on_lane(limits(home([1, 50], buy=0.3)))
    with pytest.raises(NoOptimum, match=r"no power flow.*01:00"):
        optimum(day)
    assert judge(day, {"h0": np.array([1.0, 50])}, {}).breaches["min_volts"] == inf


def test_of_the_cheapest_plans_it_takes_one_that_wastes_nothing():
    battery = IDEAL | {"efficiency": 0.9}
    problem = home([0] * 3, pv=5, **FREE | {"sell": 0}, battery=battery)
    best = optimum(limits(problem, export_limit_kw=3))
    assert best.spilled_kwh["h0"] == approx(6, abs=0.01)
    assert best.battery_kw["h0"] == approx(0, abs=0.01)


@pytest.mark.parametrize(
    "solver", ["competitive_swarm", "particle_swarm", "genetic", "peak_shaving", "robust_milp"]
)
def test_a_papers_solver_refuses_a_feeder(on_lane, solver):
    with pytest.raises(NoOptimum, match="feeder"):
        getattr(reference, solver)(on_lane(market(home([1], battery=IDEAL), price=[1])))


def test_the_summary_adds_up_the_optimums_spill_but_not_its_voltage(tmp_path):
    scenario = {
        "timezone": "UTC",
        "start": "2026-06-01",
        "days": 2,
        "tariff": {"sell": 0.1},
        "plan_minutes": 240,
        "control_minutes": 60,
        "coordinator": {"objective": "limits"},
        "feeder": {"file": write_lane(tmp_path)},
        "homes": [{"load": 0, "pv": 5, "curtail": True, "willingness": inf}],
    }
    loaded, out = gridflock.Scenario.model_validate(scenario), tmp_path / "results"
    best = gridflock.simulate(
        loaded, out=out, transport="memory", plan_only=True, optimum=True
    ).summary
    assert best["optimum"]["spilled_kwh"] == approx(48 * (5 + far_kw(253)), abs=0.1)
    assert best["optimum"]["max_volts"] == approx(253, abs=0.01)
    assert "The central optimum reaches 253.0" in (out / "report.html").read_text(encoding="utf-8")
