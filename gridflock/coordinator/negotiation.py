"""One day's rounds: who has answered, how long to wait, and which round to commit."""

from collections.abc import Collection, Iterable, Mapping
from typing import Self

import numpy as np
from pydantic import Field

from gridflock.config.explain import first_few
from gridflock.coordinator.absent_homes import Absence
from gridflock.coordinator.admm import Admm, OfferSums
from gridflock.coordinator.commitment import CommunityCommitment, NegotiationResult
from gridflock.coordinator.limits.network import NetworkLimits
from gridflock.coordinator.objectives.objective import Objective, RoundStats
from gridflock.coordinator.per_home_step import HomeCall, HomeOffers, call_for
from gridflock.protocol.codec import Floats, FrozenModel
from gridflock.protocol.messages import Call, Offer, ProtocolError
from gridflock.protocol.party import Outgoing, StoreWrite, TurnOutput
from gridflock.series.time_grid import Array

CALLS_PER_ROUND = 6
"""How many times a round's call is sent to a home that does not answer."""
ABSENT_AFTER_ROUNDS = 2
"""A home that has missed this many rounds in a row stays at its last offer, and is not awaited."""


class NegotiationState(FrozenModel):
    """All that is needed to resume at the start of a round."""

    call: Call
    deadline: float
    misses: dict[str, int]
    """For every home known, how many rounds in a row it has not answered."""
    offers: dict[str, Offer] = Field(default_factory=dict)
    wanted_kw: Floats = np.empty(0)
    rounds: tuple[RoundStats, ...] = ()
    best: RoundStats | None = None
    best_offers: dict[str, Offer] = Field(default_factory=dict)
    absences: dict[str, Absence] = Field(default_factory=dict)
    """Under a binding bid or on a feeder, the known homes that have sent no offer so far."""
    own_kw: dict[str, Floats] = Field(default_factory=dict)
    """Then also the median scenario of each offer of round 0."""
    mean_own_kw: Floats = np.empty(0)
    """The mean of those offers, with the scenarios concatenated."""
    home_calls: dict[str, HomeCall] = Field(default_factory=dict)
    """If there are any, each home is called in its inbox."""


