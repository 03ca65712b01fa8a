"""Checks every turn of every party, and raises `InvariantViolation` at the first breach."""

from collections import Counter
from math import inf
from typing import NamedTuple

import numpy as np

from gridflock.agents.home_agent import HomeAgent
from gridflock.agents.plan_store import DayPlans, PlanStore
from gridflock.coordinator.commitment import CommunityCommitment
from gridflock.coordinator.coordinator import Coordinator
from gridflock.protocol.messages import Call, Commit, Offer, ReplanCommit, decode_down, decode_up
from gridflock.protocol.party import Incoming, Party
from gridflock.protocol.store import SqliteStore
from gridflock.protocol.timetable import Timetable
from gridflock.protocol.topics import COORDINATOR
from gridflock.simulation.engine.party_runners import TurnResult
from gridflock.simulation.faults.campaign.home_limits import check_cap, check_devices
from gridflock.simulation.faults.campaign.replan_invariants import ReplanChecker
from gridflock.simulation.faults.campaign.violation import require
from gridflock.simulation.neighbourhood import Neighbourhood

MAX_TURNS_PER_MINUTE = 500


class CommittedPlan(NamedTuple):
    """One party's view of what is committed for a home."""

    plan: int
    round: int
    kw: list[float]

    def matches(self, counted: "CommittedPlan | None") -> bool:
        """Whether it matches `counted`, which has only the steps left when the home joined."""
        return counted is not None and self._replace(kw=self.kw[-len(counted.kw) :]) == counted


