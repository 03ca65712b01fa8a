"""Each home's reference in a control step, such that the feeder keeps its limits."""

from collections.abc import Mapping
from math import inf
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from gridflock.coordinator.breach_margin import BreachMargin
from gridflock.coordinator.limits.feeder import FeederLimits
from gridflock.protocol.codec import FrozenModel
from gridflock.protocol.messages import Range
from gridflock.series.time_grid import Array

_MARGIN_VOLTS, _MARGIN_LOADING = 0.1, 0.003
"""Less than the rounds' margin, so that real time leaves a plan alone that comes true."""
_SPILL_WEIGHT = 10.0
"""A kW of spilled PV is lost, so it weighs this much more than a kW at a battery."""
_TOTAL_WEIGHT = 100.0
_LIMIT_WEIGHT = 1e4
_TOLERANCE_KW = 0.02
_MAX_PASSES = 6
_RULES_PER_PASS = 30
_NEAR_KW = 1.0
"""The feeder is near a limit if it would pass one with every home this far off."""


class HomeDispatch(FrozenModel):
    """One home's fields of a `Dispatch`."""

    mu: float
    spill: float | None = None
    export_limit_kw: float | None = None

    def reference_kw(self, declared: Range) -> float:
        kw = min(max(declared.best + self.mu, declared.low), declared.high)
        return kw + (self.spill or 0.0) * (declared.spill or 0.0)


class TotalBounds(NamedTuple):
    """What the sum of the free homes' references has to keep, in kW."""

    low_kw: float
    high_kw: float
    holds: bool
    """Whether it should also stay what it would be without the feeder."""


