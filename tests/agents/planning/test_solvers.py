"""When a solver fails, another one solves the same program."""

from math import inf

import numpy as np
import pytest
from pytest import approx

from gridflock.agents.planning import solvers
from gridflock.agents.planning.home_model import HomeModel
from gridflock.agents.planning.piqp_solver import PiqpSolver
from gridflock.agents.planning.planner import Planner
from tests.simulation.reference.small_days import IDEAL, home


def test_a_home_too_large_for_highs_is_solved_when_piqp_fails(monkeypatch):
    load = np.outer(np.linspace(0.6, 1.4, 9), 1.5 + np.sin(np.arange(24) / 3))
    battery = IDEAL | {"wear": {"price_per_kwh": 100}}
    day = home(load, buy=0.2, battery=battery, willingness=inf)
    assert HomeModel(day, elastic=False).program.size > solvers._MAX_ACTIVE_SET_VARIABLES

    def plans_kw():
        planner = Planner(day, market=True)
        offer = planner.solve_round(np.zeros(load.shape), np.zeros(load.shape), 1.0)
        return np.array([planner.own.scenarios_kw, offer.scenarios_kw])

    expected_kw = plans_kw()
    assert np.abs(expected_kw[1] - expected_kw[0]).max() > 0.3
    monkeypatch.setattr(PiqpSolver, "solve", lambda *_: None)
    assert plans_kw() == approx(expected_kw, abs=5e-3)


@pytest.mark.parametrize("piqp_fails", [False, True])
def test_the_own_plan_is_found_when_highs_fails(monkeypatch, piqp_fails):
    monkeypatch.setattr(solvers, "run_highs", lambda highs: None)
    if piqp_fails:
        monkeypatch.setattr(PiqpSolver, "solve", lambda *_: None)
    day = home([1, 3, 4, 4], buy=[0.1, 0.1, 0.3, 0.3], battery=IDEAL)
    assert Planner(day).own.grid_kw == approx([4.5, 4.5, 1.5, 1.5], abs=2e-3)


def test_no_solver_answers_a_program_that_has_no_solution():
    day = home([4, 4], battery=IDEAL, import_limit_kw=3)
    matrices = HomeModel(day, elastic=False).program.matrices()
    zeros = np.zeros(len(matrices.upper))
    assert solvers.FallbackSolver("piqp", matrices).solve(zeros, zeros + 1, matrices.upper) is None
