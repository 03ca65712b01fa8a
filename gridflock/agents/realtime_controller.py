"""A home's real-time control.

The home holds the grid power that the dispatch gives it: its reference. Without a dispatch it
follows its commitment, and without a commitment its own plan.
"""

from math import inf

from gridflock.agents.plan_store import DayPlans
from gridflock.agents.problem_builder import ProblemBuilder
from gridflock.agents.range_and_setpoints import FeasibleRange, RangeCalculator
from gridflock.protocol.messages import Dispatch, DownMessage, ProtocolError, Range
from gridflock.protocol.party import Outgoing, TurnOutput

RETRY_SECONDS = 5.0
DISPATCH_TIMEOUT_SECONDS = 45.0
"""How long a home waits for the dispatch. It never waits past the middle of the step."""


class RealTimeController:
    """In each control step: reads the home, declares its range, and sends the setpoints."""

    def __init__(self, name: str, problem_builder: ProblemBuilder, now: float) -> None:
        self._name, self._home_io = name, problem_builder.home_io
        self._plan_store, self._timetable = problem_builder.plan_store, problem_builder.timetable
        self._seconds = self._timetable.control_seconds
        self._range_calculator = RangeCalculator(problem_builder.home, self._seconds)
        self._step, self._wait_until = -1, -inf
        self._awaiting_dispatch: tuple[FeasibleRange, Range] | None = None
        self._has_no_plan = False
        self.wake_at = max(now, self._timetable.start) if self._timetable.realtime else inf

    def wake(self, now: float, out: TurnOutput) -> None:
        step = self._timetable.step_of(now)
        if step != self._step or (self._has_no_plan and self._plans_at(now).active_plan):
            self._step, self._awaiting_dispatch = step, None
            self._wait_until = min(now + DISPATCH_TIMEOUT_SECONDS, step + self._seconds / 2)
            self._begin_step(now, out)
        elif self._awaiting_dispatch and now < self._wait_until:
            out.outgoing.append(Outgoing(self._awaiting_dispatch[1]))
        if self._awaiting_dispatch and now >= self._wait_until:
            self._send_setpoints(self._awaiting_dispatch[0], mu=0.0)
        self._schedule_wake(now)

    def on_message(self, now: float, message: DownMessage, out: TurnOutput) -> None:
        if not isinstance(message, Dispatch):
            return
        if message.at != self._step:
            raise ProtocolError("stale")
        # A home whose clock runs ahead may have timed out, but can still apply the dispatch.
        if self._awaiting_dispatch and now <= self._step + self._seconds / 2:
            self._send_setpoints(
                self._awaiting_dispatch[0], 0.0 if self._name in message.missed else message.mu
            )
            self._awaiting_dispatch = None
            self._schedule_wake(now)

    def _plans_at(self, now: float) -> DayPlans:
        return self._plan_store[self._timetable.day_of(now).end]

    def _begin_step(self, now: float, out: TurnOutput) -> None:
        day, reading = self._plans_at(now), self._home_io.read(now)
        plan, commitment = day.active_plan, day.commitment
        self._has_no_plan = plan is None
        if plan is None or reading is None:
            self._home_io.release(self._step)
            return
        tomorrow = self._plans_at(plan.grid.end).active_plan
        mode = commitment.realtime if commitment else "individual"
        feasible_range = self._range_calculator.feasible_range(
            self._step, reading, plan, tomorrow, correct=mode != "none"
        )
        if commitment and commitment.since <= self._step:
            low, best, high = feasible_range.low, feasible_range.best, feasible_range.high
            if reading.monitor_only_kw is not None:
                low = best = high = reading.monitor_only_kw
            declared = Range(
                at=self._step, low=low, best=best, high=high, metered=reading.metered_kw
            )
            out.outgoing.append(Outgoing(declared))
            if mode == "coordinated":
                self._awaiting_dispatch = feasible_range, declared
                return
        self._send_setpoints(feasible_range, mu=0.0)

    def _send_setpoints(self, feasible_range: FeasibleRange, mu: float) -> None:
        grid_kw = feasible_range.reference(mu)
        self._home_io.command(self._step, feasible_range.setpoints(grid_kw), grid_kw)

    def _schedule_wake(self, now: float) -> None:
        next_step = self._step + self._seconds
        self.wake_at = next_step if next_step < self._timetable.end else inf
        if self._awaiting_dispatch and now < self._wait_until:
            self.wake_at = min(now + RETRY_SECONDS, self._wait_until)
        elif self._has_no_plan:
            # On a gateway the plan is being made in another thread, and may be ready soon.
            self.wake_at = min(now + RETRY_SECONDS, self.wake_at)
