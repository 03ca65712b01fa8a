import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from gridflock.agents.devices.battery import Battery
from gridflock.agents.devices.device import Device
from gridflock.agents.planning.planner import Planner
from tests.simulation.reference.small_days import IDEAL, home


def own_plan(load, battery, **keys):
    return Planner(home(load, battery=IDEAL | battery, **keys)).own


def test_losses_are_taken_each_way():
    plan = own_plan([0, 2], {"efficiency": 0.8}, buy=[0.1, 1])
    assert plan.powers_kw["battery"] == approx([2 / 0.64, -2], abs=1e-3)


def test_free_end_state_spends_the_charge_down_to_the_reserve():
    plan = own_plan([5, 5], {"soc_end": "free", "soc_min": 0.1, "reserve": 0.15}, buy=0.3)
    assert plan.levels["battery"][-1] == approx(0.25, abs=1e-4)
    assert not plan.warnings


def test_reserve_that_real_time_used_is_refilled_over_four_hours():
    battery = {"soc_end": "free", "reserve": 0.2}
    plan = own_plan([1] * 5, battery, buy=[0.5, 0.4, 0.3, 0.2, 0.1], levels={"battery": 0.0})
    assert plan.levels["battery"] == approx([0, 0.05, 0.1, 0.15, 0.2, 0.2], abs=1e-3)
    assert not plan.warnings


def test_ramp_holds_from_the_power_of_the_day_before():
    battery = {"soc_end": "free", "ramp_kw_per_hour": 1}
    plan = own_plan([5, 5, 5], battery, buy=0.3, powers={"battery": 2.0})
    assert plan.powers_kw["battery"] == approx([1, 0, -1], abs=1e-3)


def test_end_state_in_the_reserve_is_moved_to_its_edge_with_a_warning():
    plan = own_plan([1, 1], {"soc_end": 1, "reserve": 0.1})
    assert plan.levels["battery"][-1] == approx(0.9, abs=1e-4)
    assert "soc_end 1 " in plan.warnings[0]


def test_end_state_on_the_edge_of_the_reserve_is_no_cause_for_a_warning():
    assert not own_plan([1, 1], {"soc_end": 0.3, "soc_min": 0.1, "reserve": 0.2}).warnings


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"charge_kw": 5}, "Give power_kw"),
        ({"power_kw": 5, "soc_min": 0.9, "soc_max": 0.2}, "Swap them"),
        ({"power_kw": 5, "reserve": 0.5}, "Lower the reserve"),
    ],
)
def test_impossible_battery_is_refused_with_a_remedy(keys, remedy):
    with pytest.raises(ValidationError, match=remedy):
        Battery(capacity_kwh=10, **keys)


@pytest.mark.parametrize("level", [0.0, 0.1, 0.5, 0.9, 1.0])
def test_its_fast_run_agrees_with_a_run_step_by_step(level):
    battery = Battery(capacity_kwh=5, charge_kw=2, discharge_kw=3, soc_max=0.9)
    wanted_kw = np.random.default_rng(0).normal(0, 4, 200)
    fast, slow = (
        each.run(battery, level, wanted_kw, np.zeros(200), 0.5) for each in (Battery, Device)
    )
    assert fast[0] == approx(slow[0], abs=1e-9) and fast[1] == approx(slow[1], abs=1e-9)
