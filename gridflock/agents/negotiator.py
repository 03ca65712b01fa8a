"""A home's side of the day-ahead rounds."""

from math import inf

import numpy as np

from gridflock.agents.plan_store import UNCALLED, Brief, Commitment, Day, Inputs
from gridflock.agents.planning.plan import Plan
from gridflock.agents.planning.planner import Planner
from gridflock.agents.problem_builder import Outlook
from gridflock.config.errors import InputError
from gridflock.protocol.messages import Ask, Call, Commit, Down, Offer, ProtocolError, Terms, digest
from gridflock.protocol.party import Letter, Output
from gridflock.series.time_grid import Array

ASK_SECONDS = 60
"""A home without a commitment asks for one after this much silence."""
MOST_PULL_KW = 1e9
"""A call that pulls a home harder than this, by its shift or by multiplier / rho, is absurd."""
MOST_SKEW_SECONDS = 2 * 3600
"""A plan's id is the time it was opened. One far ahead would shut out every later plan."""


class Negotiator:
    def __init__(self, outlook: Outlook, now: float) -> None:
        self._outlook = outlook
        self._agenda, self._timetable = outlook.agenda, outlook.timetable
        self._planners: dict[int, Planner] = {}
        self._spoke_at: dict[int, float] = {}
        self.wake_at = now

    def wake(self, now: float, out: Output) -> None:
        """Plan alone if today has no plan, and ask for each commitment that is overdue."""
        today = self._timetable.day_of(now)
        self._forget(today.start)
        if self._timetable.has(today) and self._agenda[today.end].followed is None:
            self._begin(now, now, UNCALLED, Terms(), out)
        for day in self._timetable.open_days(now):
            since = self._spoke_at.setdefault(day.end, self._timetable.opens(day))
            if not self._agenda[day.end].settled and now >= since + ASK_SECONDS:
                self._spoke_at[day.end] = now
                out.letters.append(Letter(Ask(end=day.end)))
        self._set_alarm(now)

    def hear(self, now: float, message: Down, out: Output) -> None:
        if isinstance(message, Call):
            self._answer(now, message, out)
        elif isinstance(message, Commit):
            self._accept(message, out)
        else:
            return
        self._set_alarm(now)

    def _answer(self, now: float, call: Call, out: Output) -> None:
        self._check(now, call)
        day = self._agenda[call.end]
        if day.brief is None or call.plan > day.brief.plan:
            self._begin(now, call.start, call.plan, call.terms, out)
            day = self._agenda[call.end]
        brief = day.brief
        if brief is None or call.plan > brief.plan:
            return
        if call.plan < brief.plan or day.settled or call.round < max(day.offers, default=0):
            raise ProtocolError("stale")
        if call.terms != brief.terms:
            raise ProtocolError("malformed", "the terms changed within a plan")
        round = call.round if brief.responsive else 0
        plan = day.held(call.plan, round)
        if plan is None:
            plan = self._solve(call, day, brief)
            out.records += self._agenda.offer(call.end, round, plan)
        self._spoke_at[call.end] = now
        kw = _last_steps(plan, call.steps).ravel()
        offer = Offer(plan=call.plan, round=round, end=call.end, kw=kw, responsive=brief.responsive)
        out.letters.append(Letter(offer))

    def _check(self, now: float, call: Call) -> None:
        if call.end <= now:
            raise ProtocolError("stale")
        if not UNCALLED < call.plan <= now + MOST_SKEW_SECONDS or call.start > now + 2 * 86400:
            raise ProtocolError("absurd", "a plan from the future. Check both clocks.")
        if np.abs([call.multiplier / call.rho, call.shift]).max(initial=0.0) > MOST_PULL_KW:
            raise ProtocolError("absurd", "a multiplier or shift that no street could need")
        day = self._timetable.day_of(max(call.start, now))
        whole_steps = call.step == day.step_seconds and call.start >= day.start
        if call.end != day.end or not whole_steps or not self._timetable.has(day):
            raise ProtocolError("timetable", "the coordinator has another timezone or plan_minutes")

    def _begin(self, now: float, start: float, plan: int, terms: Terms, out: Output) -> None:
        try:
            problem = self._outlook.problem(now, start, terms)
            if problem is None:
                return
            planner = Planner(problem, market=terms.market)
        except (InputError, ArithmeticError) as error:
            out.notes.append(f"it cannot plan. {error}")
            return
        self._planners[problem.grid.end] = planner
        brief = Brief.model_construct(
            plan=plan,
            terms=terms,
            inputs=Inputs.of(problem),
            own=planner.own,
            cap=planner.cap,
            responsive=planner.responsive,
        )
        out.records += self._agenda.begin(problem.grid.end, brief)
        if plan == UNCALLED:
            out.notes += planner.own.warnings

    def _solve(self, call: Call, day: Day, brief: Brief) -> Plan:
        if call.end not in self._planners:
            problem = brief.inputs.problem(self._outlook.home)
            self._planners[call.end] = Planner(problem, market=brief.terms.market)
        shape, open_steps = (brief.terms.scenarios, call.steps), brief.inputs.grid.steps
        if call.steps < open_steps:
            raise ProtocolError("malformed", "the steps changed within a plan")
        consensus_kw = call.shift.reshape(shape)
        # The first round starts cold. A home that joins later stands at its own plan.
        if day.offers or call.round > 1:
            last = day.offers[max(day.offers)] if day.offers else brief.own
            consensus_kw = consensus_kw + _last_steps(last, call.steps)
        planner = self._planners[call.end]
        return planner.answer(call.multiplier.reshape(shape), consensus_kw, call.rho)

    def _accept(self, commit: Commit, out: Output) -> None:
        day = self._agenda[commit.end]
        if day.settled and day.commitment and commit.plan <= day.commitment.plan:
            raise ProtocolError("stale")
        plan = day.held(commit.plan, commit.round)
        # Taking up a later plan withdrew the offer, even if the coordinator has forgotten that.
        withdrawn = day.brief is not None and commit.plan < day.brief.plan
        if plan is None or withdrawn or not _matches(plan, commit):
            if commit.end in self._spoke_at:
                out.letters.append(Letter(Ask(end=commit.end, lost=commit.plan)))
            return
        commitment = Commitment.model_construct(
            plan=commit.plan,
            round=commit.round,
            since=commit.since,
            realtime=commit.realtime,
            offer=plan,
        )
        out.records += self._agenda.commit(commit.end, commitment)
        out.notes += plan.warnings
        self._planners.pop(commit.end, None)

    def _forget(self, today: int) -> None:
        self._agenda.forget(before=today)
        self._planners = {end: kept for end, kept in self._planners.items() if end > today}
        self._spoke_at = {end: at for end, at in self._spoke_at.items() if end > today}

    def _set_alarm(self, now: float) -> None:
        timetable, today = self._timetable, self._timetable.day_of(now)
        asks = [
            self._spoke_at.get(day.end, timetable.opens(day)) + ASK_SECONDS
            for day in timetable.open_days(now)
            if not self._agenda[day.end].settled
        ]
        midnight = today.end if today.end < timetable.end else inf
        self.wake_at = max(now, min(*asks, timetable.next_opening(now) + ASK_SECONDS, midnight))


def _last_steps(plan: Plan, steps: int) -> Array:
    return np.array(plan.scenarios_kw)[:, -steps:]


def _matches(plan: Plan, commit: Commit) -> bool:
    return digest(_last_steps(plan, commit.steps)) == commit.digest