class FeederDispatch:
    """Moves the references as little as the feeder needs, from those of the common dispatch."""

    def __init__(
        self,
        feeder: FeederLimits,
        free: Mapping[str, Range],
        others_kw: Mapping[str, tuple[float, float]],
        extra: BreachMargin | None = None,
    ) -> None:
        """`others_kw` has two powers for each other home. It may draw anything between them."""
        self._feeder, self._free = feeder, free
        ends_kw = feeder.stacked({home: np.array(kw) for home, kw in others_kw.items()}, 2)
        self._others_kw = ends_kw.mean(axis=0)
        self._unknown_kw = np.abs(feeder.slopes) @ np.abs(ends_kw[0] - self._others_kw)
        if extra:
            self._unknown_kw += feeder.margin_kw(extra.volts, extra.loading)
        self._margin_kw = feeder.margin_kw(_MARGIN_VOLTS, _MARGIN_LOADING)
        self._slopes = feeder.slopes_of(list(free))
        rows = [(r.low, r.high, r.spill or 0.0) for r in free.values()]
        self._low, self._high, self._spill = np.array(rows).reshape(-1, 3).T

    def solve(
        self, common: HomeDispatch, total: TotalBounds
    ) -> tuple[dict[str, HomeDispatch], bool]:
        """The dispatch of each home that needs its own, and whether a limit is near."""
        start_kw = kw = np.array([common.reference_kw(r) for r in self._free.values()])
        excess_kw, rules = self._excess_kw(kw), np.empty(0, int)
        # Each pass corrects the slopes' error by the full power flow, and adds the rules it broke.
        for _ in range(_MAX_PASSES if self._free else 0):
            worst = np.argsort(-excess_kw)[:_RULES_PER_PASS]
            if not rules.size and excess_kw[worst[0]] <= _TOLERANCE_KW:
                break
            rules, before_kw = np.union1d(rules, worst), kw
            at_start_kw = excess_kw[rules] + self._slopes[rules] @ (start_kw - kw)
            kw = self._nearest(start_kw, self._slopes[rules], at_start_kw, total)
            excess_kw = self._excess_kw(kw)
            if np.abs(excess_kw.max()) <= _TOLERANCE_KW or np.allclose(kw, before_kw, atol=0.01):
                break
        headroom_kw = np.full(len(kw), inf)
        if any(declared.replans for declared in self._free.values()):
            headroom_kw = self._export_headroom_kw(excess_kw)
        dispatches = {}
        for i, (home, declared) in enumerate(self._free.items()):
            own = self._own_dispatch(declared, kw.item(i)) if rules.size else common
            if declared.replans and headroom_kw[i] < inf:
                limit_kw = max(headroom_kw.item(i) - kw.item(i), 0.0)
                own = own.model_copy(update={"export_limit_kw": limit_kw})
            dispatches[home] = own
        near = bool((excess_kw + _NEAR_KW * np.abs(self._slopes).sum(axis=1) > 0).any())
        return {} if all(own is common for own in dispatches.values()) else dispatches, near

    def _excess_kw(self, free_kw: Array) -> Array:
        by_home = dict(zip(self._free, free_kw[:, None], strict=True))
        [excess_kw] = self._feeder.excess_kw(self._others_kw + self._feeder.stacked(by_home, 1))
        return np.asarray(excess_kw + self._unknown_kw + self._margin_kw)

    def _nearest(
        self, start_kw: Array, slopes: Array, excess_kw: Array, total: TotalBounds
    ) -> Array:
        """A quadratic program in each home's move within its range, and its spill.

        Each rule has a slack, and so has the total that is held. The transformer comes first: the
        total moves no farther past its limits than it starts.
        """
        homes, spilled_kw = len(start_kw), (start_kw - self._high).clip(0)
        within_kw, rules = start_kw - spilled_kw, len(slopes)
        rows, held_kw = np.vstack([slopes, np.ones((2, homes))]), 0.0 if total.holds else inf
        with_slacks = sparse.coo_matrix(np.hstack([rows, rows, np.eye(rules + 2, rules + 1)]))
        down_kw = min(total.low_kw - start_kw.sum(), 0.0)
        up_kw = max(total.high_kw - start_kw.sum(), 0.0)
        lower = np.concatenate([self._low - within_kw, -spilled_kw])
        upper = np.concatenate([self._high - within_kw, self._spill - spilled_kw])
        weights = 1.0, _SPILL_WEIGHT, _LIMIT_WEIGHT, _TOTAL_WEIGHT
        x = _least_squares(
            np.repeat(weights, [homes, homes, rules, 1]),
            sparse.vstack([with_slacks, sparse.eye(2 * homes, 2 * homes + rules + 1)]),
            np.concatenate([np.full(rules, -inf), [-held_kw, down_kw], lower]),
            np.concatenate([-excess_kw, [held_kw, up_kw], upper]),
        )
        moves_kw = x[: 2 * homes].clip(lower, upper)
        return np.asarray(start_kw + moves_kw[:homes] + moves_kw[homes:])

    def _export_headroom_kw(self, excess_kw: Array) -> Array:
        """How much more each home may export than its reference, if all do so at once.

        Each rule's room is shared so that a home with less effect on it may move farther. Half of
        the margin is part of that room.
        """
        roots = np.sqrt((-self._slopes).clip(0))
        room_kw = (self._margin_kw / 2 - excess_kw).clip(0)
        shares = roots * roots.sum(axis=1, keepdims=True)
        headroom_kw = np.full(shares.shape, inf)
        np.divide(room_kw[:, None], shares, out=headroom_kw, where=roots > 0.03)
        return np.asarray(headroom_kw.min(axis=0))

    @staticmethod
    def _own_dispatch(declared: Range, kw: float) -> HomeDispatch:
        """The devices move as far as they can before any PV is spilled."""
        spill = min((kw - declared.high) / declared.spill, 1.0) if declared.spill else 0.0
        mu = min(kw, declared.high) - declared.best
        return HomeDispatch(mu=mu if abs(mu) > 1e-4 else 0.0, spill=spill if spill > 1e-4 else None)


def _least_squares(weights: Array, rows: Any, lower: Array, upper: Array) -> Array:
    """The x with the least `weights @ x²` for which `lower <= rows @ x <= upper`."""
    bounds = np.concatenate([upper, -lower]) + 1e-7
    both_sides = sparse.vstack([rows, -rows], format="csr")[bounds < inf].tocsc()
    settings = clarabel.DefaultSettings()
    # There is always a solution, but limits that are far out of reach would look infeasible.
    settings.verbose, settings.tol_infeas_abs, settings.tol_infeas_rel = False, 1e-30, 1e-30
    solver = clarabel.DefaultSolver(
        sparse.diags(weights, format="csc"),
        np.zeros(len(weights)),
        both_sides,
        bounds[bounds < inf],
        [clarabel.NonnegativeConeT(both_sides.shape[0])],
        settings,
    )
    return np.asarray(np.nan_to_num(solver.solve().x))
