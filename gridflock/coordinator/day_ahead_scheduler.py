"""The coordinator's side of day-ahead planning."""

from collections.abc import Callable, Collection
from math import inf

from gridflock.config.errors import InputError
from gridflock.coordinator.absent_homes import Absence
from gridflock.coordinator.commitment import CommunityCommitment
from gridflock.coordinator.limits.network import NetworkLimits
from gridflock.coordinator.negotiation import Negotiation, NegotiationState
from gridflock.coordinator.objectives.objective import Objective
from gridflock.protocol.messages import Call, CommitRequest, Offer, ProtocolError
from gridflock.protocol.party import Outgoing, StoreWrite, TurnOutput
from gridflock.protocol.store import StoredRecords, load_record
from gridflock.protocol.timetable import Timetable
from gridflock.series.time_grid import TimeGrid

LEAD_SECONDS = 30
"""A day is committed at least this long before it begins."""
LATE_SECONDS = 600
"""The rounds may take this long when the day is about to begin, or has begun."""
RETRY_SECONDS = 60


class DayAheadScheduler:
    """Opens each day's negotiation, commits its result, and adds the homes that join later.

    Days are keyed by the instant of their end. An invitation is a call of round 0 to one home,
    for the rest of a day that is already committed.
    """

    def __init__(
        self,
        timetable: Timetable,
        objective: Callable[[TimeGrid], Objective],
        homes: Collection[str],
        stored: StoredRecords,
        now: float,
        limits: NetworkLimits | None = None,
    ) -> None:
        self._limits = limits
        self._timetable, self._objective, self._homes = timetable, objective, homes
        self.commitments: dict[int, CommunityCommitment] = {}
        self.negotiations: dict[int, Negotiation] = {}
        self._invitations: dict[tuple[int, str], Call] = {}
        self._resumable: dict[int, NegotiationState] = {}
        self._last_plan = 0
        self._open_days_at: float = now
        self._repeat_at = inf
        # In the store, "agreement" holds a NegotiationResult and "standing" a NegotiationState.
        for end in sorted({day for day, _ in stored}):
            if commitment := CommunityCommitment.load(stored, end):
                self.commitments[end] = commitment
                plans = [member.commit.plan for member in commitment.members.values()]
                self._last_plan = max([self._last_plan, *plans])
            elif state := load_record(stored, NegotiationState, end, "standing"):
                self._resumable[end] = state
                self._last_plan = max(self._last_plan, state.call.plan)

    @property
    def wake_at(self) -> float:
        wake_times = (negotiation.wake_at for negotiation in self.negotiations.values())
        return min([self._open_days_at, self._repeat_at, *wake_times])

    def wake(self, now: float, out: TurnOutput) -> None:
        if now >= self._open_days_at or any(
            pending.expired(now) for pending in self.negotiations.values()
        ):
            self._open_days(now, out)
        if now >= self._repeat_at:
            self._repeat_invitations(now, out)
        for end, negotiation in list(self.negotiations.items()):
            if negotiation.wake_at <= now and (commitment := negotiation.wake(now, out)):
                del self.negotiations[end]
                self.commitments[end] = commitment
                out.records += [
                    StoreWrite(end, "agreement", commitment.result),
                    StoreWrite(end, "standing", None),
                ]
                for home, offer in negotiation.state.best_offers.items():
                    self._commit_offer(now, commitment, home, offer, out)

    def on_offer(self, now: float, home: str, offer: Offer, out: TurnOutput) -> None:
        """Pass the offer to the open negotiation, or commit it if it answers an invitation."""
        if negotiation := self.negotiations.get(offer.end):
            negotiation.on_offer(now, home, offer)
            return
        call = self._invitations.get((offer.end, home))
        if call is None or (offer.plan, offer.round) != (call.plan, 0) or call.end <= now:
            raise ProtocolError("stale")
        call.check(offer)
        del self._invitations[offer.end, home]
        self._commit_offer(now, self.commitments[offer.end], home, offer, out)

    def on_ask(self, now: float, home: str, ask: CommitRequest, out: TurnOutput) -> None:
        """Reply with the open call, or the home's commit, or an invitation to join."""
        if negotiation := self.negotiations.get(ask.end):
            negotiation.invite(home, out)
            return
        commitment = self.commitments.get(ask.end)
        if commitment is None or ask.end <= now:
            raise ProtocolError("stale")
        member, call = commitment.members.get(home), self._invitations.get((ask.end, home))
        if member and call is None and ask.lost != member.commit.plan:
            out.outgoing.append(Outgoing(member.commit, home))
            return
        # An old invitation is replaced, because the home's state has changed since.
        if call is None or now > call.plan + LATE_SECONDS:
            rest_of_day = commitment.result.grid.since(now)
            plan = max(int(now), self._last_plan + 1, member.commit.plan + 1 if member else 0)
            call = Call.first(plan, rest_of_day, commitment.result.terms)
            self._invitations[ask.end, home] = call
            self._repeat_at = min(self._repeat_at, now + RETRY_SECONDS)
        out.outgoing.append(Outgoing(call, home))

    def invite_if_uncounted(self, now: float, home: str, at: int, out: TurnOutput) -> None:
        """Invite a home that sends a range for the step `at` but is not in that day's plan."""
        commitment = self.commitments.get(end := self._timetable.day_of(at).end)
        if commitment and home not in commitment.members:
            self.on_ask(now, home, CommitRequest(end=end), out)

    def on_goodbye(self, now: float, home: str) -> None:
        for negotiation in self.negotiations.values():
            negotiation.on_goodbye(now, home)

    def _repeat_invitations(self, now: float, out: TurnOutput) -> None:
        """Resend the recent invitations: a home that believes it is committed does not ask."""
        recent = [
            Outgoing(call, home)
            for (end, home), call in self._invitations.items()
            if now <= min(call.plan + LATE_SECONDS, end - 1)
        ]
        out.outgoing += recent
        self._repeat_at = now + RETRY_SECONDS if recent else inf

    def _commit_offer(
        self, now: float, commitment: CommunityCommitment, home: str, offer: Offer, out: TurnOutput
    ) -> None:
        next_step = self._timetable.step_of(now) + self._timetable.control_seconds
        since = max(commitment.result.grid.start, next_step)
        out.records.append(commitment.add_offer(home, offer, since))
        out.outgoing.append(Outgoing(commitment.members[home].commit, home))

    def _open_days(self, now: float, out: TurnOutput) -> None:
        """Drop what has expired, and start a negotiation for each day that is due and has none."""
        today = self._timetable.day_of(now)
        self.commitments = {end: c for end, c in self.commitments.items() if end >= today.start}
        self._invitations = {key: c for key, c in self._invitations.items() if c.end > now}
        self.negotiations = {end: n for end, n in self.negotiations.items() if not n.expired(now)}
        self._open_days_at = self._timetable.next_opening(now)
        for day in self._timetable.open_days(now):
            if day.end not in self.commitments and day.end not in self.negotiations:
                try:
                    self.negotiations[day.end] = self._start_negotiation(now, day)
                except InputError as error:
                    out.warnings.append(f"it cannot plan {day.day}. {error}")
                    self._open_days_at = min(self._open_days_at, now + RETRY_SECONDS)

    def _start_negotiation(self, now: float, day: TimeGrid) -> Negotiation:
        """Resume the stored negotiation if it is still valid, or else open a new one."""
        state = self._resumable.pop(day.end, None)
        if state and now < state.deadline:
            objective = self._objective(day.since(state.call.start))
            if (day.step_seconds, objective.terms) == (state.call.step, state.call.terms):
                return Negotiation(objective, state, now, self._limits)
        objective = self._objective(day.since(now))
        deadline: float = day.start - LEAD_SECONDS
        if deadline < now + LEAD_SECONDS:
            deadline = now + LATE_SECONDS
        known = [home for past in self.commitments.values() for home in past.members]
        homes = [*self._homes, *known]
        self._last_plan = max(int(now), self._last_plan + 1)
        limits = self._limits
        needs_estimates = objective.binding or (limits and limits.feeder)
        absences = self._absences(objective.grid) if needs_estimates else {}
        return Negotiation.open(objective, self._last_plan, homes, now, deadline, absences, limits)

    def _absences(self, grid: TimeGrid) -> dict[str, Absence]:
        """What is known of each home, should it send no offer for `grid`."""
        earlier = [end for end in self.commitments if end < grid.end]
        known = self.commitments[max(earlier)].absences_on(grid) if earlier else {}
        if self._homes:
            # A home that was taken off the roster has left.
            return {home: known.get(home, Absence()) for home in sorted(self._homes)}
        return {home: absence for home, absence in sorted(known.items()) if absence.estimated}