class Negotiation:
    """Runs the ADMM rounds of one plan: sends the calls, collects the offers, closes each round."""

    def __init__(
        self,
        objective: Objective,
        state: NegotiationState,
        now: float,
        limits: NetworkLimits | None = None,
    ) -> None:
        self._objective, self._admm = objective, Admm(objective, limits)
        self._feeder = limits.feeder if limits else None
        self.state = state
        self._offers, self._misses = dict(state.offers), dict(state.misses)
        self._answered: set[str] = set()
        self._awaited = self._active_homes()
        self._closes_at = min(now + objective.settings.round_seconds, state.deadline)
        self.wake_at = now
        self._call_sent = False

    @classmethod
    def open(
        cls,
        objective: Objective,
        plan: int,
        homes: Iterable[str],
        now: float,
        deadline: float,
        absences: Mapping[str, Absence] | None = None,
        limits: NetworkLimits | None = None,
    ) -> Self:
        """Start at round 0, and wait for `homes`. Estimate those in `absences` until they offer."""
        call = Call.first(plan, objective.grid, objective.terms)
        state = NegotiationState(
            call=call,
            deadline=deadline,
            misses=dict.fromkeys(homes, 0),
            absences=dict(absences or {}),
        )
        return cls(objective, state, now, limits)

    def expired(self, now: float) -> bool:
        """Whether the day is over, or the deadline has passed with nothing to commit."""
        return now >= self.state.call.end or (now >= self.state.deadline and not self._offers)

    def invite(self, home: str, out: TurnOutput) -> None:
        """Send the current call to one home."""
        out.outgoing.append(Outgoing(call_for(home, self.state.call, self.state.home_calls), home))

    def on_offer(self, now: float, home: str, offer: Offer) -> None:
        call, latest = self.state.call, self._offers.get(home)
        if offer.plan != call.plan or offer.round > call.round:
            raise ProtocolError("stale")
        call.check(offer)
        if latest is None or offer.round > latest.round:
            self._offers[home] = latest = offer
            self._misses[home] = 0
        if latest.round == call.round or not latest.responsive:
            self._answered.add(home)
            self._stop_awaiting(now, home)

    def on_goodbye(self, now: float, home: str) -> None:
        """Stop waiting for a home that has disconnected."""
        if home in self._misses:
            self._misses[home] = ABSENT_AFTER_ROUNDS
            self._stop_awaiting(now, home)

    def wake(self, now: float, out: TurnOutput) -> CommunityCommitment | None:
        """Close the round if it is due, then send a call. After the last round, return the result.

        It is a commitment without members. `DayAheadScheduler` adds the offers and tells the homes.
        """
        round_over = now >= self._closes_at or self._complete
        if round_over and self._answered:
            self._close_round()
            state = self.state
            none_responsive = not any(offer.responsive for offer in self._offers.values())
            if none_responsive or now >= state.deadline or self._admm.finished(state.rounds):
                return self._conclude(out)
        elif round_over and now >= self.state.deadline and self.state.best:
            return self._conclude(out)
        elif round_over:
            # Nobody answered, so the fault is likely our own connection. The round stays open.
            self._call_sent = False
        seconds = self._objective.settings.round_seconds
        if not self._call_sent:
            self._call_sent = True
            self._closes_at = min(now + seconds, self.state.deadline)
            out.records.append(StoreWrite(self.state.call.end, "standing", self.state))
            self._call_all(out)
        elif self._answered and len(self._awaited) < len(self._answered):
            for home in sorted(self._awaited):
                self.invite(home, out)
        else:
            self._call_all(out)
        self.wake_at = min(now + seconds / CALLS_PER_ROUND, self._closes_at)
        return None

    def _call_all(self, out: TurnOutput) -> None:
        if not self.state.home_calls:
            out.outgoing.append(Outgoing(self.state.call))
            return
        for home in sorted(self._misses.keys() - self._answered):
            if home not in self._offers or self._offers[home].responsive:
                self.invite(home, out)

    @property
    def _complete(self) -> bool:
        # With nobody known beforehand, the first round lasts its full time.
        return bool(self._answered and not self._awaited and self.state.misses)

    def _stop_awaiting(self, now: float, home: str) -> None:
        self._awaited.discard(home)
        if self._complete:
            self.wake_at = now

    def _active_homes(self) -> set[str]:
        """The homes to wait for: neither absent nor unresponsive."""
        offers = self._offers
        return {
            home
            for home, misses in self._misses.items()
            if misses < ABSENT_AFTER_ROUNDS and (home not in offers or offers[home].responsive)
        }

    def _close_round(self) -> None:
        before, offers = self.state, dict(sorted(self._offers.items()))
        for home in self._awaited:
            self._misses[home] += 1
        free = self._active_homes() & offers.keys()
        own_kw, mean_own_kw = before.own_kw, before.mean_own_kw
        if before.call.round == 0 and (self._objective.binding or self._feeder):
            rows = {home: self._total_kw([offer]) for home, offer in offers.items()}
            own_kw = {home: kw[len(kw) // 2] for home, kw in rows.items()}
            mean_own_kw = self._total_kw(offers.values()).ravel() / len(offers)
        absences = {home: each for home, each in before.absences.items() if home not in offers}
        fixed_kw = self._total_kw([offer for home, offer in offers.items() if home not in free])
        estimates_kw = self._estimates_kw(absences, mean_own_kw)
        sums = OfferSums(
            self._total_kw([offer for home, offer in offers.items() if home in free]),
            len(free),
            sum(estimates_kw.values(), fixed_kw) if self._objective.binding else fixed_kw,
        )
        by_home = HomeOffers(_kw_by_home(offers, estimates_kw), sorted(free), before.home_calls)
        step = self._admm.step(before.call, sums, before.wanted_kw, by_home)
        total_kw = sums.free_kw + sums.fixed_kw
        newcomers = offers.keys() - before.offers.keys() if before.offers else set()
        # A home that answers an earlier round is no straggler, because its offer still changes.
        unmoved = {home for home in free if offers[home] is before.offers.get(home)}
        stats = RoundStats(
            round=before.call.round,
            value=self._objective.value(total_kw),
            excess_kw=step.excess_kw,
            primal=step.primal,
            dual=step.dual,
            rho=before.call.rho,
            answered=len(self._answered),
            stragglers=len(unmoved | newcomers),
        )
        best, best_offers = before.best, before.best_offers
        if best is None or len(offers) > len(best_offers) or self._admm.prefers(stats, best):
            best, best_offers = stats, offers
        self.state = NegotiationState.model_construct(
            call=step.call,
            deadline=before.deadline,
            offers=offers,
            misses=dict(self._misses),
            wanted_kw=step.wanted_kw.ravel(),
            rounds=(*before.rounds, stats),
            best=best,
            best_offers=best_offers,
            absences=absences,
            own_kw=own_kw,
            mean_own_kw=mean_own_kw,
            home_calls=dict(step.home_calls),
        )
        self._answered, self._awaited, self._call_sent = set(), self._active_homes(), False

    def _total_kw(self, offers: Collection[Offer]) -> Array:
        call = self.state.call
        total_kw = sum((offer.kw for offer in offers), np.zeros(call.terms.scenarios * call.steps))
        return total_kw.reshape(call.terms.scenarios, call.steps)

    def _estimates_kw(
        self, absences: Mapping[str, Absence], mean_own_kw: Array
    ) -> dict[str, Array]:
        scenarios = self.state.call.terms.scenarios
        return {
            home: absence.estimate_kw(mean_own_kw.reshape(scenarios, -1))
            for home, absence in absences.items()
            if absence.estimated
        }

    def _conclude(self, out: TurnOutput) -> CommunityCommitment:
        objective, state = self._objective, self.state
        assert state.best is not None
        assumed_kw = self._estimates_kw(state.absences, state.mean_own_kw)
        # Only a binding bid holds estimates. Any other commitment grows when a home joins.
        estimates_kw = assumed_kw if objective.binding else {}
        total_kw = sum(estimates_kw.values(), self._total_kw(state.best_offers.values()))
        breaches = [
            f"passes the transformer's {breach}"
            for breach in self._admm.bounds.breaches(self._admm.excess_kw(total_kw), objective.grid)
        ]
        voltage = None
        if feeder := self._feeder:
            kw = feeder.stacked(_kw_by_home(state.best_offers, assumed_kw), total_kw.size)
            voltage = feeder.extremes(kw)
            breaches += feeder.breaches(kw, objective.grid) if feeder.settings.enforce else ()
        result = NegotiationResult(
            grid=objective.grid,
            terms=state.call.terms,
            realtime=objective.settings.realtime,
            bid_kw=objective.bid(total_kw),
            binding=objective.binding,
            scenarios_kw=total_kw.ravel(),
            costs=objective.costs(total_kw),
            rounds=state.rounds,
            chosen=state.best.round,
            estimates_kw={home: kw[len(kw) // 2] for home, kw in estimates_kw.items()},
            absences=state.absences,
            own_kw=state.own_kw,
            assumed_kw={home: kw[len(kw) // 2] for home, kw in assumed_kw.items() if feeder},
            voltage=voltage,
        )
        out.warnings += [
            f"the plan {breach}. "
            "That is as near as the homes came, within their devices and their willingness."
            for breach in breaches
        ]
        out.warnings += self._absence_warnings() if objective.binding else []
        if objective.binding and self._admm.ran_out_of_rounds(state.rounds):
            out.warnings.append(
                f"the rounds for {objective.grid.day} reached max_rounds "
                f"{objective.settings.max_rounds} before they converged, so the bid may cost more "
                "than it needs to. Raise coordinator.max_rounds."
            )
        return CommunityCommitment(result)

    def _absence_warnings(self) -> list[str]:
        warnings, day = [], self._objective.grid.day
        for estimated, text in (
            (True, "the bid for {day} holds an estimate for {homes}, which sent no offer."),
            (False, "the bid for {day} leaves out {homes}, which sent no offer for too many days."),
        ):
            homes = [h for h, each in self.state.absences.items() if each.estimated == estimated]
            if homes:
                warnings.append(text.format(day=day, homes=first_few(homes)))
        return warnings


def _kw_by_home(offers: Mapping[str, Offer], estimates_kw: Mapping[str, Array]) -> dict[str, Array]:
    estimates_kw = {home: kw.ravel() for home, kw in estimates_kw.items()}
    return estimates_kw | {home: offer.kw for home, offer in offers.items()}
