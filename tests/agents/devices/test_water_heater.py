import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from gridflock.agents.devices.device import Device
from gridflock.agents.devices.water_heater import WaterHeater
from gridflock.agents.planning.planner import Planner
from tests.simulation.reference.small_days import home

TANK = {"power_kw": 2, "capacity_kwh": 4, "loss_per_hour": 0}
NAME = "water_heaters[0]"


def own_plan(heater, draw, buy=0):
    return Planner(home([0] * len(draw), draw=draw, buy=buy, water_heaters=[TANK | heater])).own


@pytest.mark.parametrize(
    ("keys", "lowest"), [({"demand": 1}, 0), ({"demand": 1, "level_min": 0.2}, 0.2), ({}, 0.5)]
)
def test_tank_runs_down_to_level_min_which_is_level_start_if_the_demand_is_unknown(keys, lowest):
    plan = own_plan(keys, draw=[2, 0], buy=[0.3, 0.1])
    assert plan.levels[NAME] == approx([0.5, lowest, 0.5], abs=1e-3)


def test_draw_that_would_take_a_thermostat_under_level_min_is_no_cause_for_a_warning():
    plan = own_plan({}, draw=[3, 0], buy=[0.3, 0.1])
    assert plan.levels[NAME] == approx([0.5, 0.25, 0.5], abs=1e-3)
    assert not plan.warnings


def test_inflexible_heater_heats_as_the_water_is_drawn_and_makes_up_its_losses():
    plan = own_plan({"flexible": False, "loss_per_hour": 0.1}, draw=[1, 0], buy=[0.3, 0.1])
    assert plan.powers_kw[NAME] == approx([1.2, 0.2])


@pytest.mark.parametrize("flexible", [True, False])
def test_warning_names_the_hour_in_which_the_water_runs_cold(flexible):
    plan = own_plan({"flexible": flexible}, draw=[3, 3, 3, 0])
    assert plan.warnings[0].startswith(
        f"{NAME} leaves 1 kWh of hot water unserved on 1970-01-01 from 02:00 to 03:00."
    )


def test_level_min_above_the_end_of_the_day_is_refused():
    with pytest.raises(ValidationError, match="Lower level_min"):
        WaterHeater(**TANK, level_min=0.8)


@pytest.mark.parametrize("flexible", [True, False])
@pytest.mark.parametrize("controlled", [True, False])
def test_its_fast_run_agrees_with_a_run_step_by_step(flexible, controlled):
    heater = WaterHeater(power_kw=2, capacity_kwh=4, flexible=flexible)
    rng = np.random.default_rng(0)
    wanted_kw = rng.normal(1.5, 2, 200) if controlled else None
    draw_kw = rng.choice([0, 0, 0, 0, 0, 1, 9], 200) * 1.0
    fast, slow = (each.run(heater, 0.3, wanted_kw, draw_kw, 0.5) for each in (WaterHeater, Device))
    assert fast[0] == approx(slow[0], abs=1e-9) and fast[1] == approx(slow[1], abs=1e-9)
