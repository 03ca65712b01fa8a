"""The coordinator's step of ADMM when each home needs a call of its own.

On a feeder it matters where the power flows, and not only how much. The step then minimises
`objective(total) + Σ rho/2 |wanted - offer - multiplier/rho|²` over each home's wanted power,
within the feeder's limits as linearised around the offers.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from gridflock.coordinator.limits.feeder import FeederLimits
from gridflock.coordinator.limits.projection import Projection
from gridflock.protocol.codec import Floats, FrozenModel
from gridflock.protocol.messages import Call, ReplanCall
from gridflock.series.time_grid import Array

_MARGIN_VOLTS, _MARGIN_LOADING = 0.15, 0.005
"""The rounds aim this far inside a limit, because they converge to it from outside."""
_RESIDUAL_RATIO, _MAX_RHO_FACTOR = 2, 64
"""A home's own rho doubles or halves when one of its residuals is this many times the other."""
_MAX_ITERATIONS = 60
_TOLERANCE_KW = 1e-3
_AnyCall = TypeVar("_AnyCall", Call, ReplanCall)


class HomeCall(FrozenModel):
    """What takes the place of the common call's values, for one home."""

    multiplier: Floats
    shift: Floats
    rho_factor: float = 1.0
    wanted_kw: Floats | None = None
    """The home's last offer plus its shift. It is not sent."""


def call_for(home: str, call: _AnyCall, home_calls: Mapping[str, HomeCall]) -> _AnyCall:
    """The call that a home gets."""
    if (own := home_calls.get(home)) is None:
        return call
    update = {"multiplier": own.multiplier, "shift": own.shift, "rho": call.rho * own.rho_factor}
    return call.model_copy(update=update)


class HomeOffers(NamedTuple):
    """One round's offers, home by home, with the scenarios concatenated."""

    kw: Mapping[str, Array]
    """The offer of each home, or else what it is assumed to do."""
    free: Sequence[str]
    """The homes that still respond to the calls."""
    calls: Mapping[str, HomeCall]
    """What they were asked. A home that is left out got the common call."""


class PerHomeResult(NamedTuple):
    """The next calls. Arrays have a row for each case, and a column for each free home."""

    calls: dict[str, HomeCall]
    common_multiplier: Array
    """The objective's part of every home's multiplier."""
    multipliers: Array
    shifts_kw: Array


class PerHomeStep:
    """One round's offers against the feeder. A case is one step of one scenario."""

    def __init__(self, offers: HomeOffers, feeder: FeederLimits | None, cases: int) -> None:
        self.free, self._calls = offers.free, offers.calls
        self.offers_kw = np.array([offers.kw[home] for home in offers.free]).reshape(-1, cases).T
        self.excess_kw = 0.0
        """The most by which the offers break a limit of the feeder."""
        self._excess_kw, self._slopes = np.zeros((cases, 0)), np.zeros((0, len(offers.free)))
        if feeder:
            excess_kw = feeder.excess_kw(feeder.stacked(offers.kw, cases))
            self.excess_kw = max(float(excess_kw.max()), 0.0)
            self._slopes = feeder.slopes_of(offers.free)
            self._excess_kw = excess_kw + feeder.margin_kw(_MARGIN_VOLTS, _MARGIN_LOADING)

    def serves_all(self, shift_kw: Array) -> bool:
        """Whether one common call is the exact step: it was so far, and it keeps the limits."""
        excess_kw = self._excess_kw + np.outer(shift_kw, self._slopes.sum(axis=1))
        return not self.free or not (self._calls or (excess_kw > 0).any())

    def solve(
        self, call: Call, guess: Array, nearest: Callable[[Array, float], Array], step_share: float
    ) -> PerHomeResult:
        """Take the step for the offers that answer `call`.

        `guess` is a first guess of the common multiplier. `nearest(kw, weight)` is the objective's
        proximal step, as changes of the total. `step_share` shortens the multipliers' step.
        """
        common = HomeCall(multiplier=call.multiplier, shift=call.shift)
        sent = [self._calls.get(home, common) for home in self.free]
        multipliers = np.array([each.multiplier for each in sent]).T
        factors = np.array([each.rho_factor for each in sent])
        shifts_kw, common_kw = self._shifts_kw(
            multipliers / call.rho,
            -guess / call.rho,
            factors,
            lambda kw, n: nearest(kw, call.rho / n),
        )
        multipliers = multipliers - step_share * call.rho * factors * shifts_kw
        # A home that is not free keeps its multiplier, for when it returns.
        calls = {
            home: HomeCall(multiplier=each.multiplier, shift=np.zeros(len(shifts_kw)))
            for home, each in self._calls.items()
        }
        for i, home in enumerate(self.free):
            wanted_kw = self.offers_kw[:, i] + shifts_kw[:, i]
            calls[home] = HomeCall(
                multiplier=multipliers[:, i],
                shift=shifts_kw[:, i],
                rho_factor=self._balanced(sent[i], shifts_kw[:, i], wanted_kw),
                wanted_kw=wanted_kw,
            )
        return PerHomeResult(calls, -call.rho * common_kw, multipliers, shifts_kw)

    def _balanced(self, sent: HomeCall, shift_kw: Array, wanted_kw: Array) -> float:
        """Residual balancing, for one home.

        The home with the most effect on a limit is often the first that can move no farther. Its
        higher rho then makes the step turn to the others, which halves the rounds.
        """
        if sent.wanted_kw is None:
            return sent.rho_factor
        primal, dual = np.linalg.norm(shift_kw), np.linalg.norm(wanted_kw - sent.wanted_kw)
        if self.excess_kw and primal > max(_RESIDUAL_RATIO * dual, 0.01):
            return min(2 * sent.rho_factor, _MAX_RHO_FACTOR)
        return max(sent.rho_factor / 2, 1.0) if dual > _RESIDUAL_RATIO * primal else sent.rho_factor

    def _shifts_kw(
        self,
        aim_kw: Array,
        common_kw: Array,
        factors: Array,
        nearest: Callable[[Array, float], Array],
    ) -> tuple[Array, Array]:
        """Each free home's shift, and the part of it that the objective asks of all alike.

        `aim_kw` and `common_kw` are for a home whose factor is 1. The objective and the feeder take
        turns, as an accelerated proximal gradient method on the common part. Where no limit of
        the feeder binds, the first turn is exact.
        """
        roots, homes = np.sqrt(factors), float((1 / factors).sum())
        projection = Projection(self._slopes / roots, self._excess_kw)

        def within_limits(common_kw: Array) -> Array:
            return np.asarray(projection.nearest((aim_kw + common_kw[:, None]) / roots) / roots)

        before_kw, trial_kw, turns = common_kw, common_kw, 0
        for _ in range(_MAX_ITERATIONS):
            unpriced_kw = within_limits(trial_kw).sum(axis=1) - homes * trial_kw
            common_kw = (nearest(unpriced_kw, homes) - unpriced_kw) / homes
            if np.abs(common_kw - trial_kw).max() * homes < _TOLERANCE_KW:
                break
            turns = turns + 1 if (common_kw - trial_kw) @ (common_kw - before_kw) > 0 else 1
            trial_kw = common_kw + (turns - 1) / (turns + 2) * (common_kw - before_kw)
            before_kw = common_kw
        return within_limits(common_kw), common_kw
