"""One interface to four solvers.

Each minimises `linear @ x + squares @ x**2 / 2`, and ignores the either-or pairs.
"""

from collections.abc import Callable
from functools import lru_cache
from threading import get_ident
from typing import Any, Protocol

import highspy
import numpy as np
from scipy import sparse

from gridflock.agents.planning.highs_threads import run_highs
from gridflock.agents.planning.matrices import Matrices
from gridflock.agents.planning.piqp_solver import PiqpSolver
from gridflock.series.time_grid import Array

_HIGHS_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "simplex_dual_edge_weight_strategy": 1,  # Devex: a quarter faster with wear.
    "mip_max_nodes": 200,  # A node limit, unlike a time limit, keeps the search deterministic.
    "mip_rel_gap": 1e-6,
    # Such a short search finds the same plans without these, in a third of the time.
    "mip_pscost_minreliable": 0,
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
_MAX_ACTIVE_SET_VARIABLES = 4000
"""HiGHS's QP method runs for minutes on nine scenarios with wear, which have 10,000 variables."""
_FEASIBILITY = 1e-6


class Solver(Protocol):
    """Solves an LP or QP over fixed constraints."""

    def solve(self, linear: Array, squares: Array, upper: Array) -> Array | None:
        """The solution with these upper bounds on x, or None if none was found."""


class OsqpSolver:
    """Solves with OSQP, which is imported on first use."""

    def __init__(self, matrices: Matrices) -> None:
        self._matrices = matrices

    def solve(self, linear: Array, squares: Array, upper: Array) -> Array | None:
        import osqp

        m, size, solver = self._matrices, len(linear), osqp.OSQP()
        solver.setup(
            sparse.csc_matrix(sparse.diags_array(squares)),
            linear,
            sparse.csc_matrix(sparse.vstack([m.rows.to_scipy(size), sparse.eye_array(size)])),
            np.concatenate([m.row_lower, m.lower]),
            np.concatenate([m.row_upper, upper]),
            eps_abs=1e-6,
            eps_rel=1e-6,
            max_iter=20_000,
            adaptive_rho_interval=50,  # The default depends on timing, so results would vary.
            verbose=False,
        )
        result = solver.solve(raise_error=False)
        return np.array(result.x) if result.info.status == "solved" else None


class ClarabelSolver:
    """Solves with Clarabel, which is imported on first use. It is slower than PIQP, but surer."""

    def __init__(self, matrices: Matrices) -> None:
        self._matrices = matrices

    def solve(self, linear: Array, squares: Array, upper: Array) -> Array | None:
        import clarabel  # type: ignore[import-untyped, unused-ignore]

        m, size = self._matrices, len(linear)
        rows = sparse.csr_array(sparse.vstack([m.rows.to_scipy(size), sparse.eye_array(size)]))
        low, high = np.concatenate([m.row_lower, m.lower]), np.concatenate([m.row_upper, upper])
        # Two equal bounds leave no interior, so they become one equality.
        equal = low == high
        above, below = ~equal & np.isfinite(low), ~equal & np.isfinite(high)
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.direct_solve_method = "qdldl"  # It has one thread, so the results never vary.
        result = clarabel.DefaultSolver(
            sparse.csc_matrix(sparse.diags_array(squares)),
            linear,
            sparse.csc_matrix(sparse.vstack([rows[equal], rows[below], -rows[above]])),
            np.concatenate([high[equal], high[below], -low[above]]),
            [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(below.sum() + above.sum())],
            settings,
        ).solve()
        if result.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
            return None
        # Under a tight cost cap it may stall just short of its gap, at a point that is feasible.
        x = np.clip(result.x, m.lower, upper)
        values = rows @ x
        return x if np.maximum(low - values, values - high).max() <= _FEASIBILITY else None


class HighsSolver:
    """The simplex method, an active-set method if there are squares, or branch and bound."""

    def __init__(self, matrices: Matrices, binaries: int = 0) -> None:
        """The last `binaries` variables are 0 or 1."""
        self._matrices, self._binaries = matrices, binaries
        self.infeasible = False
        """Whether the last solve proved that there is no solution."""

    def solve(self, linear: Array, squares: Array, upper: Array) -> Array | None:
        self.infeasible = False
        if squares.any() and len(linear) > _MAX_ACTIVE_SET_VARIABLES:
            return None
        m, size, highs = self._matrices, len(linear), _highs(get_ident())
        highs.setOptionValue("presolve", "on" if self._binaries else "off")
        highs.setOptionValue("qp_iteration_limit", 20 * size)
        integrality = (np.arange(size) >= size - self._binaries).astype(np.int32)
        rowwise, minimise = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
        highs.passModel(
            *(size, len(m.row_lower), len(m.rows.weights), rowwise, minimise, 0.0),
            *(linear, m.lower, upper, m.row_lower, m.row_upper),
            *(m.rows.starts, m.rows.columns, m.rows.weights, integrality),
        )
        if squares.any():
            columns = np.flatnonzero(squares).astype(np.int32)
            starts = np.searchsorted(columns, np.arange(size + 1)).astype(np.int32)
            triangular = int(highspy.HessianFormat.kTriangular)
            highs.passHessian(size, len(columns), triangular, starts, columns, squares[columns])
        run_highs(highs)
        feasible = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
        optimal = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        self.infeasible = highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible
        found = feasible and (optimal or self._binaries > 0)
        x = np.array(highs.getSolution().col_value) if found else None
        if size > _MAX_ACTIVE_SET_VARIABLES:
            _highs.cache_clear()  # It would keep some 7 MiB, which a gateway cannot spare.
        return x


@lru_cache(maxsize=4)
def _highs(thread: int) -> highspy.Highs:
    """One instance per thread, as creating one takes half as long as solving a home's LP.

    Passing a new model clears everything of the last one.
    """
    highs = highspy.Highs()
    for option, value in _HIGHS_OPTIONS.items():
        highs.setOptionValue(option, value)
    return highs


_SOLVERS: dict[str, Callable[[Matrices], Solver]] = {
    "piqp": PiqpSolver,
    "highs": HighsSolver,
    "osqp": OsqpSolver,
    "clarabel": ClarabelSolver,
}


def solver_named(name: str, matrices: Matrices) -> Solver:
    return _SOLVERS[name](matrices)


class FallbackSolver:
    """Tries the chosen solver and, if that finds no solution, HiGHS, PIQP and then Clarabel."""

    def __init__(self, name: str, matrices: Matrices) -> None:
        names = dict.fromkeys([name, "highs", "piqp", "clarabel"])
        self._solvers = [solver_named(n, matrices) for n in names]

    def solve(self, linear: Array, squares: Array, upper: Array) -> Array | None:
        attempts = (solver.solve(linear, squares, upper) for solver in self._solvers)
        return next((x for x in attempts if x is not None), None)


class LinearSolver:
    """Solves an LP with HiGHS and, if that fails without proving it infeasible, with Clarabel."""

    def __init__(self, matrices: Matrices) -> None:
        self._highs, self._clarabel = HighsSolver(matrices), ClarabelSolver(matrices)

    def solve(self, linear: Array, squares: Array, upper: Array) -> Array | None:
        x = self._highs.solve(linear, squares, upper)
        if x is None and not self._highs.infeasible:
            return self._clarabel.solve(linear, squares, upper)
        return x
