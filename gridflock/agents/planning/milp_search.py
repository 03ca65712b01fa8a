"""Enforces the either-or pairs, by diving or by branch and bound."""

from dataclasses import replace
from math import inf
from typing import Any

import numpy as np
from scipy import sparse

from gridflock.agents.planning.matrices import ExclusivePairs, Matrices, SparseRows
from gridflock.agents.planning.solvers import HighsSolver, LinearSolver, Solver
from gridflock.series.time_grid import Array

_TANGENT_OFFSETS_KW = np.outer([-1, 1], [0.1, 0.3, 0.6, 1, 1.5, 2.5, 4, 8]).ravel()
_MAX_CUT_ROUNDS = 4


class MilpSearch:
    """Minimises `linear @ x + squares @ x**2 / 2`, subject to the either-or pairs."""

    def __init__(self, matrices: Matrices, solver: Solver, linear: Array, squares: Array) -> None:
        self._matrices, self._solver = matrices, solver
        self._linear, self._squares = linear, squares

    def value(self, x: Array) -> float:
        return float(self._linear @ x + self._squares @ x**2 / 2)

    def relaxed(self) -> Array | None:
        """The solution without the either-or pairs, or None if none was found."""
        return self._solve(self._matrices.upper)

    def _solve(self, upper: Array) -> Array | None:
        x = self._solver.solve(self._linear, self._squares, upper)
        return None if x is None else self._matrices.tightened(x)

    def dive(self, x: Array | None) -> Array | None:
        """While any pair is violated, fix the smaller variable of every pair at 0 and re-solve.

        Fixing only the violated pairs moves the violation to other steps, and doubles the solves.
        """
        m, upper = self._matrices, self._matrices.upper.copy()
        if not m.positive_parts:
            return self._dive(x, m.pairs, upper)
        # A battery's least power and bans are decided once its direction is.
        has_part = m.pairs_with_a_part
        x = self._gathered(self._dive(x, m.pairs[~has_part], upper), m.pairs[has_part], upper)
        found = self._dive(x, m.pairs, upper.copy())
        return self._rounded_down(x, upper) if found is None else found

    def _dive(self, x: Array | None, pairs: ExclusivePairs, upper: Array) -> Array | None:
        while x is not None and pairs.violated(x):
            # The simplex method leaves an idle pair at zero, so neither side is fixed.
            forbidden = pairs.lesser(x)[(x[pairs.first] != 0) | (x[pairs.second] != 0)]
            if not upper[forbidden].any():
                return None
            upper[forbidden] = 0
            x = self._solve(upper)
        return x

    def _gathered(self, x: Array | None, pairs: ExclusivePairs, upper: Array) -> Array | None:
        """Forbid most of the powers that would round to zero, so that the others can grow.

        Otherwise a small power that is spread over many steps would be lost in all of them.
        """
        if x is None:
            return None
        small = pairs[pairs.broken(x) & (pairs.lesser(x) == pairs.first)]
        shares = x[small.first] / (x[small.first] + x[small.second])
        forbidden = small.first[np.diff(np.ceil(shares.cumsum()), prepend=0) == 0]
        if not len(forbidden):
            return x
        upper[forbidden] = 0
        return self._solve(upper)

    def _rounded_down(self, x: Array | None, upper: Array) -> Array | None:
        """Idle a battery wherever it breaks a rule, which is feasible where rounding up is not."""
        pairs, has_part = self._matrices.pairs, self._matrices.pairs_with_a_part
        while x is not None and pairs.violated(x):
            forbidden = np.where(has_part, pairs.first, pairs.lesser(x))[pairs.broken(x)]
            if not upper[forbidden].any():
                return None
            upper[forbidden] = 0
            x = self._solve(upper)
        return x

    def with_binaries_of(self, x: Array) -> Array | None:
        """The best solution with every pair fixed to the side that it takes in `x`."""
        upper = self._matrices.upper.copy()
        upper[self._matrices.pairs.lesser(x)] = 0
        return self._solve(upper)

    def exact(self) -> Array | None:
        """The optimum, or the best that a bounded search finds. Branches only if it must."""
        relaxed = self.relaxed()
        if relaxed is None:
            return None
        best = self.dive(relaxed)
        if best is not None and self.value(best) <= self.value(relaxed) + 1e-7:
            return best
        centre = relaxed if best is None else best
        tangents = [relaxed, centre, *(centre + offset for offset in _TANGENT_OFFSETS_KW)]
        values: list[float] = []
        for _ in range(_MAX_CUT_ROUNDS if self._squares.any() else 1):
            approximate = self._branch_and_bound(tangents)
            found = None if approximate is None else self.with_binaries_of(approximate)
            # Binaries that come up again already have exact tangents, so the search has converged.
            if approximate is None or found is None or np.isclose(self.value(found), values).any():
                break
            if best is None or self.value(found) < self.value(best):
                best = found
            values.append(self.value(found))
            tangents += [approximate, found]
        return best

    def _branch_and_bound(self, tangents: list[Array]) -> Array | None:
        """Solve the MILP. HiGHS has no mixed-integer QP, so tangent cuts replace each square."""
        m, pairs = self._matrices, self._matrices.pairs
        squared = np.flatnonzero(self._squares)
        curves, binaries = len(squared), len(pairs.first)
        identity = sparse.eye_array(len(m.lower), format="csr")
        no_curves, no_binaries = (sparse.csr_array((binaries, curves)), None)
        blocks: list[list[Any]] = [
            [m.rows.to_scipy(len(m.lower)), None, no_binaries],
            [identity[pairs.first], no_curves, sparse.diags_array(-m.upper[pairs.first])],
            [identity[pairs.second], no_curves, sparse.diags_array(m.upper[pairs.second])],
        ]
        row_upper = [m.row_upper, np.zeros(binaries), m.upper[pairs.second]]
        for point in tangents if curves else []:
            slopes = sparse.diags_array(point[squared]) @ identity[squared]
            blocks.append([slopes, -sparse.eye_array(curves), no_binaries])
            row_upper.append(point[squared] ** 2 / 2)
        rows = sparse.csr_array(sparse.block_array(blocks))
        milp = replace(
            m,
            lower=np.concatenate([m.lower, np.zeros(curves + binaries)]),
            upper=np.concatenate([m.upper, np.full(curves, inf), np.ones(binaries)]),
            rows=SparseRows(rows.data, rows.indices, rows.indptr),
            row_lower=np.append(m.row_lower, np.full(rows.shape[0] - len(m.row_lower), -inf)),
            row_upper=np.concatenate(row_upper),
        )
        linear = np.concatenate([self._linear, self._squares[squared], np.zeros(binaries)])
        x = HighsSolver(milp, binaries).solve(linear, np.zeros(len(linear)), milp.upper)
        return None if x is None else m.tightened(x[: len(m.lower)])


def solve_milp(matrices: Matrices, linear: Array, known: Array | None = None) -> Array | None:
    """Solve a MILP. If the search finds no solution, fall back on a `known` one."""
    search = MilpSearch(matrices, LinearSolver(matrices), linear, np.zeros(len(linear)))
    x = search.exact()
    if x is None and known is not None:
        x = search.with_binaries_of(known)
    return known if x is None else x
