"""What would have happened in a home in self-use, and with its own controller alone."""

from gridflock.agents.home_agent import HomeAgent, closed_loop_roles
from gridflock.agents.negotiator import Negotiator
from gridflock.agents.plan_store import PlanStore
from gridflock.agents.planning.plan import Plan
from gridflock.agents.planning.replan_program import OwnPlanner
from gridflock.agents.problem_builder import ProblemBuilder
from gridflock.agents.realtime_controller import RealTimeController
from gridflock.protocol.messages import Call, PlanTerms
from gridflock.protocol.party import TurnOutput
from gridflock.protocol.timetable import Timetable
from gridflock.series.time_grid import TimeGrid
from gridflock.simulation.home_data import HomeData
from gridflock.simulation.simulated_home import SimulatedHome


class Counterfactuals:
    """Two copies of a home on the same load and PV, each with its own state, free of faults."""

    def __init__(self, data: HomeData, timetable: Timetable) -> None:
        self._timetable, self.own_planner = timetable, OwnPlanner()
        self._self_use = SimulatedHome(data, timetable, self_use=True)
        self._alone = SimulatedHome(data, timetable)
        settings = data.settings.model_copy(update={"coordinated": False})
        plans = PlanStore({}, settings)
        self._builder = ProblemBuilder(settings, timetable, self._alone, plans, self.own_planner)
        self._next_day = timetable.day_of(timetable.start)
        now = timetable.planning_opens_at(self._next_day)
        if timetable.replanning:
            self._agent = HomeAgent(plans, closed_loop_roles(data.name, self._builder, {}, now))
        else:
            self._agent = HomeAgent(plans, [RealTimeController(data.name, self._builder, now)])

    def run_until(self, now: float) -> None:
        """Run the lone agent, up to and including `now`."""
        timetable = self._timetable
        while (at := self._agent.wake_at) <= now:
            self._agent.wake(at)
            opens_at = timetable.planning_opens_at(self._next_day)
            if not timetable.replanning and timetable.has(self._next_day) and at >= opens_at:
                self._plan_next_day(at)

    def close_day(self, day: TimeGrid) -> dict[str, Plan]:
        if not self._timetable.replanning and day == self._next_day:
            self._plan_next_day(self._timetable.planning_opens_at(day))
        self.run_until(day.end - 1)
        self._builder.plan_store.forget(before=day.end)
        return {
            "self_use": self._self_use.close_day(day),
            "alone_actual": self._alone.close_day(day),
        }

    def _plan_next_day(self, now: float) -> None:
        """Make the day's own plan when the coordinated home does: in answer to round 0."""
        call = Call.first(int(now), self._next_day, PlanTerms())
        Negotiator(self._builder, now).on_message(now, call, TurnOutput())
        self._next_day = self._timetable.day_of(self._next_day.end)
