import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx

from gridflock.agents.planning.planner import Planner
from gridflock.simulation.reference.central import own_optimum
from tests.agents.planning.random_homes import (
    check_plan,
    random_call,
    random_problem,
    warned_steps,
)
from tests.simulation.reference.small_days import IDEAL, home

LOSSY = IDEAL | {"efficiency": 0.8}


@pytest.mark.parametrize("awkward", [False, True])
@pytest.mark.parametrize("seed", range(30))
def test_any_home_gets_plans_that_keep_its_cap_and_keep_its_limits_or_warn(seed, awkward):
    problem = random_problem(seed, awkward=awkward, minutes=(120, 240, 240)[seed % 3])
    planner, settings = Planner(problem), problem.home
    offer = planner.solve_round(*random_call(seed, problem))
    for plan in planner.own, offer:
        check_plan(problem, plan)
    if settings.willingness < np.inf:
        own_cost = planner.own.cost
        cap = own_cost + settings.willingness * abs(own_cost) + settings.allowance
        assert offer.cost <= cap + 1e-4


@pytest.mark.parametrize("seed", range(100, 120))
def test_own_optimum_is_that_of_the_cvxpy_model(seed):
    problem = random_problem(seed, awkward=False, minutes=240)
    own = Planner(problem).own
    assert not [warning for warning in own.warnings if "inverter_kw" not in warning]
    # The two models cut the wear curve into different segments.
    assert own.cost == approx(own_optimum(problem), rel=1e-4, abs=1e-3 + 0.1 * own.wear_cost)


@pytest.mark.parametrize("solver", ["piqp", "highs", "osqp"])
class TestOnEachSolver:
    def test_own_plan_is_the_flattest_of_the_cheapest(self, solver):
        day = home([1, 3, 4, 4], buy=[0.1, 0.1, 0.3, 0.3], battery=IDEAL, solver=solver)
        assert Planner(day).own.grid_kw == approx([4.5, 4.5, 1.5, 1.5], abs=2e-3)

    def test_offer_spends_its_willingness_and_no_more(self, solver):
        day = home([2, 2], buy=[0.1, 0.3], battery=IDEAL, willingness=0.5, solver=solver)
        planner = Planner(day)
        assert planner.own.cost == approx(0.4, abs=1e-4)
        assert planner.flattest().grid_kw == approx([3, 1], abs=2e-3)

    def test_offer_burns_no_surplus_by_charging_and_discharging_at_once(self, solver):
        battery = LOSSY | {"soc_start": 1, "soc_end": "free"}
        day = home([0], pv=4, battery=battery, solver=solver)
        assert Planner(day).flattest().grid_kw == approx([-4], abs=2e-3)

    def test_limit_that_the_load_breaks_is_exceeded_evenly(self, solver):
        battery = IDEAL | {"soc_start": 0.2, "soc_end": "free"}
        plan = Planner(home([6, 6], import_limit_kw=3, battery=battery, solver=solver)).own
        assert plan.grid_kw == approx([5, 5], abs=2e-3)
        assert plan.warnings == (
            "it passes import_limit_kw 3 by up to 2 kW on 1970-01-01 from 00:00 to 02:00.",
        )


def test_exact_planner_finds_the_cycle_that_the_dive_misses():
    def flatness(planner):
        battery = LOSSY | {"soc_min": 0.4, "soc_max": 0.6}
        day = home([0] * 4, pv=4, battery=battery, planner=planner)
        plan = Planner(day).flattest()
        check_plan(day, plan)
        return (plan.grid_kw**2).sum()

    # Charge c and discharge 0.64 c in turn: (4 - c)² + (4 + 0.64 c)² is least at this c.
    c = 4 * 0.36 / (1 + 0.64**2)
    assert flatness("exact") == approx(2 * (4 - c) ** 2 + 2 * (4 + 0.64 * c) ** 2, rel=2e-3)
    assert flatness("dive") > flatness("exact") + 1


def test_offer_is_the_same_bit_for_bit_whatever_was_solved_before():
    def offer_kw(load_kw):
        day = home(load_kw, pv=[0, 6, 6, 0], buy=0.3, sell=0.1, battery=LOSSY, allowance=0.123)
        return Planner(day).solve_round(*random_call(1, day)).grid_kw

    first = offer_kw([1, 2, 1, 3])
    offer_kw([300, 1, 0.5, 70])
    assert_array_equal(offer_kw([1, 2, 1, 3]), first)


def test_each_scenario_gets_a_plan_of_its_own_and_the_cost_is_their_mean():
    planner = Planner(home([[0, 2], [0, 4], [0, 6]], buy=0.2, battery=IDEAL))
    assert_allclose(planner.own.scenarios_kw, [[1, 1], [2, 2], [3, 3]], atol=2e-3)
    assert planner.own.cost == approx(0.8, abs=1e-4)


def test_import_limit_holds_before_hot_water_and_hot_water_before_the_end_state():
    heater = {"power_kw": 3, "capacity_kwh": 1, "level_start": 0, "loss_per_hour": 0}
    battery = IDEAL | {"soc_start": 0.1}
    day = home([1, 1], draw=[0, 3], import_limit_kw=1, water_heaters=[heater], battery=battery)
    plan = Planner(day).own
    assert plan.grid_kw == approx([1, 1], abs=1e-3)
    assert plan.powers_kw["water_heaters[0]"].sum() == approx(1, abs=1e-3)
    assert warned_steps(plan, "2 kWh of hot water unserved").tolist() == [False, True]
    assert warned_steps(plan, "misses soc_end 0.1 by 0.1").tolist() == [False, True]


def test_battery_that_came_back_to_its_limits_is_not_drained_again_for_the_import_limit():
    battery = IDEAL | {"soc_min": 0.3, "soc_start": 0.1}
    plan = Planner(home([1, 5], import_limit_kw=3, battery=battery)).own
    assert plan.levels["battery"] == approx([0.1, 0.3, 0.3], abs=1e-4)
    assert warned_steps(plan, "import_limit_kw 3 by up to 2 kW").tolist() == [False, True]


def test_overfull_battery_waits_rather_than_break_an_export_limit_that_curtailment_keeps():
    battery = IDEAL | {"soc_max": 0.8, "soc_start": 1}
    day = home([0, 2], pv=[4, 0], curtail=True, export_limit_kw=0, battery=battery)
    assert Planner(day).own.grid_kw == approx([0, 0], abs=1e-3)
