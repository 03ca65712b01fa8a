"""The agent of one home, as a state machine that is driven by messages and timers."""

from collections import deque
from collections.abc import Sequence
from typing import Protocol, Self

from gridflock.agents.closed_loop.controller import ClosedLoopController, StepReadings
from gridflock.agents.closed_loop.ledger import Ledger
from gridflock.agents.closed_loop.replanner import HomeReplanner
from gridflock.agents.home_io import HomeIO
from gridflock.agents.negotiator import Negotiator
from gridflock.agents.plan_store import PlanStore
from gridflock.agents.planning.replan_program import OwnPlanner
from gridflock.agents.problem_builder import ProblemBuilder
from gridflock.agents.realtime_controller import RealTimeController
from gridflock.agents.settings import HomeSettings
from gridflock.protocol.messages import DownMessage, ProtocolError, decode_down
from gridflock.protocol.party import RateLimiter, TurnOutput
from gridflock.protocol.store import StoredRecords
from gridflock.protocol.timetable import Timetable

_MAX_QUEUED_READINGS = 2 * 1440


class AgentRole(Protocol):
    """One of an agent's jobs: day-ahead negotiation, re-planning, or real-time control."""

    wake_at: float

    def wake(self, now: float, out: TurnOutput) -> None: ...

    def on_message(self, now: float, message: DownMessage, out: TurnOutput) -> None: ...


class HomeAgent:
    """Planning roles that write the plan store, and a controller that only reads it."""

    def __init__(self, plan_store: PlanStore, roles: Sequence[AgentRole]) -> None:
        self.plan_store, self._roles = plan_store, roles
        self.rate_limiter = RateLimiter()

    @classmethod
    def resume(
        cls,
        name: str,
        settings: HomeSettings,
        timetable: Timetable,
        home_io: HomeIO,
        stored: StoredRecords,
        now: float,
        *,
        own_planner: OwnPlanner | None = None,
    ) -> Self:
        """Build the agent from its stored records, which are empty on a first start."""
        plan_store = PlanStore(stored, settings)
        builder = ProblemBuilder(
            settings, timetable, home_io, plan_store, own_planner or OwnPlanner()
        )
        if not timetable.replanning:
            return cls(
                plan_store, [Negotiator(builder, now), RealTimeController(name, builder, now)]
            )
        return cls(
            plan_store, [Negotiator(builder, now), *closed_loop_roles(name, builder, stored, now)]
        )

    def split(self) -> list[Self]:
        """One agent that plans and one that controls, so that a solve never delays control."""
        control = [role for role in self._roles if isinstance(role, RealTimeController)]
        planning = [role for role in self._roles if role not in control]
        return [type(self)(self.plan_store, roles) for roles in (planning, control) if roles]

    @property
    def ledger(self) -> Ledger | None:
        """The ledger of the closed loop, or None with one plan a day."""
        return next((role.ledger for role in self._roles if isinstance(role, HomeReplanner)), None)

    @property
    def wake_at(self) -> float:
        return min([role.wake_at for role in self._roles])

    def wake(self, now: float) -> TurnOutput:
        out = TurnOutput()
        for role in self._roles:
            if role.wake_at <= now:
                role.wake(now, out)
        return out

    def receive(self, now: float, sender: str | None, payload: bytes) -> TurnOutput:
        out = TurnOutput()
        try:
            self.rate_limiter.admit(now, sender)
            message = decode_down(payload)
            for role in self._roles:
                role.on_message(now, message, out)
        except ProtocolError as error:
            out.warnings += self.rate_limiter.drop(error, "the coordinator")
        return out


def closed_loop_roles(
    name: str, builder: ProblemBuilder, stored: StoredRecords, now: float
) -> list[AgentRole]:
    """The controller comes first, so that a re-plan starts from the reading of its own step."""
    readings: StepReadings = deque(maxlen=_MAX_QUEUED_READINGS)
    return [
        ClosedLoopController(name, builder, readings, now),
        HomeReplanner(builder, readings, stored, now),
    ]
