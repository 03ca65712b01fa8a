"""Solving a cvxpy problem, and saying so when it has no solution."""

import warnings
from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from gridflock.series.time_grid import Array


class NoOptimum(Exception):
    """A reference solver has no answer for this day. The message is a sentence that says why."""


def minimise(
    objective: cp.Expression,
    rules: Sequence[cp.Constraint],
    solver: str = cp.CLARABEL,
    **options: float,
) -> bool:
    """Whether the rules can hold. If so, the variables are left at the minimum."""
    problem = cp.Problem(cp.Minimize(objective), list(rules))
    with warnings.catch_warnings():
        # A cap at a home's very optimum leaves no interior, which costs the solver a digit or two.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            problem.solve(solver=solver, canon_backend=cp.SCIPY_CANON_BACKEND, **options)
        except cp.SolverError:
            return False
    return problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)


def value(expression: cp.Expression) -> Array:
    return np.asarray(expression.value, dtype=float)
