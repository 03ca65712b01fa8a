"""The smallest change of the homes' powers that meets linear rules."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from gridflock.series.time_grid import Array

_SOFTNESS = 1e-5
"""A rule gives way by this much for each unit of its dual, so that there is always a solution."""
_TOLERANCE_KW = 1e-5
_RULES_PER_PASS = 12


class Projection:
    """Finds the points nearest to aims at which `excess_kw + slopes @ point <= 0`.

    The aims and `excess_kw` have a row for each case, and the cases are independent.
    """

    def __init__(self, slopes: Array, excess_kw: Array) -> None:
        self._slopes, self._excess_kw = slopes, excess_kw
        self._cases: dict[int, _OneCase] = {}

    def nearest(self, aims_kw: Array) -> Array:
        points_kw = aims_kw.copy()
        broken = (self._excess_kw + aims_kw @ self._slopes.T > 0).any(axis=1)
        for case in map(int, np.flatnonzero(broken)):
            if case not in self._cases:
                self._cases[case] = _OneCase(self._slopes, self._excess_kw[case])
            points_kw[case] = self._cases[case].nearest(aims_kw[case])
        return points_kw


class _OneCase:
    """Of hundreds of rules only a few bind, so it keeps those that any aim has broken so far."""

    def __init__(self, slopes: Array, excess_kw: Array) -> None:
        self._slopes, self._excess_kw = slopes, excess_kw
        self._rules = np.empty(0, int)
        self._factor: Array = np.empty((0, 0))

    def nearest(self, aim_kw: Array) -> Array:
        point_kw = self._solve(aim_kw)
        while True:
            excess_kw = self._excess_kw + self._slopes @ point_kw
            excess_kw[self._rules] = 0.0
            if excess_kw.max() <= _TOLERANCE_KW:
                return point_kw
            worst = np.argsort(-excess_kw)[:_RULES_PER_PASS]
            self._rules = np.append(self._rules, worst[excess_kw[worst] > _TOLERANCE_KW])
            slopes = self._slopes[self._rules]
            products = slopes @ slopes.T + _SOFTNESS * np.eye(len(slopes))
            self._factor = np.asarray(np.linalg.cholesky(products), float)
            point_kw = self._solve(aim_kw)

    def _solve(self, aim_kw: Array) -> Array:
        """The dual problem is one of non-negative least squares."""
        slopes = self._slopes[self._rules]
        excess_kw = self._excess_kw[self._rules] + slopes @ aim_kw
        if not (excess_kw > 0).any():
            return aim_kw
        target = solve_triangular(self._factor, excess_kw, lower=True, check_finite=False)
        duals, _ = nnls(self._factor.T, target, maxiter=100 * len(target))
        return np.asarray(aim_kw - duals @ slopes)
