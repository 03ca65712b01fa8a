import subprocess
import sys

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from gridflock.agents.forecasting.forecast import Forecast
from gridflock.coordinator.prices import Prices
from gridflock.simulation.reference.bid_evaluation import (
    budget_front,
    budget_grid,
    interval_index,
    monte_carlo,
    pareto_front,
    value_of_stochastic_solution,
)
from tests.simulation.reference.small_days import home, market

ONE = np.ones(1)
PRICES = Prices(ONE, 1.5 * ONE, 0.5 * ONE)


def forecast(*quantiles):
    return Forecast(*(np.atleast_1d(np.array(value, dtype=float)) for value in quantiles))


def certain(value):
    return forecast(value, value, value)


def test_certain_day_costs_what_the_settlement_says():
    prices = Prices(np.array([0.2, -0.1]), np.array([0.3, 0.0]), np.array([0.1, -0.2]))
    bid_kw, devices_kw = np.array([2.0, 2.0]), np.array([1.0, -1.0])
    costs = monte_carlo(
        bid_kw,
        devices_kw,
        certain([3, 3]),
        certain([0, 1]),
        prices,
        0.5,
        price_spread=0,
        wear_cost=7,
    )
    assert costs == approx(np.full(1000, 0.5 * (0.4 - 0.2 + 2 * 0.3 + 0.2) + 7))


def test_prices_are_uniform_within_their_spread():
    costs = monte_carlo(10 * ONE, 0 * ONE, certain(10), certain(0), PRICES, 1, draws=20_000)
    assert (costs.min(), costs.mean(), costs.max()) == approx((9, 10, 11), abs=0.02)
    assert costs.std() == approx(1 / 3**0.5, rel=0.02)


def test_draws_have_the_forecasts_quantiles():
    no_markup = Prices(ONE, ONE, ONE)
    load = forecast(1, 2, 6)
    costs = monte_carlo(ONE, 0 * ONE, load, certain(0), no_markup, 1, price_spread=0, draws=50_000)
    assert np.quantile(costs, [0, 0.1, 0.3, 0.5, 0.7, 1]) == approx([1, 1, 1.5, 2, 4, 6], abs=0.06)


def test_imbalance_costs_its_markup_either_way():
    # The error is 1 kW in a fifth of the draws, and uniform up to that in the rest.
    error = forecast(-1, 0, 1)
    costs = monte_carlo(
        ONE, 0 * ONE, certain(1), certain(0), PRICES, 1, hot_water_error=error, draws=50_000
    )
    assert costs.mean() == approx(1 + 0.5 * (0.2 + 0.8 / 2), abs=0.01)


def test_curtailment_beyond_the_pv_causes_no_import():
    costs = monte_carlo(0 * ONE, 0 * ONE, certain(0), forecast(1, 2, 3), PRICES, 1, curtail_kw=3.0)
    assert not costs.any()


def test_seed_repeats_the_draws():
    def costs(seed):
        return monte_carlo(ONE, ONE, forecast(1, 2, 3), certain(0), PRICES, 1, seed=seed).tolist()

    assert costs(1) == costs(1) != costs(2)


def test_interval_index_is_the_papers_while_homes_import():
    load, pv = forecast([4, 8], [5, 9], [6, 10]), forecast([1, 0], [1, 0], [2, 0])
    assert interval_index(load, pv) == approx((3 / 5 + 2 / 10) / 2)


@given(*[st.lists(st.floats(0, 100), min_size=3, max_size=3).map(sorted)] * 2)
def test_interval_index_stays_bounded_where_net_load_nears_zero(load, pv):
    assert 0 <= interval_index(forecast(*load), forecast(*pv)) <= 2


def test_front_keeps_ties_and_drops_dominated_points():
    front = pareto_front([1, 2, 2, 3, 1, 3], [3, 2, 2, 1, 4, 2])
    assert front.tolist() == [True, True, True, True, False, False]


def test_default_grid_is_the_papers():
    grid = budget_grid(24)
    assert len(set(grid)) == 180
    assert {budgets.price for budgets in grid} == {0, 6, 12, 18, 24}
    assert {budgets.net_load for budgets in grid} == {0, 0.2, 0.4, 0.6, 0.8, 1}


def test_budget_that_only_costs_is_off_the_front():
    def costs_of(budgets):
        return budgets.price + budgets.hot_water + np.array([-1, 1]) * (2 - budgets.price)

    results = budget_front(budget_grid(1, prices=2, shares=2), costs_of)
    assert {(r.mean, r.spread) for r in results if r.on_front} == {(0, 2), (1, 1)}
    assert all(r.on_front == (r.budgets.hot_water == 0) for r in results)


def test_stochastic_solution_saves_the_newsvendors_margin():
    day = market(home([[1], [2], [6]]), price=[1], premium=0.9, discount=0.1)
    result = value_of_stochastic_solution(day)
    assert result.stochastic_cost == approx(3.3, abs=1e-4)
    assert result.value == approx(2 + (1.9 * 4 - 0.9) / 3 - 3.3, abs=1e-4)
    assert result.share == approx(0.9333 / 4.2333, abs=1e-3)


def test_bid_evaluation_loads_no_cvxpy():
    code = f"import sys, {interval_index.__module__}; sys.exit('cvxpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
