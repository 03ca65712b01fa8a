"""What the battery does inside a control step, when the load is not what was planned."""

import pytest
from pytest import approx

from gridflock.agents.closed_loop.fast_loop import FastLoop, GridTarget, grid_power
from gridflock.agents.closed_loop.targets import StepRange
from gridflock.agents.settings import HomeSettings

HOME = HomeSettings.model_validate({"battery": {"capacity_kwh": 10, "power_kw": 5}})
# The plan is a load of 3 kW, of which the battery covers 2.
TARGET = GridTarget(1.0, {"battery": -2.0, "pv": 0.0}, planned_net_kw=3.0)


def grid_kw(target, load_kw):
    given_kw = {"load": load_kw, "pv": 0.0}
    return grid_power(given_kw, FastLoop(HOME, 300).powers(target, given_kw, {"battery": 0.5}))


@pytest.mark.parametrize(("load_kw", "expected_kw"), [(3, 1), (4.5, 2.5), (2.5, 0.5), (0.5, 0)])
def test_the_grid_takes_up_the_error_but_gets_no_stored_energy(load_kw, expected_kw):
    assert grid_kw(TARGET, load_kw) == approx(expected_kw)


@pytest.mark.parametrize(
    ("mu", "hold", "expected_kw"), [(0, False, 2.5), (0, True, 1), (-0.5, False, 0.5)]
)
def test_a_dispatch_that_shifts_or_says_hold_makes_the_battery_take_it_up(mu, hold, expected_kw):
    declared = StepRange(-2.0, 1.0, 8.0, 0.0, TARGET, {"battery": (-5.0, 5.0)})
    assert grid_kw(declared.shifted(mu, 0.0, hold=hold), 4.5) == approx(expected_kw)
