"""The feeder's voltage and current limits in cvxpy, by successive linearisation.

It shares only the power flow with the coordinator. A case is one step of one scenario. A rule is
one side of one limit in one case, and its excess is in volts or in percent of a rating.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gridflock.series.time_grid import Array
from gridflock.simulation.reference.day_limits import DayFeeder
from gridflock.simulation.reference.solving import NoOptimum, value

TOLERANCE = 0.005
"""The volts, or the percent of a rating, by which the linear rules may miss the power flow."""
_NEW_RULES_PER_CASE = 24
_STEP_KW = 0.01
_FIRST_CURVATURE = 1e-5
_CURVATURE_GROWTH = 3.0
"""Linear rules let a solution jump between plans of nearly equal cost. So a move from the last
plan is priced as if the rules were curved, in volts per kW², more in each pass until it settles."""
_LEAST_PRICE = 0.01
"""Money per volt, in a case where no rule binds."""
_MAX_PASSES = 40


class _Tangents(NamedTuple):
    """Rules as `excess = offset + slopes @ powers`, with the powers of all cases end to end."""

    cases: NDArray[np.intp]
    limits: NDArray[np.intp]
    offset: Array
    slopes: sparse.csr_array


class FeederModel:
    """Linear rules for the limits that some solution has broken.

    `grid_kw` has a row for each scenario of each of `homes`. `fixed_kw` is what the other homes
    draw, as `DayFeeder.powers_kw` gives it.
    """

    def __init__(
        self, feeder: DayFeeder, homes: list[str], grid_kw: cp.Expression, fixed_kw: Array
    ) -> None:
        self._feeder, self._fixed_kw = feeder, fixed_kw
        self._columns = feeder.columns(homes)
        self._grid_kw = cp.reshape(grid_kw, (len(homes), len(fixed_kw)), order="C").T
        # A variable of its own keeps the rules sparse: otherwise each has every device in it.
        self._powers = cp.Variable(self._grid_kw.size)
        self._tangents: _Tangents | None = None
        self._last_kw = np.zeros(self._powers.size)
        self._prices = np.zeros(len(fixed_kw))
        """For each case, the sum of its rules' duals in the last solution."""
        limits = 2 * (len(feeder.flow.terminal_homes) + len(feeder.flow.rated))
        self._watched = np.zeros((len(fixed_kw), limits), dtype=bool)

    @property
    def rules(self) -> int:
        return int(self._watched.sum())

    def damping(self, passes: int) -> cp.Expression:
        """The cost of moving away from the last pass's plan."""
        curvature = _FIRST_CURVATURE * _CURVATURE_GROWTH**passes
        weights = curvature * np.repeat(self._prices + _LEAST_PRICE, len(self._columns))
        cost: cp.Expression = weights @ cp.square(self._powers - self._last_kw)
        return cost

    def constraints(self, excess: cp.Expression | Array | float) -> list[cp.Constraint]:
        """Each rule is broken by at most `excess`."""
        if not self._tangents:
            return []
        _, _, offset, slopes = self._tangents
        self._limit = offset + cp.Constant(slopes) @ self._powers <= excess
        return [self._powers == cp.vec(self._grid_kw, order="C"), self._limit]

    def refine(self, passes: int) -> bool:
        """Linearise around the last solution. Returns False if it already suits the power flow.

        It does when no other limit is broken, and each rule that binds is true there.
        """
        free_kw, powers_kw = value(self._grid_kw), self._fixed_kw.copy()
        powers_kw[:, self._columns] = free_kw
        near_kw, excess = self._solvable(powers_kw)
        at_near = excess.copy()
        for case in np.flatnonzero((near_kw != powers_kw).any(axis=1)):
            excess[case] += self._slopes(near_kw[case]) @ (powers_kw - near_kw)[case]

        modelled = np.full(excess.shape, -np.inf)
        if self._tangents:
            cases, limits, offset, slopes = self._tangents
            modelled[cases, limits] = offset + slopes @ free_kw.ravel()
            duals = np.asarray(self._limit.dual_value, dtype=float).clip(0)
            self._prices = np.bincount(cases, duals, len(excess)).astype(float)
        too_loose = excess > modelled.clip(0) + TOLERANCE
        too_tight = (modelled > -TOLERANCE) & (excess < modelled - TOLERANCE)
        if not (too_loose | too_tight).any():
            return False
        if passes >= _MAX_PASSES:
            raise NoOptimum("The central model's rules do not settle on the feeder's power flow.")

        new = np.where(too_loose & ~self._watched, excess, 0)
        worst = np.argsort(-new, axis=1, kind="stable")[:, :_NEW_RULES_PER_CASE]
        added = np.zeros_like(self._watched)
        np.put_along_axis(added, worst, np.take_along_axis(new, worst, axis=1) > 0, axis=1)
        self._watched |= added
        self._tangents = self._linearised(self._watched, near_kw, at_near)
        self._last_kw = free_kw.ravel()
        return True

    def _linearised(self, rules: NDArray[np.bool_], near_kw: Array, excess: Array) -> _Tangents:
        cases, limits = np.nonzero(rules)
        slopes = np.concatenate(
            [self._slopes(near_kw[case])[rules[case]] for case in np.unique(cases)]
        )
        offset = excess[rules] + (slopes * (self._fixed_kw - near_kw)[cases]).sum(axis=1)
        homes = len(self._columns)
        places = (homes * cases[:, None] + np.arange(homes)).ravel()
        matrix = sparse.csr_array(
            (slopes[:, self._columns].ravel(), places, homes * np.arange(len(cases) + 1)),
            shape=(len(cases), self._powers.size),
        )
        return _Tangents(cases, limits, offset, matrix)

    def _slopes(self, powers_kw: Array) -> Array:
        """How much a kW at each home (column) adds to each limit's excess (row), in one case."""
        steps_kw = _STEP_KW * np.eye(len(powers_kw))
        more, less = self._excess(powers_kw + steps_kw), self._excess(powers_kw - steps_kw)
        return np.asarray(np.nan_to_num(more - less).T / (2 * _STEP_KW))

    def _solvable(self, powers_kw: Array) -> tuple[Array, Array]:
        """The powers, halved in each case until its power flow converges, and the excess there."""
        near_kw = powers_kw.copy()
        for _ in range(40):
            excess = self._excess(near_kw)
            if not (failed := np.isnan(excess).any(axis=1)).any():
                return near_kw, excess
            near_kw[failed] /= 2
        raise NoOptimum("The feeder's power flow does not converge, even without load.")

    def _excess(self, powers_kw: Array) -> Array:
        (volts, loading, _), settings = self._feeder.flow.solve(powers_kw), self._feeder.settings
        above, below = volts - settings.max_volts, settings.min_volts - volts
        return np.hstack([above, below, 100 * (loading - 1), 100 * (-loading - 1)])
