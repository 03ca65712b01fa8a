from math import inf

import numpy as np
import pytest
from pytest import approx

from gridflock.simulation.reference.central import NoOptimum, optimum
from gridflock.simulation.reference.prosumers import genetic, peak_shaving
from tests.simulation.reference.small_days import IDEAL, flatten, home, market

RAMP_LIMITED = IDEAL | {"capacity_kwh": 4, "power_kw": 2, "soc_end": "free", "ramp_kw_per_hour": 1}
SMALL = {"population": 40, "iterations": 20, "restarts": 5}


def two_homes():
    keys = {"battery": RAMP_LIMITED, "willingness": inf}
    return home([1, 1, 5, 6], **keys), home([1, 0, 0, 1], pv=[4, 5, 3, 0], **keys)


def test_genetic_algorithm_comes_near_the_flattest_plan():
    day = flatten(*two_homes())
    found = genetic(day, **SMALL)
    assert found.flatness == approx(optimum(day).flatness, rel=0.05)
    assert found.history[-1] == approx(found.flatness)
    assert not found.breaches
    assert found.evaluations == 40 * 21 * 5


def test_individual_mode_flattens_each_home_by_itself():
    found = genetic(flatten(*two_homes()), coordinated=False, **SMALL)
    for problem, grid_kw in zip(two_homes(), found.grid_kw.values(), strict=True):
        assert (grid_kw**2).sum() == approx(optimum(flatten(problem)).flatness, rel=0.03)


def test_seed_repeats_the_genetic_algorithm():
    day, keys = flatten(*two_homes()), {"population": 6, "iterations": 2, "restarts": 2}
    first, again, other = (genetic(day, seed=seed, **keys).flatness for seed in (1, 1, 2))
    assert first == again != other


def test_peak_shaving_holds_the_limit_until_the_battery_is_spent():
    found = peak_shaving(flatten(home([0, 2, 6, 5, 5], pv=[4, 0, 0, 0, 0], battery=RAMP_LIMITED)))
    assert found.battery_kw["h0"][0] == approx([1, 0, -2, -1, 0])
    assert found.grid_kw["h0"][0] == approx([-3, 2, 4, 4, 5])
    assert found.breaches == approx({"ramp_kw": 1})


def test_heaters_heat_on_demand_in_a_home_with_no_battery():
    tank = {"power_kw": 2, "capacity_kwh": 4, "loss_per_hour": 0, "demand": 0}
    found = peak_shaving(flatten(home([1, 5], draw=[1, 0], water_heaters=[tank])))
    assert found.grid_kw["h0"] == approx(np.array([[2, 5]]))


def test_scenarios_are_refused():
    with pytest.raises(NoOptimum, match="stochastic"):
        peak_shaving(market(home([[1], [2], [3]], battery=IDEAL), price=[1]))
