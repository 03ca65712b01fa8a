"""The coordinator's step of consensus ADMM. Without a feeder it needs only the offers' sums."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridflock.coordinator.limits.network import NetworkLimits
from gridflock.coordinator.limits.transformer import TransformerBounds
from gridflock.coordinator.objectives.objective import Objective, RoundStats
from gridflock.coordinator.per_home_step import HomeCall, HomeOffers, PerHomeResult, PerHomeStep
from gridflock.protocol.messages import Call
from gridflock.series.time_grid import Array

MAX_ROUNDS_OVER_LIMIT = 30
"""After this many rounds that break a limit, the limit counts as out of reach."""
_RHO_ADAPTS_FROM_ROUND = 5
_RHO_DOUBLES_WITHOUT_GOAL_FROM_ROUND = 12
"""A higher rho ends the homes' search for the cheapest way to keep the limits."""
_RHO_FALLS_BACK_FROM_ROUND = 25
"""Most runs at a limit converge by then at the raised rho, and a lower one breaks the limit."""
_MAX_RHO_FACTOR_PER_HOME = 40
"""A limit takes effect once rho nears the number of homes. Far past that, the homes stop moving."""
_RESIDUAL_RATIO = 30
"""Rho adapts when one residual, as a multiple of its tolerance, is this many times the other."""
_MIN_RHO_FACTOR = 0.01
"""Below this share of the objective's own rho, a home's program is too badly scaled to solve."""
_MARGIN = 0.005
_MARGIN_KW_PER_HOME = 0.002
"""The rounds aim this far inside a limit, because they converge to it from outside."""


class OfferSums(NamedTuple):
    """The sums of one round's offers, with a row for each scenario and a column for each step."""

    free_kw: Array
    """The sum over the homes that still respond to the calls."""
    free_homes: int
    fixed_kw: Array
    """The sum over the homes that are unresponsive or absent."""


class AdmmStep(NamedTuple):
    """The next round's call, and this round's relative residuals."""

    call: Call
    primal: float
    dual: float
    wanted_kw: Array
    """The total that the coordinator aims for: the result of the proximal step."""
    excess_kw: float = 0.0
    """The most by which this round's offers break any limit."""
    home_calls: Mapping[str, HomeCall] = {}
    """Empty while the common call serves every home."""


