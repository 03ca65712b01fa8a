from math import inf

import numpy as np
import pytest
from pytest import approx

from gridflock.simulation.reference.central import NoOptimum, optimum, own_optimum, relaxation
from tests.simulation.reference.small_days import IDEAL, flatten, home, market

TANK = {"power_kw": 2, "capacity_kwh": 4, "loss_per_hour": 0, "demand": 0}


def test_home_buys_cheap_and_pays_for_the_losses():
    battery = IDEAL | {"efficiency": 0.8}
    problem = home([0, 2], buy=[0.1, 1], battery=battery)
    assert own_optimum(problem) == approx(0.1 * 2 / 0.8**2)


def test_step_length_scales_energy_and_not_power():
    problem = home([0, 8], buy=[0.1, 1], minutes=30, battery=IDEAL)
    assert own_optimum(problem) == approx(0.5 * (5 * 0.1 + 3 * 1))


def test_negative_price_does_not_pay_a_battery_to_burn_energy():
    battery = IDEAL | {"efficiency": 0.5}
    assert own_optimum(home([1], buy=-1, sell=-1, battery=battery)) == approx(-1)


def test_home_cannot_buy_and_sell_in_one_step():
    problem = home([1, 1], buy=0.1, sell=0.3, battery=IDEAL)
    assert own_optimum(problem) == approx(6 * 0.1 - 4 * 0.3)


def test_cycle_deepens_until_marginal_wear_equals_the_price_gap():
    # A cycle of x kWh earns x and costs 20 (x / 10)², so the best is 2.5 kWh, for a gain of 1.25.
    battery = IDEAL | {"wear": {"price_per_kwh": 2000, "cycles": 1000, "exponent": 2}}
    problem = home([0, 0], buy=[0, 1], sell=[0, 1], battery=battery)
    assert -1.25 <= own_optimum(problem) <= -1.22


def test_tank_heats_early_and_makes_up_its_losses():
    tank = TANK | {"loss_per_hour": 0.1}
    problem = home([0, 0], buy=[0.1, 1], draw=[0, 1], water_heaters=[tank])
    assert own_optimum(problem) == approx(0.1 * (3 / 0.9 - 2 * 0.9))


def test_inflexible_heater_heats_as_water_is_drawn():
    tank = TANK | {"flexible": False}
    assert own_optimum(home([0, 0], buy=[0.1, 1], draw=[0, 1], water_heaters=[tank])) == approx(1)


def test_ramp_counts_from_the_power_before_the_day():
    battery = IDEAL | {"ramp_kw_per_hour": 1, "soc_end": "free"}
    problem = home([5, 5], buy=1, battery=battery, powers={"battery": 0.0})
    assert own_optimum(problem) == approx(4 + 3)


def test_inverter_caps_pv_and_discharge_together():
    battery = IDEAL | {"soc_end": "free"}
    assert own_optimum(home([0], pv=2, buy=1, sell=1, inverter_kw=3, battery=battery)) == approx(-3)


def test_one_battery_flattens_its_neighbour():
    best = optimum(flatten(home([0, 4]), home([0, 0], battery=IDEAL, willingness=inf)))
    assert best.bid_kw == approx([2, 2], abs=1e-3)
    assert best.flatness == approx(8, abs=1e-3)


def test_cap_limits_a_homes_extra_cost():
    helper = home([0, 0], buy=0.2, sell=0.1, battery=IDEAL, allowance=0.1)
    best = optimum(flatten(home([0, 4]), helper))
    assert best.grid_kw["h1"][0] == approx([1, -1], abs=1e-3)
    assert best.cost["h1"] == approx(0.1, abs=1e-4)


def test_uncoordinated_home_takes_the_flattest_of_its_cheapest_plans():
    best = optimum(flatten(home([9, 0]), home([0, 2], buy=1, battery=IDEAL, coordinated=False)))
    assert best.grid_kw["h1"][0] == approx([1, 1], abs=1e-3)


def test_dive_gives_up_the_energy_that_the_relaxation_burns():
    # Relaxed, 4 kW in and 1 kW out share the step, and waste 3 kW of the 4 exported.
    day = flatten(home([0], pv=4, battery=IDEAL | {"efficiency": 0.5}))
    best = optimum(day)
    assert (best.bound, best.flatness) == approx((1, 16), abs=1e-3)
    assert relaxation(day, best.alone_cost) == approx(1, abs=1e-3)
    assert optimum(day, dive=False).flatness == approx(1, abs=1e-3)


def test_transformer_limits_the_cheap_hour():
    best = optimum(market(home([1, 4], battery=IDEAL), price=[0.1, 1], import_limit_kw=3))
    assert best.bid_kw == approx([3, 2], abs=1e-4)
    assert best.expected_cost == approx(2.3, abs=1e-4)


def test_infeasible_transformer_limit_is_exceeded_as_little_as_possible():
    best = optimum(market(home([2, 6], battery=IDEAL), price=[0.1, 1], import_limit_kw=3))
    assert best.grid_kw["h0"][0] == approx([4, 4], abs=5e-3)


def test_stochastic_bid_is_the_newsvendors_quantile():
    day = market(home([[1], [2], [6]]), price=[1], premium=0.9, discount=0.1)
    best = optimum(day)
    assert best.bid_kw == approx([6], abs=1e-4)
    assert best.expected_cost == approx(6 - 0.9 * (5 + 4) / 3, abs=1e-4)
    answer = optimum(day, bid_kw=np.array([2.0]))
    assert answer.expected_cost == approx(2 + (1.9 * 4 - 0.9) / 3, abs=1e-4)


def test_fractional_price_budget_takes_part_of_the_next_risk():
    market_keys = {"strategy": "robust", "budgets": {"price": 1.5}}
    best = optimum(market(home([1, 3, 0], pv=[0, 0, 2]), price=[1, 1, 1], market_keys=market_keys))
    assert best.expected_cost == approx(2 + 0.3 + 0.5 * 0.2, abs=1e-4)


def test_home_whose_limits_cannot_hold_is_named():
    with pytest.raises(NoOptimum, match="h1"):
        optimum(flatten(home([1]), home([5], import_limit_kw=3)))
