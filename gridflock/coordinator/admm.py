"""The coordinator's step of consensus ADMM. It needs only sums of offers, never a single one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridflock.coordinator.objectives.objective import Objective, RoundStats
from gridflock.protocol.messages import Call
from gridflock.series.time_grid import Array

LIMIT_ROUNDS = 30
"""After this many, a transformer limit that is still broken is taken to be out of reach."""
_RISING_FROM = 5
_MOST_RISE_PER_HOME = 40
"""A limit bites once rho nears the number of homes. Far past that, the homes stop moving."""
_MARGIN = 0.005
_MARGIN_KW_PER_HOME = 0.002
"""The rounds aim this far inside a limit, because they close in on it from outside."""


class OfferSums(NamedTuple):
    """One round's offers."""

    free_kw: Array
    free_homes: int
    fixed_kw: Array
    """Of the homes that do not answer to prices, or have gone."""


class AdmmStep(NamedTuple):
    call: Call
    primal: float
    dual: float
    wanted_kw: Array


@dataclass(frozen=True)
class Admm:
    objective: Objective

    def step(self, call: Call, sums: OfferSums, wanted_before_kw: Array) -> AdmmStep:
        """The next round's call, from the answers to this one."""
        settings, total_kw = self.objective.settings, sums.free_kw + sums.fixed_kw
        start, first_rho = self.objective.start()
        first_rho = settings.rho or first_rho
        if call.round == 0:
            multiplier = np.broadcast_to(start, total_kw.shape)
            cold = _next(call, first_rho, multiplier, np.zeros(total_kw.shape))
            return AdmmStep(cold, 1.0, 1.0, sums.fixed_kw)

        homes, rho = max(sums.free_homes, 1), call.rho
        multiplier = call.multiplier.reshape(total_kw.shape)
        wanted_kw = self.objective.nearest(
            total_kw + homes * multiplier / rho,
            rho / homes,
            -_inside(settings.export_limit_kw, homes),
            _inside(settings.import_limit_kw, homes),
        )
        shift_kw = (wanted_kw - total_kw) / homes
        multiplier = multiplier - (0.5 if settings.step == "paper" else 1.0) * rho * shift_kw
        moved_kw = (wanted_kw - wanted_before_kw.reshape(total_kw.shape)) / homes
        primal = _size(wanted_kw - total_kw) / max(_size(total_kw), 0.01 * homes)
        dual = rho * _size(moved_kw) / max(_size(multiplier), 1e-9)
        if call.round >= _RISING_FROM and self.excess_kw(total_kw).any():
            rho = min(2 * rho, _MOST_RISE_PER_HOME * max(homes, 100) * first_rho)
        return AdmmStep(_next(call, rho, multiplier, shift_kw), primal, dual, wanted_kw)

    def excess_kw(self, total_kw: Array) -> Array:
        """How far the total lies past a limit in each step, in its worst scenario; import is +."""
        settings = self.objective.settings
        excess = total_kw - total_kw.clip(-settings.export_limit_kw, settings.import_limit_kw)
        worst = np.take_along_axis(excess, np.abs(excess).argmax(axis=0)[None], axis=0)[0]
        return np.where(np.abs(worst) > 1e-6, worst, 0.0)

    def prefers(self, later: RoundStats, earlier: RoundStats) -> bool:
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
            return sum(past.excess_kw > 0 for past in rounds[1:]) >= LIMIT_ROUNDS
        # A round with stragglers gains little, which is no sign of convergence.
        return last.stragglers <= 0.02 * last.answered and self.objective.settled(rounds)


def _next(call: Call, rho: float, multiplier: Array, shift_kw: Array) -> Call:
    arrays = {"multiplier": multiplier.ravel(), "shift": shift_kw.ravel()}
    return call.model_copy(update={"round": call.round + 1, "rho": rho, **arrays})


def _inside(limit_kw: float, homes: int) -> float:
    return min(limit_kw * (1 - _MARGIN), limit_kw - _MARGIN_KW_PER_HOME * homes)


def _size(array: Array) -> float:
    return float(np.sqrt((array**2).mean()))
