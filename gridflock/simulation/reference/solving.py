"""Solving a cvxpy problem, and the error for a day that has no solution."""

import warnings
from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from gridflock.series.time_grid import Array


class NoOptimum(Exception):
    """Raised when a reference solver does not apply to a day, or finds no plan for it.

    The message is a sentence that gives the reason.
    """


def minimise(
    objective: cp.Expression,
    constraints: Sequence[cp.Constraint],
    solver: str = cp.CLARABEL,
    **options: float | str,
) -> bool:
    """Return whether a minimum was found. If so, the variables hold it."""
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    with warnings.catch_warnings():
        # A cap exactly at a home's optimum leaves no interior, so the solver loses a digit or two.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            problem.solve(solver=solver, canon_backend=cp.SCIPY_CANON_BACKEND, **options)
        except cp.SolverError:
            return False
    return problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)


def value(expression: cp.Expression) -> Array:
    return np.asarray(expression.value, dtype=float)
