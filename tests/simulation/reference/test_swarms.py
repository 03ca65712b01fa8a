from math import inf

import numpy as np
import pytest
from pytest import approx

from gridflock.config.errors import InputError
from gridflock.simulation.reference.central import NoOptimum, optimum, own_optimum
from gridflock.simulation.reference.swarms import competitive_swarm, particle_swarm
from gridflock.simulation.reference.thermal import ThermalProgram
from tests.simulation.reference.small_days import IDEAL, flatten, home, market

WITH_WEAR = IDEAL | {"efficiency": 0.95, "wear": {"price_per_kwh": 1500}}
TANK = {"power_kw": 2, "capacity_kwh": 4, "demand": 0}
PRICE = [0.1, 0.5, 0.2, 0.6]
SWARMS = pytest.mark.parametrize("swarm", [competitive_swarm, particle_swarm])


def three_homes(load):
    return market(
        home(load, battery=WITH_WEAR),
        home(load, draw=[0, 1, 0, 1], water_heaters=[TANK]),
        home(load, pv=1, battery=WITH_WEAR | {"capacity_kwh": 4}),
        price=PRICE,
    )


@SWARMS
def test_swarm_comes_near_the_central_optimum(swarm):
    day = three_homes([3, 4, 3, 4])
    found = swarm(day, population=20, iterations=60)
    assert found.cost == approx(optimum(day).expected_cost, rel=0.01)
    assert found.history[-1] == approx(found.cost, abs=1e-6)
    assert (np.diff(found.history) <= 0).all() and found.history[-1] < found.history[0]
    assert not found.breaches


def test_swarm_makes_one_bid_for_all_scenarios():
    day = three_homes([[1, 2, 1, 2], [3, 4, 3, 4], [6, 5, 6, 5]])
    found = competitive_swarm(day, iterations=60)
    assert found.cost == approx(optimum(day).expected_cost, rel=0.01)
    assert found.history[-1] == approx(found.cost, abs=1e-6)
    assert found.soc["h0"].shape == (3, 5) and found.bid_kw.shape == (4,)


def test_building_that_may_not_export_gets_its_own_optimum():
    keys = {
        "export_limit_kw": 0,
        "curtail": True,
        "battery": WITH_WEAR,
        "water_heaters": [TANK] * 2,
    }
    building = home([1, 1, 1, 6], pv=[0, 9, 0, 0], buy=PRICE, draw=0.5, **keys)
    found = particle_swarm(flatten(building), population=30, iterations=60)
    assert found.cost == approx(own_optimum(building), rel=0.02)
    assert found.grid_kw["h0"].min() > -1e-3


def test_unlike_batteries_share_the_cycle_by_their_wear():
    costly = WITH_WEAR | {"wear": {"price_per_kwh": 4000}}
    day = market(home([5, 5], battery=WITH_WEAR), home([5, 5], battery=costly), price=[0.1, 0.4])
    found = competitive_swarm(day, population=10, iterations=20)
    assert found.cost == approx(optimum(day).expected_cost, rel=0.003)
    assert found.soc["h0"][0, 1] > found.soc["h1"][0, 1] + 0.1


def test_penalty_keeps_the_battery_within_its_power():
    day = market(home([0, 0], battery=IDEAL | {"power_kw": 1}), price=[0, 1])
    found = competitive_swarm(day, iterations=40)
    assert found.battery_kw["h0"][0] == approx([1, -1], abs=0.01)


def test_power_that_breaks_the_transformer_is_penalised_and_reported():
    program = ThermalProgram(market(home([2, 2], battery=IDEAL), price=[1, 1], import_limit_kw=3))
    assert program.cost(np.array([[[1.0, -1]]])) == approx(4)
    assert program.cost(np.array([[[3.0, -3]]])) > 100
    assert program.plan(np.array([[[3.0, -3]]])).breaches == approx({"transformer_kw": 2})


@SWARMS
def test_seed_repeats_the_search(swarm):
    day = three_homes([3, 4, 3, 4])
    first, again, other = (swarm(day, population=5, iterations=3, seed=s) for s in (1, 1, 2))
    assert first.history.tolist() == again.history.tolist() != other.history.tolist()
    assert first.evaluations == (5 + 3 * 2 if swarm is competitive_swarm else 5 * 4)


@SWARMS
def test_search_ends_after_patience_iterations_without_progress(swarm):
    day = market(home([1], battery=IDEAL), price=[1])
    assert swarm(day, population=4, patience=3).iterations == 3


def test_search_that_cannot_run_says_why():
    with pytest.raises(NoOptimum, match="no home has one"):
        competitive_swarm(flatten(home([1, 2], willingness=inf)))
    with pytest.raises(InputError, match="population of 1"):
        particle_swarm(three_homes([1, 1, 1, 1]), population=1)
