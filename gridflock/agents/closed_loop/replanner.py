"""A home's side of the re-plans."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf

import numpy as np

from gridflock.agents.closed_loop.bill_cap import Stance, capped_stance, spill_value
from gridflock.agents.closed_loop.controller import StepReadings
from gridflock.agents.closed_loop.hedging import hedged
from gridflock.agents.closed_loop.ledger import Ledger
from gridflock.agents.closed_loop.targets import TargetCalculator
from gridflock.agents.home_io import HomeReading
from gridflock.agents.negotiator import MAX_SHIFT_KW
from gridflock.agents.plan_store import SOLO_PLAN_ID
from gridflock.agents.planning.plan import Plan
from gridflock.agents.planning.problem import Problem
from gridflock.agents.planning.replan_program import OfferProgram
from gridflock.agents.problem_builder import ProblemBuilder
from gridflock.agents.replans import Replan, ReplanKind
from gridflock.config.errors import InputError
from gridflock.protocol.messages import (
    DownMessage,
    ProtocolError,
    ReplanCall,
    ReplanCommit,
    ReplanOffer,
    digest,
)
from gridflock.protocol.party import Outgoing, TurnOutput
from gridflock.protocol.store import StoredRecords
from gridflock.series.time_grid import Array

RESENDS_PER_LEAD = 20
"""A home that lacks a commit sends its offer again, at most this often before the start."""
UNASKED_SECONDS = 2 * 86400
"""With only limits to keep, a home offers its own plan once no multiplier has come for this long.

