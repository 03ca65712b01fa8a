"""The coordinator's step of ADMM when each home needs a multiplier and a shift of its own.

On a feeder it matters where the power flows, and not only how much. The step then minimises
`objective(total) + rho/2 Σ|wanted - offer - multiplier/rho|²` over each home's wanted power,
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
_MAX_ITERATIONS = 60
_TOLERANCE_KW = 1e-3
_AnyCall = TypeVar("_AnyCall", Call, ReplanCall)


class HomeCall(FrozenModel):
    """One home's arrays, which take the place of those in the common call."""

    multiplier: Floats
    shift: Floats


def call_for(home: str, call: _AnyCall, home_calls: Mapping[str, HomeCall]) -> _AnyCall:
    """The call that a home gets."""
    own = home_calls.get(home)
    return call.model_copy(update=dict(own)) if own else call


class HomeOffers(NamedTuple):
    """One round's offers, home by home, with the scenarios concatenated."""

    kw: Mapping[str, Array]
    """The offer of each home, or else what it is assumed to do."""
    free: Sequence[str]
    """The homes that still respond to the calls."""
    calls: Mapping[str, HomeCall]
    """What they were asked. A home that is left out got the common call."""


class PerHomeStep:
    """One round's offers against the feeder. A case is one step of one scenario."""

    def __init__(self, offers: HomeOffers, feeder: FeederLimits | None, cases: int) -> None:
        self.free, self._calls = offers.free, offers.calls
        self.offers_kw = np.array([offers.kw[home] for home in offers.free]).reshape(-1, cases).T
        self.excess_kw = 0.0
        """The most by which the offers break a limit of the feeder."""
        self._excess_kw, self._slopes = np.zeros((cases, 0)), np.zeros((0, len(offers.free)))
        self._projections: dict[int, Projection] = {}
        if feeder:
            excess_kw = feeder.excess_kw(feeder.stacked(offers.kw, cases))
            self.excess_kw = max(float(excess_kw.max()), 0.0)
            self._slopes = feeder.slopes_of(offers.free)
            self._excess_kw = excess_kw + feeder.margin_kw(_MARGIN_VOLTS, _MARGIN_LOADING)

    def serves_all(self, shift_kw: Array) -> bool:
        """Whether one common call is the exact step: it was so far, and it keeps the limits."""
        excess_kw = self._excess_kw + np.outer(shift_kw, self._slopes.sum(axis=1))
        return not self.free or not (self._calls or (excess_kw > 0).any())

    def next_calls(self, multipliers: Array, shifts_kw: Array) -> dict[str, HomeCall]:
        """A home that is not free keeps its multiplier, for when it returns."""
        calls = {
            home: HomeCall(multiplier=call.multiplier, shift=np.zeros(len(shifts_kw)))
            for home, call in self._calls.items()
        }
        for home, multiplier, shift in zip(self.free, multipliers.T, shifts_kw.T, strict=True):
            calls[home] = HomeCall(multiplier=multiplier, shift=shift)
        return calls

    def multipliers(self, common: Array) -> Array:
        """What the free homes were sent, with a row for each case and a column for each home."""
        calls = self._calls
        sent = [calls[home].multiplier if home in calls else common for home in self.free]
        return np.array(sent).reshape(-1, len(common)).T

    def shifts_kw(
        self, aim_kw: Array, common_kw: Array, total_kw: Array, nearest: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        """Each free home's shift, and the part of it that the objective asks of all alike.

        `aim_kw` is each home's multiplier over rho, `common_kw` a first guess of that part, and
        `nearest` the objective's proximal step on a total. The objective and the feeder take
        turns, as an accelerated proximal gradient method on the common part. Where no limit of
        the feeder binds, the first turn is exact.
        """
        homes, before_kw, trial_kw, turns = max(aim_kw.shape[1], 1), common_kw, common_kw, 0
        for _ in range(_MAX_ITERATIONS):
            shifts_kw = self._within_limits(aim_kw + trial_kw[:, None])
            unpriced_kw = total_kw + shifts_kw.sum(axis=1) - homes * trial_kw
            common_kw = (nearest(unpriced_kw) - unpriced_kw) / homes
            if np.abs(common_kw - trial_kw).max() * homes < _TOLERANCE_KW:
                break
            turns = turns + 1 if (common_kw - trial_kw) @ (common_kw - before_kw) > 0 else 1
            trial_kw = common_kw + (turns - 1) / (turns + 2) * (common_kw - before_kw)
            before_kw = common_kw
        return self._within_limits(aim_kw + common_kw[:, None]), common_kw

    def _within_limits(self, aim_kw: Array) -> Array:
        shifts_kw = aim_kw.copy()
        broken = (self._excess_kw + aim_kw @ self._slopes.T > 0).any(axis=1)
        for case in map(int, np.flatnonzero(broken)):
            if case not in self._projections:
                self._projections[case] = Projection(self._slopes, self._excess_kw[case])
            shifts_kw[case] = self._projections[case].nearest(aim_kw[case])
        return shifts_kw