class InvariantChecker:
    """Holds every party's store, and checks the parties. Each time is by that party's clock."""

    def __init__(self, neighbourhood: Neighbourhood, timetable: Timetable) -> None:
        self._neighbourhood = neighbourhood
        self.stores = {name: SqliteStore(None) for name in (COORDINATOR, *neighbourhood.homes)}
        self._replanning = timetable.replanning
        self._replans = ReplanChecker(neighbourhood.homes, timetable, self.stores)
        self._parties: dict[str, Party] = {}
        self._wiped: set[str] = set()
        self._seen: set[tuple[str, str | None, bytes]] = set()
        self._turns: Counter[tuple[str, float]] = Counter()
        self._open_calls: dict[int, Call] = {}
        self._deadlines: dict[int, float] = {}

    def wipe(self, name: str) -> None:
        """Empty the store of a party that has run before, at most once per party."""
        if name in self._parties and name not in self._wiped:
            self._wiped.add(name)
            self.stores[name].prune(before=inf)
            del self._parties[name]

    def on_start(self, name: str, party: Party, now: float) -> None:
        if previous := self._parties.get(name):
            before, after = (self._committed(name, each, now) for each in (previous, party))
            require(before == after, "same commitment", f"{name} had {before}, and has {after}")
            if self._replanning:
                self._replans.on_restart(name, previous, party, now)
        self._parties[name] = party
        if name == COORDINATOR:
            self._deadlines.clear()

    def on_turn(self, name: str, now: float, incoming: Incoming, result: TurnResult) -> None:
        self._turns[name, now // 60] += 1
        busy = self._turns[name, now // 60] > MAX_TURNS_PER_MINUTE
        require(not busy, "no livelock", f"{name} never comes to rest")
        reasons = self._parties[name].rate_limiter.dropped.keys() - {"stale"}
        require(not reasons, "honest parties", f"{name} drops messages as {reasons}")
        if name == COORDINATOR:
            self._check_deadlines(now, incoming)
        elif isinstance(agent := self._parties[name], HomeAgent):
            self._replans.on_home_turn(name, agent)
        for sent in result.sent:
            if sent.round is not None and (name, sent.to, sent.token) not in self._seen:
                self._seen.add((name, sent.to, sent.token))
                match decode_down(sent.token) if name == COORDINATOR else decode_up(sent.token):
                    case Offer() as offer:
                        self._check_offer(name, offer)
                    case Call() as call if sent.to is None:
                        self._open_calls[call.end] = call
                    case Commit() as commit if sent.to:
                        self._check_commit(sent.to, commit)
                    case ReplanCommit() as replan if sent.to:
                        self._replans.on_commit(sent.to, replan, now, asked=bool(incoming))

    def check_replans(self, now: float) -> None:
        """Call it after a re-plan that no fault has disturbed."""
        self._replans.check_agreement(self._parties, now)

    def check_agreement(self, end: int) -> None:
        """Check that each home is counted at the plan it follows. Call it after the outages end."""
        counted = self._committed(COORDINATOR, self._parties[COORDINATOR], end - 1)
        for name in self._neighbourhood.homes:
            own, key = self._committed(name, self._parties[name], end - 1), (end, name)
            same = key in own and own[key].matches(counted.get(key))
            require(same, "rejoins", f"{name} has {own.get(key)}, counted as {counted.get(key)}")

    def _check_deadlines(self, now: float, incoming: Incoming) -> None:
        """Once it has an offer, the coordinator must commit before the day starts.

        For a plan that opened too late for that, it must commit within ten minutes.
        """
        late = now - min(self._deadlines.values(), default=inf)
        require(late <= 1e-3, "deadline", f"nothing is committed {late:.0f} s after it")
        for _, payload in incoming if self._open_calls else ():
            offer = decode_up(payload)
            call = self._open_calls.get(offer.end) if isinstance(offer, Offer) else None
            if call and isinstance(offer, Offer) and offer.plan == call.plan:
                in_time = call.plan < call.start - 60
                self._deadlines[call.end] = call.start - 30 if in_time else call.plan + 601

    def _check_offer(self, name: str, offer: Offer) -> None:
        home, day = self._neighbourhood.homes[name], self._stored(name, offer.end)
        if day.negotiation_inputs and (
            day.is_committed or day.negotiation_inputs.plan > offer.plan
        ):
            return  # A later message in the same turn has withdrawn it.
        plan = day.offer_of(offer.plan, offer.round)
        require(
            plan and day.negotiation_inputs,
            "stored before spoken",
            f"{name} has not stored its offer",
        )
        assert plan and day.negotiation_inputs
        check_devices(home, plan)
        check_cap(home, plan, day.negotiation_inputs.own)

    def _check_commit(self, name: str, commit: Commit) -> None:
        self._open_calls.pop(commit.end, None)
        self._deadlines.pop(commit.end, None)
        stored = CommunityCommitment.load(self.stores[COORDINATOR].read(commit.end), commit.end)
        member = stored.members.get(name) if stored else None
        require(member and member.commit == commit, "stored before spoken", f"{name}'s commit")
        if member and not self._wiped & {name, COORDINATOR}:
            plan = self._stored(name, commit.end).offer_of(commit.plan, commit.round)
            held = plan and np.array_equal(plan.grid_kw[-commit.steps :], member.kw)
            require(held, "offer is held", f"{name} does not hold round {commit.round}")

    def _stored(self, name: str, end: int) -> DayPlans:
        return PlanStore(self.stores[name].read(end), self._neighbourhood.homes[name].settings)[end]

    def _committed(
        self, name: str, party: Party, now: float
    ) -> dict[tuple[int, str], CommittedPlan]:
        """The commitments as a party sees them, keyed by the day's end and the home."""
        ends = [day.end for day in self._neighbourhood.days if day.end > now]
        if isinstance(party, Coordinator):
            commitments = party.scheduler.commitments
            return {
                (end, home): CommittedPlan(
                    member.commit.plan, member.commit.round, member.kw.tolist()
                )
                for end in ends
                if end in commitments
                for home, member in commitments[end].members.items()
            }
        assert isinstance(party, HomeAgent)
        return {
            (end, name): CommittedPlan(own.plan, own.round, own.offer.grid_kw.tolist())
            for end in ends
            if (own := party.plan_store[end].commitment)
        }
