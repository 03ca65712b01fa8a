"""One face over three solvers: minimise `linear @ x + squares @ x**2 / 2`, ignoring the pairs."""

from collections.abc import Hashable
from functools import lru_cache
from threading import get_ident
from typing import Any, Protocol

import highspy
import numpy as np
import piqp
from scipy import sparse

from gridflock.agents.planning.program import Matrices
from gridflock.series.grid import Array

_HIGHS: dict[str, Any] = {
    "output_flag": False,
    "simplex_dual_edge_weight_strategy": 1,  # Devex: a quarter faster with wear.
    "mip_max_nodes": 200,  # Bounded by nodes and not by time, a search repeats exactly.
    "mip_rel_gap": 1e-6,
    # So short a search finds the same plans without these, in a third of the time.
    "mip_pscost_minreliable": 0,
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


class Solver(Protocol):
    def solve(self, linear: Array, squares: Array, upper: Array) -> Array | None:
        """The solution with these upper bounds on x, or None if none was found."""


def _diagonal(values: Array) -> sparse.csc_matrix:
    places = np.arange(len(values) + 1, dtype=np.int32)
    return sparse.csc_matrix((values, places[:-1], places), shape=(len(values),) * 2)


class Piqp:
    """An interior-point method."""

    def __init__(self, matrices: Matrices) -> None:
        m, equal = matrices, matrices.row_lower == matrices.row_upper
        self._pattern = len(m.lower), *(a.tobytes() for a in (m.rows.indptr, m.rows.indices, equal))
        self._rules = {
            "A": _chosen_rows(m.rows, equal),
            "b": m.row_upper[equal],
            "G": _chosen_rows(m.rows, ~equal),
            "h_l": m.row_lower[~equal],
            "h_u": m.row_upper[~equal],
            "x_l": m.lower,
        }

    def solve(self, linear: Array, squares: Array, upper: Array) -> Array | None:
        solver = _workspace(get_ident(), self._pattern).load(
            squares, c=linear, x_u=upper, **self._rules
        )
        return np.array(solver.result.x) if solver.solve() == piqp.PIQP_SOLVED else None


class _Workspace:
    """A PIQP solver that keeps its set-up. Each load replaces every number, so nothing lingers."""

    def __init__(self) -> None:
        self._solver = piqp.SparseSolver()
        self._squares: sparse.csc_matrix | None = None
        settings = self._solver.settings
        # At the default gap, half of the problems with a cost cap stall.
        settings.eps_abs, settings.eps_rel = 1e-6, 1e-7
        settings.eps_duality_gap_abs, settings.eps_duality_gap_rel = 1e-5, 1e-6
        settings.max_iter, settings.preconditioner_iter = 80, 1

    def load(self, squares: Array, **numbers: Any) -> Any:
        if self._squares is None:
            self._squares = _diagonal(squares.copy())
            self._solver.setup(self._squares, **numbers)
        self._squares.data[:] = squares
        self._solver.update(self._squares, **numbers)
        return self._solver


@lru_cache(maxsize=32)
def _workspace(thread: int, pattern: Hashable) -> _Workspace:
    """Homes with the same kinds of device share one: it is far larger than a home's own data."""
    return _Workspace()


def _chosen_rows(rows: sparse.csr_array, chosen: Any) -> sparse.csc_matrix:
    """As `rows[chosen].tocsc()`, in a third of the time."""
    row = np.repeat(np.arange(len(chosen)), np.diff(rows.indptr))
    kept = np.flatnonzero(chosen[row])
    kept = kept[np.argsort(rows.indices[kept], kind="stable")]
    starts = np.searchsorted(rows.indices[kept], np.arange(rows.shape[1] + 1)).astype(np.int32)
    renumbered = (np.cumsum(chosen, dtype=np.int32) - 1)[row[kept]]
    return sparse.csc_matrix(
        (rows.data[kept], renumbered, starts), shape=(int(chosen.sum()), rows.shape[1])
    )


class Osqp:
    def __init__(self, matrices: Matrices) -> None:
        self._matrices = matrices

    def solve(self, linear: Array, squares: Array, upper: Array) -> Array | None:
        import osqp

        m, solver = self._matrices, osqp.OSQP()
        solver.setup(
            _diagonal(squares),
            linear,
            sparse.csc_matrix(sparse.vstack([m.rows, sparse.eye_array(len(linear))])),
            np.concatenate([m.row_lower, m.lower]),
            np.concatenate([m.row_upper, upper]),
            eps_abs=1e-6,
            eps_rel=1e-6,
            max_iter=20_000,
            adaptive_rho_interval=50,  # By default it goes by the clock, and does not repeat.
            verbose=False,
        )
        result = solver.solve(raise_error=False)
        return np.array(result.x) if result.info.status == "solved" else None


class Highs:
    """The simplex method, an active-set method if there are squares, or branch and bound."""

    def __init__(self, matrices: Matrices, binaries: int = 0) -> None:
        """The last `binaries` variables are 0 or 1."""
        self._matrices, self._binaries = matrices, binaries

    def solve(self, linear: Array, squares: Array, upper: Array) -> Array | None:
        m, size, highs = self._matrices, len(linear), highspy.Highs()
        presolve = "on" if self._binaries else "off"
        for option, value in dict(_HIGHS, presolve=presolve, qp_iteration_limit=20 * size).items():
            highs.setOptionValue(option, value)
        whole = (np.arange(size) >= size - self._binaries).astype(np.int32)
        rowwise, minimise = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
        highs.passModel(
            *(size, len(m.row_lower), m.rows.nnz, rowwise, minimise, 0.0),
            *(linear, m.lower, upper, m.row_lower, m.row_upper),
            *(m.rows.indptr, m.rows.indices, m.rows.data, whole),
        )
        if squares.any():
            columns = np.flatnonzero(squares).astype(np.int32)
            starts = np.searchsorted(columns, np.arange(size + 1)).astype(np.int32)
            triangular = int(highspy.HessianFormat.kTriangular)
            highs.passHessian(size, len(columns), triangular, starts, columns, squares[columns])
        run(highs)
        feasible = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
        optimal = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        found = feasible and (optimal or self._binaries > 0)
        return np.array(highs.getSolution().col_value) if found else None


def run(highs: highspy.Highs) -> None:
    """On one thread, unless another library's earlier solve has fixed this process's count."""
    for threads in (1, 0):
        highs.setOptionValue("threads", threads)
        if highs.run() != highspy.HighsStatus.kError:
            return


class WithFallback:
    """The chosen solver, and HiGHS wherever that finds nothing."""

    def __init__(self, name: str, matrices: Matrices) -> None:
        self._solvers: list[Solver] = [Highs(matrices)]
        if name != "highs":
            self._solvers.insert(0, Osqp(matrices) if name == "osqp" else Piqp(matrices))

    def solve(self, linear: Array, squares: Array, upper: Array) -> Array | None:
        attempts = (solver.solve(linear, squares, upper) for solver in self._solvers)
        return next((x for x in attempts if x is not None), None)
