"""A home's real-time control in the closed loop."""

from collections import deque
from math import inf

from gridflock.agents.closed_loop.targets import TargetCalculator
from gridflock.agents.home_io import HomeReading
from gridflock.agents.problem_builder import ProblemBuilder
from gridflock.agents.realtime_controller import RealTimeController, StepAction
from gridflock.protocol.messages import Dispatch, DownMessage, Range
from gridflock.protocol.party import TurnOutput

EXPORT_LIMIT_SECONDS = 900
"""How long a dispatch's export limit holds if no later dispatch counts the home."""

StepReadings = deque[tuple[int, HomeReading]]
"""The start of each control step and the reading then, on their way to the planning thread."""


class ClosedLoopController(RealTimeController):
    """Holds the grid power of the plan in force. With no plan, the devices stay in self-use."""

    def __init__(
        self, name: str, problem_builder: ProblemBuilder, readings: StepReadings, now: float
    ) -> None:
        super().__init__(name, problem_builder, now)
        self._in_force, self._readings = problem_builder.in_force, readings
        self._targets = TargetCalculator(problem_builder.home, self._seconds)
        self._hold = False
        """As in the last dispatch, so that it outlasts one that is lost."""
        self._export_limit_kw, self._export_limit_until = inf, -inf

    def on_message(self, now: float, message: DownMessage, out: TurnOutput) -> None:
        if isinstance(message, Dispatch):
            self._hold = bool(message.hold)
            if message.at == self._step and self._name not in message.missed:
                limit_kw = message.export_limit_kw
                self._export_limit_kw = inf if limit_kw is None else limit_kw
                self._export_limit_until = message.at + EXPORT_LIMIT_SECONDS
        super().on_message(now, message, out)

    def _has_plan(self, now: float) -> bool:
        return self._in_force(now) is not None

    def _action(self, now: float, reading: HomeReading, *, correct: bool) -> StepAction | None:
        step, replan = self._step, self._in_force(now)
        self._readings.append((step, reading))
        if replan is None:
            return None
        inputs = self._plans_at(now).negotiation_inputs
        market = inputs is not None and inputs.terms.market
        limits_only = inputs is not None and inputs.terms.limits_only
        options = self._targets.step_range(step, reading, replan, correct=correct, market=market)
        declared = Range(
            at=step,
            low=options.low,
            best=options.best,
            high=options.high,
            metered=reading.metered_kw,
            replans=True,
            spill=options.spill_kw or None,
        )

        def apply(mu: float, spill: float) -> None:
            target = options.shifted(mu, spill, hold=self._hold)
            if target and limits_only and mu < 0 < target.grid_kw:
                # Only a limit asks for less import, so a load that can wait gives way to it.
                target = target._replace(peak_kw=min(target.peak_kw, target.grid_kw))
            if step < self._export_limit_until:
                target = options.limited(target, self._export_limit_kw)
            self._home_io.hold(step, target)

        return StepAction(declared, apply)
