"""The rounds of one re-plan."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from gridflock.coordinator.admm import Admm, OfferSums, rms
from gridflock.coordinator.limits.network import NetworkLimits
from gridflock.coordinator.objectives.objective import Objective
from gridflock.coordinator.per_home_step import HomeCall, HomeOffers
from gridflock.coordinator.replan_result import ReplanResult, ReplanShare
from gridflock.protocol.messages import (
    Call,
    PlanTerms,
    ProtocolError,
    ReplanCall,
    ReplanCommit,
    ReplanOffer,
    digest,
)
from gridflock.series.time_grid import Array, TimeGrid

SETTLED_KW = 0.02
"""The rounds end once the shift is this small. Starting from the last re-plan, that is soon."""
ROUNDS_UNDER_BID = 4
MAX_ROUNDS = 8
_RHO_DOUBLES_FROM_ROUND = 2
"""While the offers break a limit, the rounds go on with twice the penalty each."""
_RHO_PER_CURVATURE = 0.3
"""Rho, for each home, in units of the objective's curvature.

At the day-ahead rounds' rho the multiplier would lag by days, and the homes would all chase it.
"""
_SCALE_SECONDS = 7 * 86400
"""The scale is a mean over a week, so that homes spend their allowances on the days that count."""
_GRADIENT_WEIGHT = 1e4


class ReplanRounds:
    """Collects the offers of each round, and computes the next call."""

    def __init__(
        self,
        objective: Objective,
        expected_kw: Mapping[str, Array],
        absent_kw: Array,
        last: ReplanResult | None,
        limits: NetworkLimits | None = None,
        assumed_kw: Mapping[str, Array] | None = None,
    ) -> None:
        """A home counts at `expected_kw` until it offers.

        For the homes in no plan, `absent_kw` counts in the total and `assumed_kw` on the feeder.
        """
        self._objective, self._admm = objective, Admm(objective, limits)
        self._kw_by_home = {**(assumed_kw or {}), **expected_kw}
        self._expected_kw, self._absent_kw = expected_kw, absent_kw
        self.offers: dict[str, ReplanOffer] = {}
        self._total_kw = self._wanted_kw = sum(expected_kw.values(), absent_kw)
        grid, (multiplier, rho) = objective.grid, objective.start()
        if not objective.binding:
            multiplier = _gradient(objective, self._total_kw)
            curvature = float((_gradient(objective, self._total_kw + 1) - multiplier).mean())
            rho = max(_RHO_PER_CURVATURE * curvature * len(expected_kw), rho)
        scale, shift = rms(multiplier), np.zeros(grid.steps)
        self._scale_seconds = 0
        if last and not objective.binding:
            passed = grid.start - last.grid.start
            self._scale_seconds = min(last.scale_seconds + passed, _SCALE_SECONDS)
            scale = last.scale + (scale - last.scale) * passed / (self._scale_seconds + passed)
        self.home_calls: Mapping[str, HomeCall] = {}
        if last:
            self.home_calls = {
                home: HomeCall(
                    multiplier=_moved_on(each.multiplier, last.grid, multiplier, grid),
                    shift=_moved_on(each.shift, last.grid, shift, grid),
                )
                for home, each in last.home_calls.items()
                if home in expected_kw
            }
            multiplier = _moved_on(last.multiplier, last.grid, multiplier, grid)
            shift = _moved_on(last.shift, last.grid, shift, grid)
        spends_caps = not (objective.binding or objective.terms.limits_only)
        self.call = ReplanCall(
            start=grid.start,
            round=1,
            step=grid.step_seconds,
            steps=grid.steps,
            market=objective.terms.market,
            scale=scale,
            reserve=True if limits and limits.enforced_feeder and spends_caps else None,
            rho=rho,
            multiplier=multiplier,
            shift=shift,
        )

    def add(self, home: str, offer: ReplanOffer) -> None:
        if offer.round > self.call.round or home not in self._expected_kw:
            raise ProtocolError("stale")
        if offer.kw.size != self.call.steps:
            raise ProtocolError("malformed", "an offer of the wrong length")
        if home not in self.offers or offer.round > self.offers[home].round:
            self.offers[home] = offer

    def has_answered(self, home: str) -> bool:
        offer = self.offers.get(home)
        return offer is not None and (offer.round == self.call.round or not offer.responsive)

    def close_round(self) -> bool:
        """Take ADMM's step, and return whether the rounds are finished."""
        call, zeros = self.call, np.zeros((1, self.call.steps))
        free = [home for home, offer in sorted(self.offers.items()) if offer.responsive]
        fixed = sorted(self._expected_kw.keys() - free)
        sums = OfferSums(self._sum_kw(free, zeros), len(free), self._sum_kw(fixed, zeros))
        sums = sums._replace(fixed_kw=sums.fixed_kw + self._absent_kw)
        # As round 1 of a plan. A re-plan sets its own rho, and does not use the step's.
        fields: dict[str, Any] = vars(call) | {"round": 1, "plan": 0, "terms": PlanTerms()}
        as_call = Call.model_construct(None, **fields)
        kw = self._kw_by_home | {home: offer.kw for home, offer in self.offers.items()}
        step = self._admm.step(
            as_call, sums, self._wanted_kw, HomeOffers(kw, free, self.home_calls)
        )
        [self._total_kw], [self._wanted_kw] = sums.free_kw + sums.fixed_kw, step.wanted_kw
        over_limit = step.excess_kw > 0
        if self._objective.binding:
            enough = doubles = call.round >= ROUNDS_UNDER_BID
        else:
            enough = rms(step.call.shift) < SETTLED_KW
            doubles = over_limit and call.round >= _RHO_DOUBLES_FROM_ROUND
        if free:
            update = {"multiplier": step.call.multiplier, "shift": step.call.shift}
            rho = call.rho * (2 if doubles else 1)
            self.call = call.model_copy(update={**update, "round": call.round + 1, "rho": rho})
            self.home_calls = step.home_calls
        return not free or call.round >= MAX_ROUNDS or (enough and not over_limit)

    def result(self, earlier: Mapping[str, ReplanShare]) -> ReplanResult:
        """Commit each home's latest offer. The others keep their `earlier` shares."""
        call, shares = self.call, dict(earlier)
        for home, offer in sorted(self.offers.items()):
            commit = ReplanCommit(start=call.start, round=offer.round, digest=digest(offer.kw))
            shares[home] = ReplanShare.model_construct(commit=commit, step=call.step, kw=offer.kw)
        return ReplanResult.model_construct(
            grid=self._objective.grid,
            multiplier=call.multiplier,
            shift=call.shift,
            scale=call.scale,
            scale_seconds=self._scale_seconds,
            total_kw=self._total_kw,
            wanted_kw=self._wanted_kw,
            shares=shares,
            home_calls={
                home: HomeCall(multiplier=each.multiplier, shift=each.shift)
                for home, each in self.home_calls.items()
            },
        )

    def _sum_kw(self, homes: Collection[str], zeros: Array) -> Array:
        offers, expected_kw = self.offers, self._expected_kw
        return sum((offers[h].kw if h in offers else expected_kw[h] for h in homes), zeros)


def _moved_on(values: Array, earlier: TimeGrid, fresh: Array, grid: TimeGrid) -> Array:
    """New steps start afresh, or a limit that is out of reach would wind them up for ever."""
    return np.where(grid.edges[:-1] < earlier.end, earlier.repeated_on(values, grid), fresh)


def _gradient(objective: Objective, total_kw: Array) -> Array:
    """The objective's slope at a total, from a proximal step that hardly moves."""
    [nearest_kw] = objective.nearest(total_kw[None], _GRADIENT_WEIGHT, -np.inf, np.inf)
    return np.asarray(_GRADIENT_WEIGHT * (total_kw - nearest_kw))
