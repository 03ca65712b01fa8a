"""A home's side of the day-ahead rounds."""

from math import inf

import numpy as np

from gridflock.agents.plan_store import (
    SOLO_PLAN_ID,
    DayPlans,
    HomeCommitment,
    NegotiationInputs,
    StoredProblem,
)
from gridflock.agents.planning.plan import Plan
from gridflock.agents.planning.planner import Planner
from gridflock.agents.problem_builder import ProblemBuilder
from gridflock.config.errors import InputError
from gridflock.protocol.messages import (
    Call,
    Commit,
    CommitRequest,
    DownMessage,
    Offer,
    PlanTerms,
    ProtocolError,
    digest,
)
from gridflock.protocol.party import Outgoing, TurnOutput
from gridflock.series.time_grid import Array

ASK_SECONDS = 60
"""A home without a commitment asks for one when it has sent nothing for this long."""
MAX_SHIFT_KW = 1e9
"""A call is rejected as absurd if its shift, or its multiplier / rho, exceeds this."""
MAX_SKEW_SECONDS = 2 * 3600
"""How far ahead of the home's clock a plan's id may be.

The id is the time at which the plan was opened, so one far ahead would block every later plan.
"""


class Negotiator:
    """Answers each call with an offer, and stores the offer that the coordinator commits."""

    def __init__(self, problem_builder: ProblemBuilder, now: float) -> None:
        self._problem_builder = problem_builder
        self._plan_store, self._timetable = problem_builder.plan_store, problem_builder.timetable
        self._planners: dict[int, Planner] = {}
        self._last_sent_at: dict[int, float] = {}
        self.wake_at = now

    def wake(self, now: float, out: TurnOutput) -> None:
        """Plan alone if today has no plan, and ask for each commitment that is overdue."""
        today = self._timetable.day_of(now)
        self._forget(today.start)
        if self._timetable.has(today) and self._plan_store[today.end].active_plan is None:
            self._begin_plan(now, now, SOLO_PLAN_ID, PlanTerms(), out)
        for day in self._timetable.open_days(now):
            since = self._last_sent_at.setdefault(day.end, self._timetable.planning_opens_at(day))
            if not self._plan_store[day.end].is_committed and now >= since + ASK_SECONDS:
                self._last_sent_at[day.end] = now
                out.outgoing.append(Outgoing(CommitRequest(end=day.end)))
        self._schedule_wake(now)

    def on_message(self, now: float, message: DownMessage, out: TurnOutput) -> None:
        if isinstance(message, Call):
            self._on_call(now, message, out)
        elif isinstance(message, Commit):
            self._on_commit(message, out)
        else:
            return
        self._schedule_wake(now)

    def _on_call(self, now: float, call: Call, out: TurnOutput) -> None:
        self._check_call(now, call)
        day = self._plan_store[call.end]
        if day.negotiation_inputs is None or call.plan > day.negotiation_inputs.plan:
            self._begin_plan(now, call.start, call.plan, call.terms, out)
            day = self._plan_store[call.end]
        inputs = day.negotiation_inputs
        if inputs is None or call.plan > inputs.plan:
            return
        if call.plan < inputs.plan or day.is_committed or call.round < max(day.offers, default=0):
            raise ProtocolError("stale")
        if call.terms != inputs.terms:
            raise ProtocolError("malformed", "the terms changed within a plan")
        round = call.round if inputs.responsive else 0
        plan = day.offer_of(call.plan, round)
        if plan is None:
            plan = self._solve(call, day, inputs)
            out.records += self._plan_store.record_offer(call.end, round, plan)
        self._last_sent_at[call.end] = now
        kw = _last_steps(plan, call.steps).ravel()
        offer = Offer(
            plan=call.plan,
            round=round,
            end=call.end,
            kw=kw,
            responsive=inputs.responsive,
            replans=self._timetable.replanning or None,
        )
        out.outgoing.append(Outgoing(offer))

    def _check_call(self, now: float, call: Call) -> None:
        if call.end <= now:
            raise ProtocolError("stale")
        if not SOLO_PLAN_ID < call.plan <= now + MAX_SKEW_SECONDS or call.start > now + 2 * 86400:
            raise ProtocolError("absurd", "a plan from the future. Check both clocks.")
        if np.abs([call.multiplier / call.rho, call.shift]).max(initial=0.0) > MAX_SHIFT_KW:
            raise ProtocolError("absurd", "a multiplier or shift that no street could need")
        day = self._timetable.day_of(max(call.start, now))
        steps_match = call.step == day.step_seconds and call.start >= day.start
        if call.end != day.end or not steps_match or not self._timetable.has(day):
            raise ProtocolError("timetable", "the coordinator has another timezone or plan_minutes")

    def _begin_plan(
        self, now: float, start: float, plan_id: int, terms: PlanTerms, out: TurnOutput
    ) -> None:
        try:
            problem = self._problem_builder.problem(now, start, terms)
            if problem is None:
                return
            planner = Planner(problem, market=terms.market)
        except (InputError, ArithmeticError) as error:
            out.warnings.append(f"it cannot plan. {error}")
            return
        self._planners[problem.grid.end] = planner
        # A home that only watches offers what its devices will do by themselves.
        own = planner.own if problem.controlled or plan_id == SOLO_PLAN_ID else problem.self_use()
        negotiation_inputs = NegotiationInputs.model_construct(
            plan=plan_id,
            terms=terms,
            inputs=StoredProblem.of(problem),
            own=own,
            cap=planner.cap,
            responsive=planner.responsive,
        )
        out.records += self._plan_store.begin(problem.grid.end, negotiation_inputs)
        if plan_id == SOLO_PLAN_ID:
            out.warnings += planner.own.warnings

    def _solve(self, call: Call, day: DayPlans, negotiation_inputs: NegotiationInputs) -> Plan:
        if call.end not in self._planners:
            problem = negotiation_inputs.inputs.problem(self._problem_builder.home)
            self._planners[call.end] = Planner(problem, market=negotiation_inputs.terms.market)
        shape, open_steps = (
            (negotiation_inputs.terms.scenarios, call.steps),
            negotiation_inputs.inputs.grid.steps,
        )
        if call.steps < open_steps:
            raise ProtocolError("malformed", "the steps changed within a plan")
        consensus_kw = call.shift.reshape(shape)
        # Round 1 starts from zero. A home that joins in a later round starts from its own plan.
        if day.offers or call.round > 1:
            last = day.offers[max(day.offers)] if day.offers else negotiation_inputs.own
            consensus_kw = consensus_kw + _last_steps(last, call.steps)
        planner = self._planners[call.end]
        return planner.solve_round(call.multiplier.reshape(shape), consensus_kw, call.rho)

    def _on_commit(self, commit: Commit, out: TurnOutput) -> None:
        day = self._plan_store[commit.end]
        if day.is_committed and day.commitment and commit.plan <= day.commitment.plan:
            raise ProtocolError("stale")
        plan = day.offer_of(commit.plan, commit.round)
        # Joining a later plan withdrew the offer, even if the coordinator has lost that plan.
        withdrawn = day.negotiation_inputs is not None and commit.plan < day.negotiation_inputs.plan
        if plan is None or withdrawn or not _digest_matches(plan, commit):
            if commit.end in self._last_sent_at:
                out.outgoing.append(Outgoing(CommitRequest(end=commit.end, lost=commit.plan)))
            return
        commitment = HomeCommitment.model_construct(
            plan=commit.plan,
            round=commit.round,
            since=commit.since,
            realtime=commit.realtime,
            offer=plan,
        )
        out.records += self._plan_store.record_commitment(commit.end, commitment)
        out.warnings += plan.warnings
        self._planners.pop(commit.end, None)

    def _forget(self, today: int) -> None:
        self._plan_store.forget(before=today)
        self._planners = {end: planner for end, planner in self._planners.items() if end > today}
        self._last_sent_at = {end: at for end, at in self._last_sent_at.items() if end > today}

    def _schedule_wake(self, now: float) -> None:
        timetable, today = self._timetable, self._timetable.day_of(now)
        ask_at = [
            self._last_sent_at.get(day.end, timetable.planning_opens_at(day)) + ASK_SECONDS
            for day in timetable.open_days(now)
            if not self._plan_store[day.end].is_committed
        ]
        midnight = today.end if today.end < timetable.end else inf
        self.wake_at = max(now, min(*ask_at, timetable.next_opening(now) + ASK_SECONDS, midnight))


def _last_steps(plan: Plan, steps: int) -> Array:
    return np.array(plan.scenarios_kw)[:, -steps:]


def _digest_matches(plan: Plan, commit: Commit) -> bool:
    return digest(_last_steps(plan, commit.steps)) == commit.digest
