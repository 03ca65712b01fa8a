"""One home's day, with the baselines to compare it with. It never travels through the broker."""

from dataclasses import dataclass, replace

from gridflock.agents.agenda import Day
from gridflock.agents.control import Controller
from gridflock.agents.forecasting.forecast import Forecast
from gridflock.agents.planning.plan import Plan
from gridflock.agents.planning.planner import Planner
from gridflock.protocol.messages import Commit, Mode, Terms
from gridflock.protocol.timetable import Timetable
from gridflock.series.grid import Array, TimeGrid
from gridflock.simulation.dwelling import Dwelling
from gridflock.simulation.house import House


@dataclass(frozen=True)
class HomeDay:
    plan: Plan
    """The offer that counted, else the plan that the home made for itself."""
    counted_since: float
    cap: float
    baselines: dict[str, Plan]
    actual: Plan | None
    replays_kw: dict[Mode, Array]
    """The grid power if the same plan had been followed in another real-time mode."""
    forecasts: dict[str, Forecast]
    """Under `market` only, to judge the bid."""


@dataclass(frozen=True)
class Review:
    """What the simulator asks of every home when a day is over."""

    day: TimeGrid
    timetable: Timetable
    terms: Terms
    realtime: Mode

    def of(self, house: House, remembered: Day, commit: Commit | None) -> HomeDay:
        dwelling, brief = house.dwelling, remembered.brief
        actual = house.close_day(self.day) if self.timetable.realtime else None
        if brief:
            problem, alone, cap = brief.inputs.problem(dwelling.settings), brief.own, brief.cap
        else:
            levels = actual.levels_at(self.day.start) if actual else None
            problem = dwelling.problem(self.day, self.terms, levels)
            planner = Planner(problem, market=self.terms.market)
            alone, cap = planner.own, planner.cap
        plan = remembered.held(commit.plan, commit.round) if commit else alone
        if plan is None:
            raise RuntimeError(f"{dwelling.name} does not hold the offer that was committed.")
        if problem.past:
            problem = dwelling.problem(self.day, self.terms, plan.levels_at(self.day.start))
        baselines = {"no_control": Plan.of(problem), "alone": alone}
        if not self.terms.market:
            baselines["self_flattened"] = Planner(problem).flattest()
        others: list[Mode] = [mode for mode in ("none", "individual") if mode != self.realtime]
        replays = {mode: self._replay(dwelling, plan, actual, mode) for mode in others if actual}
        since = commit.since if commit else self.day.end
        forecasts = dwelling.forecast(self.day, self.day.start - 3600) if self.terms.market else {}
        return HomeDay(plan, since, cap, baselines, actual, replays, forecasts)

    def _replay(self, dwelling: Dwelling, plan: Plan, actual: Plan, mode: Mode) -> Array:
        timetable = replace(self.timetable, start=self.day.start)
        house = House(dwelling, timetable, levels=actual.levels_at(self.day.start))
        controller = Controller(dwelling.settings, timetable.control_seconds)
        for at in range(self.day.start, self.day.end, timetable.control_seconds):
            if reading := house.read(at):
                leeway = controller.leeway(at, reading, plan, correct=mode != "none")
                house.command(at, leeway.setpoints(leeway.best), leeway.best)
        return house.close_day(self.day).grid_kw
