import numpy as np
from pytest import approx

from gridflock.simulation.reference.disaggregation import disaggregate, random_split
from gridflock.simulation.reference.fleet import Fleet
from tests.simulation.reference.small_days import IDEAL, flatten, home


def fleet_of(steps, *keys):
    return Fleet(flatten(*(home([0] * steps, battery=IDEAL | more) for more in keys)))


def quadratic(price):
    return {"wear": {"price_per_kwh": price, "cycles": 1000, "exponent": 2}}


def test_cycle_is_shared_so_that_marginal_costs_are_equal():
    # The costs are x² / 10 and 3 y² / 10, so x + y = 4 is cheapest at x = 3.
    fleet = fleet_of(2, quadratic(1000), quadratic(3000))
    split = disaggregate(fleet, fleet.filled_to(np.array([0.7, 0])))
    assert split.stored_kwh[:, 1] == approx([8, 6], abs=0.01)
    assert split.wear_cost[[0, -1]] == approx([1.6, 1.2], abs=1e-3)
    assert split.gap[-1] <= 1e-3 < split.gap[0]


def test_battery_at_its_limit_leaves_the_rest_to_the_others():
    fleet = fleet_of(2, quadratic(100) | {"soc_max": 0.6}, quadratic(1000), quadratic(1000))
    start = np.array([[5, 5, 5], [5, 9, 5], [5, 6, 5.0]])
    split = disaggregate(fleet, start, iterations=500)
    assert split.stored_kwh[:, 1] == approx([6, 7, 7], abs=0.02)
    assert split.gap[-1] <= 1e-3


def test_random_starts_keep_the_total_and_reach_equal_shares():
    wear = {"wear": {"price_per_kwh": 500}}
    fleet = fleet_of(12, wear | {"capacity_kwh": 20}, *[wear | {"capacity_kwh": 3.3}] * 3)
    even = fleet.filled_to(np.random.default_rng(0).random((5, 12)))
    split = disaggregate(fleet, random_split(fleet, even))
    assert split.stored_kwh.sum(axis=1) == approx(even.sum(axis=1))
    assert (fleet.least_kwh <= split.stored_kwh).all()
    assert (split.stored_kwh <= fleet.most_kwh).all()
    # With one chemistry the cost is convex in the share, so equal shares are the optimum.
    least = [fleet.batteries[0].wear_cost(case[0] / 20) * 29.9 / 20 for case in even]
    assert split.wear_cost[-1] == approx(least, rel=0.005)
    assert (split.wear_cost[0] > 1.05 * split.wear_cost[-1]).all()
