from itertools import product

import numpy as np
import pytest
from pytest import approx

from gridflock.simulation.reference.central import NoOptimum, optimum
from gridflock.simulation.reference.robust import robust_milp
from tests.simulation.reference.small_days import IDEAL, flatten, home, market

WITH_WEAR = IDEAL | {"wear": {"price_per_kwh": 400, "cycles": 1000, "exponent": 2}}
ROBUST = {"strategy": "robust", "budgets": {"price": 1.5}}


def test_without_wear_it_is_the_central_optimum():
    homes = home([1, 4, 2], battery=IDEAL | {"efficiency": 0.9}), home([2, 1, 3])
    day = market(*homes, price=[0.1, 1, -0.2], market_keys=ROBUST, import_limit_kw=6)
    assert robust_milp(day, gap=0).cost == approx(optimum(day).expected_cost, abs=1e-4)


def test_charge_is_priced_by_its_starting_depth_and_judged_by_rainflow():
    found = robust_milp(market(home([0, 0], battery=WITH_WEAR | {"power_kw": 3}), price=[0, 1]))
    assert found.soc["h0"][0] == approx([0.5, 0.8, 0.5])
    assert found.history == approx([4 * (0.4**2 + 0.6**2) / 2 - 3] * 2, abs=1e-2)
    assert found.cost == approx(4 * 0.3**2 - 3)


@pytest.mark.parametrize("seed", range(4))
def test_milp_matches_trying_every_plan(seed):
    price, knots = np.random.default_rng(seed).uniform(0, 0.8, 5), np.linspace(0, 1, 6)

    def cost(levels):
        path = np.array([4, *levels, 4]) / 10
        move = np.diff(path)
        moving = np.flatnonzero(move)
        # An idle step keeps the mode before it, and the day is cyclic.
        begins = moving[(move[moving] > 0) & (np.roll(move[moving], 1) < 0)]
        return 10 * price @ move + 4 * np.interp(1 - path[begins], knots, knots**2).sum()

    battery = WITH_WEAR | {"power_kw": 10, "soc_start": 0.4}
    found = robust_milp(market(home([0] * 5, battery=battery), price=price), gap=0)
    assert found.history[0] == approx(min(map(cost, product(range(0, 11, 2), repeat=4))), abs=1e-5)


def test_day_with_no_bid_or_no_plan_is_refused():
    with pytest.raises(NoOptimum, match="market"):
        robust_milp(flatten(home([1], battery=IDEAL)))
    with pytest.raises(NoOptimum, match="no plan"):
        robust_milp(market(home([5], battery=IDEAL), price=[1], import_limit_kw=1))
