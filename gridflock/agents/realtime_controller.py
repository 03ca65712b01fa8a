"""A home's real-time control.

The home holds the grid power that the dispatch gives it: its reference. Without a dispatch it
follows its commitment, and without a commitment its own plan.
"""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

from gridflock.agents.closed_loop.fast_loop import grid_power
from gridflock.agents.devices.device import clip
from gridflock.agents.home_io import HomeReading
from gridflock.agents.plan_store import DayPlans
from gridflock.agents.problem_builder import ProblemBuilder
from gridflock.agents.range_and_setpoints import RangeCalculator
from gridflock.protocol.messages import Dispatch, DownMessage, ProtocolError, Range
from gridflock.protocol.party import Outgoing, TurnOutput

RETRY_SECONDS = 5.0
DISPATCH_TIMEOUT_SECONDS = 45.0
"""How long a home waits for the dispatch. It never waits past the middle of the step."""


class StepAction(NamedTuple):
    """A home's range in one step, and the function that applies a dispatch's `mu` and `spill`."""

    declared: Range
    apply: Callable[[float, float], None]


class RealTimeController:
    """In each control step: reads the home, declares its range, and sends the setpoints."""

    def __init__(self, name: str, problem_builder: ProblemBuilder, now: float) -> None:
        self._name, self._home_io = name, problem_builder.home_io
        self._plan_store, self._timetable = problem_builder.plan_store, problem_builder.timetable
        self._seconds = self._timetable.control_seconds
        self._coordinated = problem_builder.home.coordinated
        self._range_calculator = RangeCalculator(problem_builder.home, self._seconds)
        self._step, self._wait_until = -1, -inf
        self._awaiting_dispatch: StepAction | None = None
        self._has_no_plan = False
        self.wake_at = max(now, self._timetable.start) if self._timetable.realtime else inf

    def wake(self, now: float, out: TurnOutput) -> None:
        step = self._timetable.step_of(now)
        if step != self._step or (self._has_no_plan and self._has_plan(now)):
            self._step, self._awaiting_dispatch = step, None
            self._wait_until = min(now + DISPATCH_TIMEOUT_SECONDS, step + self._seconds / 2)
            self._begin_step(now, out)
        elif self._awaiting_dispatch and now < self._wait_until:
            out.outgoing.append(Outgoing(self._awaiting_dispatch.declared))
        if self._awaiting_dispatch and now >= self._wait_until:
            self._awaiting_dispatch.apply(0.0, 0.0)
        self._schedule_wake(now)

    def on_message(self, now: float, message: DownMessage, out: TurnOutput) -> None:
        if not isinstance(message, Dispatch):
            return
        if message.at != self._step:
            raise ProtocolError("stale")
        # A home whose clock runs ahead may have timed out, but can still apply the dispatch.
        if self._awaiting_dispatch and now <= self._step + self._seconds / 2:
            if self._name in message.missed:
                self._awaiting_dispatch.apply(0.0, 0.0)
            else:
                self._awaiting_dispatch.apply(message.mu, message.spill or 0.0)
            self._awaiting_dispatch = None
            self._schedule_wake(now)

    def _plans_at(self, now: float) -> DayPlans:
        return self._plan_store[self._timetable.day_of(now).end]

    def _has_plan(self, now: float) -> bool:
        return self._plans_at(now).active_plan is not None

    def _begin_step(self, now: float, out: TurnOutput) -> None:
        commitment, reading = self._plans_at(now).commitment, self._home_io.read(now)
        mode = commitment.realtime if commitment else "individual"
        self._has_no_plan = not self._has_plan(now)
        action = self._action(now, reading, correct=mode != "none") if reading else None
        if action is None or reading is None:
            self._home_io.release(self._step)
            return
        if commitment and commitment.since <= self._step:
            if (kw := reading.monitor_only_kw) is not None:
                fixed = {"low": kw, "best": kw, "high": kw, "spill": None}
                flags = {"monitor_only": True, "opted_out": reading.opted_out or None}
                action = action._replace(declared=action.declared.model_copy(update=fixed | flags))
            out.outgoing.append(Outgoing(action.declared))
            if mode == "coordinated":
                self._awaiting_dispatch = action
                return
        action.apply(0.0, 0.0)

    def _action(self, now: float, reading: HomeReading, *, correct: bool) -> StepAction | None:
        """What to declare and to do in the current step, or None if there is no plan."""
        step, day = self._step, self._plans_at(now)
        if (plan := day.active_plan) is None:
            return None
        sell, inputs = None, day.negotiation_inputs
        limits_only = bool(inputs and inputs.terms.limits_only)
        if inputs and (limits_only or not (day.commitment and self._coordinated)):
            sell = inputs.inputs.sell_at(step)
        tomorrow = self._plans_at(plan.grid.end).active_plan
        options = self._range_calculator.feasible_range(
            step, reading, plan, tomorrow, correct=correct, sell=sell, peak_kw=day.peak_kw
        )
        if limits_only and options.adjust:
            # The coordinator must see what the least powers really make of the preferred power.
            kw = grid_power(reading.given_kw, options.setpoints(options.best))
            options = options._replace(best=clip(kw, options.low, options.high))

        def apply(mu: float, spill: float) -> None:
            grid_kw = options.reference(mu)
            setpoints = options.setpoints(grid_kw, at_most=limits_only and mu < 0)
            self._home_io.command(step, setpoints, grid_kw)

        low, best, high = options.low, options.best, options.high
        declared = Range(at=step, low=low, best=best, high=high, metered=reading.metered_kw)
        return StepAction(declared, apply)

    def _schedule_wake(self, now: float) -> None:
        next_step = self._step + self._seconds
        self.wake_at = next_step if next_step < self._timetable.end else inf
        if self._awaiting_dispatch and now < self._wait_until:
            self.wake_at = min(now + RETRY_SECONDS, self._wait_until)
        elif self._has_no_plan:
            # On a gateway the plan is being made in another thread, and may be ready soon.
            self.wake_at = min(now + RETRY_SECONDS, self.wake_at)
