import numpy as np
from pytest import approx

from gridflock.simulation.reference.central import optimum
from gridflock.simulation.reference.solution import judge
from tests.simulation.reference.small_days import IDEAL, flatten, home, market


def test_cost_is_the_bill_and_the_rainflow_wear():
    battery = IDEAL | {"wear": {"price_per_kwh": 1000, "cycles": 1000, "exponent": 2}}
    day = flatten(home([0, 1], buy=0.3, sell=0.1, battery=battery))
    plan = judge(day, {"h0": np.array([2.0, -1])}, {"h0": np.array([2.0, -2])})
    assert (plan.wear_cost, plan.cost, plan.flatness) == approx((0.4, 0.9, 5))
    assert not plan.breaches


def test_judge_agrees_with_the_central_model_on_the_market():
    market_keys = {"strategy": "robust", "budgets": {"price": 1.5}}
    scenarios = home([[1, 0, 2], [2, 3, 2], [6, 4, 9]], battery=IDEAL | {"efficiency": 0.9})
    day = market(scenarios, price=[0.1, -0.2, 0.7], market_keys=market_keys)
    best = optimum(day)
    plan = judge(day, best.grid_kw, best.battery_kw, best.bid_kw)
    assert plan.cost == approx(best.expected_cost, abs=1e-5)


def test_each_broken_limit_is_named_with_its_excess():
    day = flatten(home([0, 0], battery=IDEAL, export_limit_kw=1), import_limit_kw=4)
    power_kw = {"h0": np.array([7.0, -3])}
    breaches = {"charge_kw": 2, "too_full_kwh": 4, "export_kw": 2, "transformer_kw": 3}
    assert judge(day, power_kw, power_kw).breaches == approx(breaches)
