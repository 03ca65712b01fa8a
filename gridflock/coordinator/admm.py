"""The coordinator's step of consensus ADMM. It needs only the sums of the offers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridflock.coordinator.objectives.objective import Objective, RoundStats
from gridflock.protocol.messages import Call
from gridflock.series.time_grid import Array

MAX_ROUNDS_OVER_LIMIT = 30
"""After this many rounds that break a transformer limit, the limit counts as out of reach."""
_RHO_ADAPTS_FROM_ROUND = 5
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


@dataclass(frozen=True)
class Admm:
    """ADMM's update, the choice of the best round, and the stopping rule."""

    objective: Objective

    def step(self, call: Call, sums: OfferSums, wanted_before_kw: Array) -> AdmmStep:
        """Compute the next round's call from the offers that answer `call`."""
        settings, total_kw = self.objective.settings, sums.free_kw + sums.fixed_kw
        first_multiplier, own_rho = self.objective.start()
        first_rho = settings.rho or own_rho
        if call.round == 0:
            multiplier = np.broadcast_to(first_multiplier, total_kw.shape)
            first_call = _next_call(call, first_rho, multiplier, np.zeros(total_kw.shape))
            return AdmmStep(first_call, 1.0, 1.0, sums.fixed_kw)

        homes, rho = max(sums.free_homes, 1), call.rho
        multiplier = call.multiplier.reshape(total_kw.shape)
        wanted_kw = self.objective.nearest(
            total_kw + homes * multiplier / rho,
            rho / homes,
            -_tightened(settings.export_limit_kw, homes),
            _tightened(settings.import_limit_kw, homes),
        )
        shift_kw = (wanted_kw - total_kw) / homes
        multiplier = multiplier - (0.5 if settings.step == "paper" else 1.0) * rho * shift_kw
        moved_kw = (wanted_kw - wanted_before_kw.reshape(total_kw.shape)) / homes
        primal = rms(wanted_kw - total_kw) / max(rms(total_kw), 0.01 * homes)
        dual = rho * rms(moved_kw) / max(rms(multiplier), 1e-6)
        if call.round >= _RHO_ADAPTS_FROM_ROUND and self.excess_kw(total_kw).any():
            base = max(first_rho, own_rho) if self.objective.tolerances else first_rho
            rho = min(2 * rho, _MAX_RHO_FACTOR_PER_HOME * max(homes, 100) * base)
        elif call.round >= (
            _RHO_FALLS_BACK_FROM_ROUND if rho > first_rho else _RHO_ADAPTS_FROM_ROUND
        ):
            rho = self._balanced(rho, own_rho, primal, dual)
        return AdmmStep(_next_call(call, rho, multiplier, shift_kw), primal, dual, wanted_kw)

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
        """How far the total exceeds a limit in each step, in the worst scenario. Import is +."""
        settings = self.objective.settings
        excess = total_kw - total_kw.clip(-settings.export_limit_kw, settings.import_limit_kw)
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


def _tightened(limit_kw: float, homes: int) -> float:
    return min(limit_kw * (1 - _MARGIN), limit_kw - _MARGIN_KW_PER_HOME * homes)


def rms(array: Array) -> float:
    return float(np.sqrt((array**2).mean()))
