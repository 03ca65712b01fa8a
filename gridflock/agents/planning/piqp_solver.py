"""The interior-point solver PIQP.

Its set-up is far larger than a home's data, so programs of the same structure share one.
"""

from functools import lru_cache
from threading import get_ident
from typing import Any

import numpy as np
import piqp
from numpy.typing import NDArray
from scipy import sparse

from gridflock.agents.planning.expression import Indices
from gridflock.agents.planning.matrices import Matrices
from gridflock.series.time_grid import Array


class PiqpSolver:
    """Solves with PIQP, in a workspace that is cached by thread and sparsity pattern."""

    def __init__(self, matrices: Matrices) -> None:
        self._matrices = matrices

    def solve(self, linear: Array, squares: Array, upper: Array) -> Array | None:
        m = self._matrices
        starts, columns = m.rows.starts.tobytes(), m.rows.columns.tobytes()
        equal = (m.row_lower == m.row_upper).tobytes()
        workspace = _workspace(get_ident(), len(linear), starts, columns, equal)
        x = workspace.solve(m, linear, squares, upper)
        if x is None and _workspace.cache_info().maxsize == 1:
            _workspace.cache_clear()  # The next solver needs its memory.
        return x


@lru_cache(maxsize=32)
def _workspace(
    thread: int, size: int, starts: bytes, columns: bytes, equal: bytes
) -> "PiqpWorkspace":
    structure = np.frombuffer(starts, np.int32), np.frombuffer(columns, np.int32)
    return PiqpWorkspace(size, *structure, np.frombuffer(equal, np.bool_))


def keep_one_workspace() -> None:
    """For a process with one home, whose memory matters more than the time of a set-up."""
    global _workspace
    _workspace = lru_cache(maxsize=1)(_workspace.__wrapped__)


class PiqpWorkspace:
    """PIQP, set up for one sparsity pattern. Each solve overwrites all of the last one's data."""

    def __init__(
        self, size: int, starts: Indices, columns: Indices, equal: NDArray[np.bool_]
    ) -> None:
        self._equal = equal
        indices = sparse.csr_array((np.arange(len(columns)), columns, starts), (len(equal), size))
        self._indices = [sparse.csc_matrix(indices[rows]) for rows in (equal, ~equal)]
        self._blocks: list[Any] = [each.astype(float) for each in self._indices]
        self._squares = sparse.csc_matrix(sparse.eye_array(size))
        self._solver: Any = None

    def solve(self, m: Matrices, linear: Array, squares: Array, upper: Array) -> Array | None:
        self._squares.data[:] = squares
        for block, indices in zip(self._blocks, self._indices, strict=True):
            block.data[:] = m.rows.weights[indices.data]
        equal, (equalities, ranges) = self._equal, self._blocks
        numbers = (
            *(self._squares, linear, equalities, m.row_upper[equal]),
            *(ranges, m.row_lower[~equal], m.row_upper[~equal], m.lower, upper),
        )
        if self._solver is None:
            self._solver = _piqp()
            self._solver.setup(*numbers)
        self._solver.update(*numbers)
        solved = self._solver.solve() == piqp.PIQP_SOLVED
        return np.array(self._solver.result.x) if solved else None


def _piqp() -> Any:
    solver = piqp.SparseSolver()
    # At the default gap, half of the problems with a cost cap stall.
    solver.settings.eps_abs, solver.settings.eps_rel = 1e-6, 1e-7
    solver.settings.eps_duality_gap_abs, solver.settings.eps_duality_gap_rel = 1e-5, 1e-6
    solver.settings.max_iter, solver.settings.preconditioner_iter = 80, 1
    return solver
