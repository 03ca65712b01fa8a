"""The coordinator's step on a feeder, against the same program in cvxpy."""

import cvxpy as cp
import numpy as np
import pytest

from gridflock.coordinator.admm import Admm, OfferSums
from gridflock.coordinator.limits.projection import Projection
from gridflock.coordinator.objectives.objective import objective_for
from gridflock.coordinator.per_home_step import HomeCall, HomeOffers
from gridflock.coordinator.prices import Prices
from gridflock.coordinator.settings import CoordinatorSettings, MarketSettings
from gridflock.protocol.messages import Call
from gridflock.series.time_grid import TimeGrid
from tests.coordinator.lane import lane_limits

GRID = TimeGrid(0, 3600, 4, "Europe/Berlin")
PRICE = np.array([0.1, 0.3, -0.2, 0.2])


@pytest.mark.parametrize("seed", range(5))
def test_the_projection_is_the_nearest_point_within_the_rules(seed):
    rng = np.random.default_rng(seed)
    slopes, excess = rng.normal(size=(60, 8)), -rng.uniform(0.1, 2, size=(2, 60))
    projection = Projection(slopes, excess)
    for aims in rng.normal(0, 3, size=(2, 2, 8)):
        x = cp.Variable((2, 8))
        cp.Problem(cp.Minimize(cp.sum_squares(x - aims)), [excess + x @ slopes.T <= 0]).solve()
        assert projection.nearest(aims) == pytest.approx(x.value, abs=2e-3)


def test_rules_that_contradict_each_other_are_broken_equally():
    [[x]] = Projection(np.array([[1.0], [-1.0]]), np.array([[3.0, 1.0]])).nearest(np.zeros((1, 1)))
    assert x == pytest.approx(-1, abs=1e-3)


def robust_cost(total):
    return PRICE @ total + cp.sum_largest(cp.multiply(0.5 * np.abs(PRICE), cp.abs(total)), 2)


@pytest.mark.parametrize(
    ("keys", "cost"),
    [
        ({"objective": "flatten"}, cp.sum_squares),
        ({"objective": "limits"}, lambda total: 0),
        ({"objective": "limits", "export_limit_kw": 9.0}, lambda total: 0),
        ({"objective": "market"}, robust_cost),
    ],
)
def test_the_step_is_exact_under_any_objective(tmp_path, keys, cost):
    rng, settings = np.random.default_rng(1), CoordinatorSettings(**keys)
    limits = lane_limits(tmp_path, keys, min_volts=222, max_volts=240)
    market = MarketSettings(price=0.0, strategy="robust", price_spread=0.5, budgets={"price": 2})
    objective = objective_for(GRID, settings, market, Prices(PRICE, PRICE, PRICE))
    offers = np.array([[-3, -4, -7], [1, 1, 1], [2, 5, 3], [-12, -2, -1]], float)
    rho = 20.0 if keys["objective"] == "flatten" else 0.1
    sent, factors = rho * rng.normal(size=(4, 3)), np.array([1.0, 4.0, 2.0])
    calls = {
        home: HomeCall(multiplier=sent[:, i], shift=np.zeros(4), rho_factor=factors[i])
        for i, home in enumerate("abc")
    }
    call = Call.first(1, GRID, objective.terms).model_copy(
        update={"round": 2, "rho": rho, "multiplier": np.zeros(4), "shift": np.zeros(4)}
    )
    step = Admm(objective, limits).step(
        call,
        OfferSums(offers.sum(axis=1)[None], 3, np.zeros((1, 4))),
        np.zeros(4),
        HomeOffers(dict(zip("abc", offers.T, strict=True)), "abc", calls),
    )

    feeder, shift = limits.feeder, cp.Variable((4, 3))
    total = cp.sum(offers + shift, axis=1)
    excess = feeder.excess_kw(offers) + feeder.margin_kw(0.15, 0) + shift @ feeder.slopes.T
    penalty = cp.sum(cp.square(shift) @ factors) * rho / 2 - cp.sum(cp.multiply(sent, shift))
    near = (feeder.excess_kw(offers) > -100).astype(float)
    rules = [cp.multiply(near, excess) <= 1e-6, total >= -0.995 * keys.get("export_limit_kw", 99)]
    cp.Problem(cp.Minimize(cost(total) + penalty), rules).solve("CLARABEL")
    assert excess.value.max() == pytest.approx(0, abs=1e-4)
    for i, home in enumerate("abc"):
        assert step.home_calls[home].shift == pytest.approx(shift.value[:, i], abs=0.01)
        multiplier = sent[:, i] - rho * factors[i] * shift.value[:, i]
        assert step.home_calls[home].multiplier == pytest.approx(multiplier, abs=0.05 * rho)