@dataclass(frozen=True)
class Admm:
    """ADMM's update, the choice of the best round, and the stopping rule."""

    objective: Objective
    limits: NetworkLimits | None = None
    """By default, those of the objective's settings."""

    @cached_property
    def bounds(self) -> TransformerBounds:
        grid, settings = self.objective.grid, self.objective.settings
        return (self.limits or NetworkLimits.of(settings, grid.timezone)).transformer.over(grid)

    def step(
        self, call: Call, sums: OfferSums, wanted_before_kw: Array, offers: HomeOffers | None = None
    ) -> AdmmStep:
        """Compute the next round's call from the offers that answer `call`.

        A feeder, and an objective without a goal, need the `offers` of each home.
        """
        total_kw = sums.free_kw + sums.fixed_kw
        feeder = self.limits.enforced_feeder if self.limits else None
        excess_kw, per_home = float(np.abs(self.excess_kw(total_kw)).max()), None
        if offers and (feeder or self._limits_only):
            per_home = PerHomeStep(offers, feeder, total_kw.size)
            excess_kw = max(excess_kw, per_home.excess_kw)
        if call.round == 0:
            return self._first_step(call, sums, per_home)._replace(excess_kw=excess_kw)

        homes, rho = max(sums.free_homes, 1), call.rho
        multiplier = call.multiplier.reshape(total_kw.shape)
        wanted_kw = self._nearest(total_kw + homes * multiplier / rho, rho / homes, homes)
        shift_kw = (wanted_kw - total_kw) / homes
        multiplier = multiplier - self._step_share * rho * shift_kw
        own = None
        if per_home and not per_home.serves_all(shift_kw.ravel()):
            own = self._step_per_home(call, total_kw, per_home, multiplier)
            multiplier = own.common_multiplier
            wanted_kw = total_kw + own.shifts_kw.sum(axis=1).reshape(total_kw.shape)
            shift_kw = (wanted_kw - total_kw) / homes
        moved_kw = (wanted_kw - wanted_before_kw.reshape(total_kw.shape)) / homes
        primal = rms(wanted_kw - total_kw) / max(rms(total_kw), 0.01 * homes)
        dual = rho * rms(moved_kw) / max(rms(own.multipliers if own else multiplier), 1e-6)
        if per_home and own:
            primal = max(primal, rms(own.shifts_kw) / max(rms(per_home.offers_kw), 0.01))
        on_feeder = bool(per_home and per_home.excess_kw)
        if excess_kw and call.round >= self._doubles_from_round(on_feeder=on_feeder):
            rho = self._doubled(rho, homes)
        elif call.round >= (
            _RHO_FALLS_BACK_FROM_ROUND if rho > self._first_rho else _RHO_ADAPTS_FROM_ROUND
        ):
            rho = self._balanced(rho, self._own_rho, primal, dual)
        next_call = _next_call(call, rho, multiplier, shift_kw)
        return AdmmStep(next_call, primal, dual, wanted_kw, excess_kw, own.calls if own else {})

    @cached_property
    def _limits_only(self) -> bool:
        return bool(self.objective.terms.limits_only)

    @cached_property
    def _own_rho(self) -> float:
        return self.objective.start()[1]

    @property
    def _first_rho(self) -> float:
        return self.objective.settings.rho or self._own_rho

    @property
    def _step_share(self) -> float:
        return 0.5 if self.objective.settings.step == "paper" else 1.0

    def _nearest(self, aim_kw: Array, weight: float, homes: int) -> Array:
        high_kw, export_kw = (_tightened(limit_kw, homes) for limit_kw in self.bounds)
        return self.objective.nearest(aim_kw, weight, -export_kw, high_kw)

    def _first_step(self, call: Call, sums: OfferSums, per_home: PerHomeStep | None) -> AdmmStep:
        total_kw, zeros = sums.free_kw + sums.fixed_kw, np.zeros(sums.free_kw.shape)
        multiplier = np.broadcast_to(self.objective.start()[0], zeros.shape)
        first = _next_call(call, self._first_rho, multiplier, zeros)
        if not self._limits_only or not per_home or not per_home.free:
            return AdmmStep(first, 1.0, 1.0, sums.fixed_kw)
        # In round 1 a home adds its shift to zero, and not to its last offer.
        home_calls = {
            home: HomeCall(multiplier=each.multiplier, shift=each.wanted_kw)
            for home, each in self._step_per_home(first, total_kw, per_home, zeros).calls.items()
            if each.wanted_kw is not None
        }
        return AdmmStep(first, 1.0, 1.0, total_kw, home_calls=home_calls)

    def _step_per_home(
        self, call: Call, total_kw: Array, per_home: PerHomeStep, guess: Array
    ) -> PerHomeResult:
        def nearest(change_kw: Array, weight: float) -> Array:
            aim_kw = total_kw + change_kw.reshape(total_kw.shape)
            return np.ravel(self._nearest(aim_kw, weight, len(per_home.free)) - total_kw)

        return per_home.solve(call, guess.ravel(), nearest, self._step_share)

    def _doubles_from_round(self, *, on_feeder: bool) -> int:
        """From which round a broken limit doubles rho."""
        if self._limits_only:
            return _RHO_DOUBLES_WITHOUT_GOAL_FROM_ROUND
        # The rho that flattens fastest is far too low for a voltage, so waiting gains nothing.
        return 1 if on_feeder and not self.objective.binding else _RHO_ADAPTS_FROM_ROUND

    def _doubled(self, rho: float, homes: int) -> float:
        base = max(self._first_rho, self._own_rho) if self.objective.tolerances else self._first_rho
        return min(2 * rho, _MAX_RHO_FACTOR_PER_HOME * max(homes, 100) * base)

    def _balanced(self, rho: float, own_rho: float, primal: float, dual: float) -> float:
        """Residual balancing. Too high a rho slows the homes, and too low a rho the multiplier."""
        if (tolerances := self.objective.tolerances) is None:
            return rho
        primal, dual = primal / tolerances[0], dual / tolerances[1]
        if dual > max(_RESIDUAL_RATIO * primal, 1) and rho / 2 >= _MIN_RHO_FACTOR * own_rho:
            return rho / 2
        if primal > max(_RESIDUAL_RATIO * dual, 1) and rho < own_rho:
            return min(2 * rho, own_rho)
        return rho

    def excess_kw(self, total_kw: Array) -> Array:
        """The excess over the transformer in each step, in the worst scenario. Import is +."""
        excess = self.bounds.excess_kw(total_kw)
        worst = np.take_along_axis(excess, np.abs(excess).argmax(axis=0)[None], axis=0)[0]
        return np.where(np.abs(worst) > 1e-6, worst, 0.0)

    def prefers(self, later: RoundStats, earlier: RoundStats) -> bool:
        """Whether `later` is better. The smaller excess wins; in a tie the objective decides."""
        if later.excess_kw != earlier.excess_kw:
            nearly_equal = abs(later.excess_kw - earlier.excess_kw) < 1e-3 * later.excess_kw
            if not nearly_equal:
                return later.excess_kw < earlier.excess_kw
        return self.objective.prefers(later, earlier)

    def finished(self, rounds: Sequence[RoundStats]) -> bool:
        last = rounds[-1]
        if last.round >= self.objective.settings.max_rounds:
            return True
        if last.excess_kw:
            over = [past.excess_kw > 0 for past in rounds[1:]]
            if self.objective.tolerances:
                # A falling rho breaks a limit again, but a limit that was met is within reach.
                return len(over) >= MAX_ROUNDS_OVER_LIMIT and all(over[-MAX_ROUNDS_OVER_LIMIT:])
            return sum(over) >= MAX_ROUNDS_OVER_LIMIT
        # A round with stragglers gains little, which is no sign of convergence.
        return last.stragglers <= 0.02 * last.answered and self.objective.settled(rounds)

    def ran_out_of_rounds(self, rounds: Sequence[RoundStats]) -> bool:
        """Whether `max_rounds` ended the rounds before they had converged."""
        last = rounds[-1]
        return last.round >= self.objective.settings.max_rounds and (
            last.excess_kw > 0 or not self.objective.settled(rounds)
        )


def _next_call(call: Call, rho: float, multiplier: Array, shift_kw: Array) -> Call:
    arrays = {"multiplier": multiplier.ravel(), "shift": shift_kw.ravel()}
    return call.model_copy(update={"round": call.round + 1, "rho": rho, **arrays})


def _tightened(limit_kw: Array, homes: int) -> Any:
    """One number, unless the limit varies in time."""
    kw = np.minimum(limit_kw * (1 - _MARGIN), limit_kw - _MARGIN_KW_PER_HOME * homes)
    return float(kw[0]) if (kw == kw[0]).all() else kw


def rms(array: Array) -> float:
    return float(np.sqrt((array**2).mean()))
