"""The closed form against equation 23 of the two-stage paper, solved by cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

from gridflock.coordinator.common_shift import common_shift


def random_step(seed):
    """Some homes have no room on one side or either, and some targets are out of reach."""
    rng = np.random.default_rng(seed)
    homes = rng.integers(1, 12)
    best = rng.normal(0, 3, homes)
    below, above = rng.choice([0, 0.5, 1, 3], (2, homes)) * rng.choice([1, rng.random()], homes)
    return best - below, best, best + above, best.sum() + rng.normal(0, 0.7 * homes)


def minimise(objective, *constraints):
    cp.Problem(cp.Minimize(objective), list(constraints)).solve(cp.CLARABEL)


@pytest.mark.parametrize("seed", range(25))
def test_references_meet_the_total_first_and_then_move_the_homes_least(seed):
    low, best, high, target_kw = random_step(seed)
    power = cp.Variable(len(best), bounds=[low, high])
    minimise(cp.sum_squares(power - best), cp.sum(power) == np.clip(target_kw, sum(low), sum(high)))
    mu = common_shift(low, best, high, target_kw)
    assert (best + mu).clip(low, high) == approx(power.value, abs=1e-3)
    assert abs(mu) == approx(abs(power.value - best).max(), abs=1e-3)


@pytest.mark.parametrize("seed", range(25))
def test_papers_weighting_solves_the_papers_problem(seed):
    low, best, high, target_kw = random_step(seed)
    power = cp.Variable(len(best), bounds=[low, high])
    minimise(cp.square(cp.sum(power) - target_kw) + cp.sum_squares(power - best))
    mu = common_shift(low, best, high, target_kw, paper=True)
    assert (best + mu).clip(low, high) == approx(power.value, abs=1e-3)


def test_with_no_ranges_there_is_no_shift():
    nobody = np.empty(0)
    assert common_shift(nobody, nobody, nobody, 5.0) == 0
