"""Each objective's closed-form step, against cvxpy's solution of the same problem."""

import cvxpy as cp
import numpy as np
import pytest

from gridflock.coordinator.objectives.objective import objective_for
from gridflock.coordinator.prices import Prices
from gridflock.coordinator.settings import CoordinatorSettings, MarketSettings, UncertaintyBudgets
from gridflock.series.time_grid import TimeGrid

GRID = TimeGrid(0, 1800, 12)


def cvxpy_value(kind, total, prices, budget):
    hours = GRID.hours
    if kind == "flatten":
        return cp.sum_squares(total) * hours
    if kind == "stochastic":
        bid = cp.Variable(GRID.steps)
        off = [row - bid for row in total]
        each = [
            cp.maximum(cp.multiply(prices.shortfall, x), cp.multiply(prices.surplus, x))
            for x in off
        ]
        return (prices.energy @ bid + cp.sum(sum(each)) / 9) * hours
    cost = prices.energy @ total[0] * hours
    if kind == "robust":
        losses = cp.multiply(0.5 * np.abs(prices.energy) * hours, cp.abs(total[0]))
        whole, part = int(budget), budget % 1
        cost += (1 - part) * cp.sum_largest(losses, whole) + part * cp.sum_largest(
            losses, whole + 1
        )
    return cost


@pytest.mark.parametrize("kind", ["flatten", "deterministic", "stochastic", "robust"])
@pytest.mark.parametrize("seed", range(5))
def test_proximal_step_is_the_optimum(kind, seed):
    rng = np.random.default_rng(seed)
    energy = rng.uniform(-0.1, 0.3, GRID.steps) * (rng.random(GRID.steps) > 0.1)
    premium, discount = rng.uniform(0, 1, 2)
    prices = Prices(energy, energy + premium * abs(energy), energy - discount * abs(energy))
    budget, weight = rng.uniform(1, 10), 10 ** rng.uniform(-3, 0)
    strategy = "deterministic" if kind == "flatten" else kind
    market = MarketSettings(
        price=0, strategy=strategy, price_spread=0.5, budgets=UncertaintyBudgets(price=budget)
    )
    settings = CoordinatorSettings(objective="flatten" if kind == "flatten" else "market")
    objective = objective_for(GRID, settings, market, prices)
    aim = rng.normal(0, 20, (objective.terms.scenarios, GRID.steps))

    total = cp.Variable(aim.shape)
    penalty = weight / 2 * cp.sum_squares(total - aim) / len(aim)
    value = cvxpy_value(kind, total, prices, budget)
    cp.Problem(cp.Minimize(value + penalty), [total >= -15, total <= 25]).solve(cp.CLARABEL)

    found = objective.nearest(aim, weight, -15, 25)
    np.testing.assert_allclose(found, total.value, atol=0.05)
    assert objective.value(total.value) == pytest.approx(value.value, abs=1e-4)