Until then it stays near its last offer, which keeps room in its battery for a limit that recurs.
"""
_NOISE_KW = 1e-6
_WEIGHT_FACTORS = 1, 2, 4, 16
"""A home weighs its bill more and more, until its offer spills no more PV than it can afford."""


@dataclass
class _OpenReplan:
    """A re-plan whose rounds are under way. It is lost in a crash, and the last one stays."""

    problem: Problem
    hedged_kw: Mapping[str, Array]
    stance: Stance
    fixed: Plan | None
    """What the home follows whatever is committed, if it does not respond to the calls."""
    program: OfferProgram | None = None
    offers: dict[int, Plan] = field(default_factory=dict)


class HomeReplanner:
    """Prepares each re-plan from the latest reading, answers its calls, and stores its result."""

    def __init__(
        self, builder: ProblemBuilder, readings: StepReadings, stored: StoredRecords, now: float
    ) -> None:
        self._builder, self._readings = builder, readings
        self._home, self._timetable = builder.home, builder.timetable
        self._targets = TargetCalculator(self._home, self._timetable.control_seconds)
        self.ledger = Ledger(self._home, self._timetable, builder.home_io, stored)
        self._has_choice = self._home.curtail or len(self._home.equipment) > 1
        self._open: _OpenReplan | None = None
        self._last_offer: Plan | None = None
        self._asked_at, self._reserve = -inf, False
        self._market, self._limits_only, self._resend_at = False, False, inf
        # A re-plan that was decided before a restart is not made again.
        decided = [r.start for r in builder.plan_store.replans if r.kind != "provisional"]
        self._start = decided[-1] if decided else 0
        self._schedule_wake(now)

    def wake(self, now: float, out: TurnOutput) -> None:
        start = self._timetable.next_replan(now)
        if start != self._start and now >= self._timetable.replan_opens_at(start):
            self._prepare(now, start, out)
        elif self._open and self._open.offers and now >= self._resend_at:
            self._send_offer(now, self._open, max(self._open.offers), out)
        self._schedule_wake(now)

    def on_message(self, now: float, message: DownMessage, out: TurnOutput) -> None:
        if isinstance(message, ReplanCall):
            self._on_call(now, message, out)
        elif isinstance(message, ReplanCommit):
            self._on_commit(message, out)
        else:
            return
        self._schedule_wake(now)

    def _on_call(self, now: float, call: ReplanCall, out: TurnOutput) -> None:
        timetable = self._timetable
        if np.abs([call.multiplier, call.rho * call.shift]).max() > MAX_SHIFT_KW * call.rho:
            raise ProtocolError("absurd", "a multiplier or shift that no street could need")
        if abs(call.start - now) > 2 * timetable.lead_seconds or call.start >= timetable.end:
            raise ProtocolError("stale")
        grid = timetable.horizon(timetable.next_replan(call.start - 1))
        if (call.start, call.step, call.steps) != (grid.start, grid.step_seconds, grid.steps):
            detail = "the coordinator has another plan_minutes, replan_minutes or horizon_hours"
            raise ProtocolError("timetable", detail)
        self._market, self._reserve = call.market, bool(call.reserve)
        if call.start > max(self._start, now):
            self._prepare(now, call.start, out)
        replan = self._open
        if call.start != self._start or replan is None or call.round < max([0, *replan.offers]):
            raise ProtocolError("stale")
        if call.round not in replan.offers:
            try:
                replan.offers[call.round] = replan.fixed or self._solve(call, replan)
            except ArithmeticError as error:
                out.warnings.append(f"it cannot re-plan, so its last plan stays. {error}")
                self._open = None
                return
        self._send_offer(now, replan, call.round, out)

    def _send_offer(self, now: float, replan: _OpenReplan, round: int, out: TurnOutput) -> None:
        kw, responsive = replan.offers[round].grid_kw, replan.fixed is None
        offer = ReplanOffer(start=self._start, round=round, kw=kw, responsive=responsive)
        out.outgoing.append(Outgoing(offer))
        resend_at = now + self._timetable.lead_seconds / RESENDS_PER_LEAD
        self._resend_at = resend_at if responsive and resend_at <= self._start else inf

    def _solve(self, call: ReplanCall, replan: _OpenReplan) -> Plan:
        problem = replan.problem
        if np.abs(call.multiplier).max() > _NOISE_KW * call.rho:
            self._asked_at = call.start
        if self._limits_only and call.start > self._asked_at + UNASKED_SECONDS:
            return self._builder.own_planner.plan(problem)
        if replan.program is None:
            # Under a bid a surprise costs the same either way, and real time keeps a limit anyway.
            hedges = not (call.market or self._limits_only)
            replan.program = OfferProgram(
                hedged(problem, replan.hedged_kw, replan.stance.hedge) if hedges else problem
            )
        last = replan.offers[max(replan.offers)] if replan.offers else self._last_offer
        if last is None or not last.grid.covers(call.start):
            day = self._builder.plan_store[self._timetable.day_of(call.start).end]
            last = day.active_plan or problem.self_use()
        consensus_kw = last.grid.repeated_on(last.grid_kw, problem.grid) + call.shift
        stance, seconds = replan.stance, self._timetable.replan_seconds
        for factor in _WEIGHT_FACTORS:
            weight = factor * stance.weight * call.scale
            bill_weight = weight + (0.0 if call.market else 1.0)
            offer = replan.program.offer(
                call.multiplier, consensus_kw, call.rho, bill_weight, weight + 1
            )
            if spill_value(offer, problem, seconds) <= stance.max_spill_value:
                break
        return offer

    def _on_commit(self, commit: ReplanCommit, out: TurnOutput) -> None:
        replan = self._open
        if commit.start != self._start or replan is None or replan.fixed:
            raise ProtocolError("stale")
        plan = replan.offers.get(commit.round)
        if plan is None or digest(plan.grid_kw) != commit.digest:
            raise ProtocolError("stale")
        self._put_in_force("committed", plan, replan.problem, out)
        self._open = None

    def _prepare(self, now: float, start: int, out: TurnOutput) -> None:
        """Settle the ledger, and decide how to take part in the re-plan from `start`."""
        self._start, self._open, self._resend_at = start, None, inf
        if latest := self._latest_reading(now):
            self._open = self._decide(now, start, *latest, out)
        if self._capped and self.ledger.accounts:
            out.records.append(self.ledger.record())

    def _decide(
        self, now: float, start: int, at: int, reading: HomeReading, out: TurnOutput
    ) -> _OpenReplan | None:
        builder, first = self._builder, int(max(at, self._timetable.start))
        levels = self._targets.levels_at(start, first, reading, builder.in_force)
        try:
            problem, hedged_kw = builder.replan_problem(now, self._timetable.horizon(start), levels)
            stance, fixed = self._stance(reading, problem), None
            if kind := stance.fallback:
                fixed = (
                    problem.self_use() if kind == "self_use" else builder.own_planner.plan(problem)
                )
                self._put_in_force(kind, fixed, problem, out, in_reserve=stance.in_reserve)
            elif not self._has_commitment(start):
                self._put_in_force("provisional", builder.own_planner.plan(problem), problem, out)
        except (InputError, ArithmeticError) as error:
            out.warnings.append(f"it cannot re-plan, so its last plan stays. {error}")
            return None
        return _OpenReplan(problem, hedged_kw, stance, fixed)

    def _has_commitment(self, start: int) -> bool:
        """Whether the home has a plan to keep to, if the re-plan from `start` fails."""
        day = self._builder.plan_store[self._timetable.day_of(start).end]
        in_force = self._builder.in_force(start)
        return in_force is not None and (in_force.kind == "committed" or bool(day.commitment))

    def _stance(self, reading: HomeReading, problem: Problem) -> Stance:
        if reading.monitor_only_kw is not None or not self._has_choice:
            return Stance(fallback="self_use")
        if not self._home.coordinated:
            return Stance(fallback="own")
        if not self._capped or not problem.tariff.typical_price:
            return Stance()
        planner, seconds = self._builder.own_planner, self._timetable.replan_seconds
        return capped_stance(
            self.ledger, problem, planner, self._willingness, seconds, reserve=self._reserve
        )

    def _latest_reading(self, now: float) -> tuple[int, HomeReading] | None:
        """Pass the controller's readings to the ledger, and return that of the current step."""
        inputs = self._builder.plan_store[
            self._timetable.day_of(self._start).end
        ].negotiation_inputs
        if inputs and inputs.plan != SOLO_PLAN_ID:
            self._market, self._limits_only = inputs.terms.market, bool(inputs.terms.limits_only)
        step, readings = self._timetable.step_of(now), []
        while self._readings:
            readings.append(self._readings.popleft())
        # The controller may have no reading, or may not have had its turn yet.
        has_current = readings and readings[-1][0] == step
        if not has_current and (reading := self._builder.home_io.read(now)) is not None:
            readings.append((step, reading))
        if self._capped:
            self.ledger.add_readings(readings, self._willingness)
        else:
            self.ledger.skip_steps()
        return readings[-1] if readings and readings[-1][0] == step else None

    @property
    def _willingness(self) -> float:
        return self._home.effective_willingness(market=self._market)

    @property
    def _capped(self) -> bool:
        home = self._home
        return self._has_choice and home.coordinated and self._willingness + home.allowance < inf

    def _put_in_force(
        self,
        kind: ReplanKind,
        plan: Plan,
        problem: Problem,
        out: TurnOutput,
        *,
        in_reserve: bool = False,
    ) -> None:
        replan = Replan.of(kind, plan, problem.tariff, self._timetable.max_age_seconds)
        replan = replan.model_copy(update={"in_reserve": True}) if in_reserve else replan
        out.records += self._builder.plan_store.record_replan(replan)
        self._last_offer = plan

    def _schedule_wake(self, now: float) -> None:
        timetable = self._timetable
        start = timetable.next_replan(now)
        if start == self._start:
            start = timetable.next_replan(start)
        resend_at = self._resend_at if self._open else inf
        self.wake_at = max(now, min(timetable.replan_opens_at(start), resend_at))
