"""One home's day, with the baselines to compare it with. It never travels through the broker."""

from dataclasses import dataclass

import numpy as np

from gridflock.agents.feasible_range import Controller
from gridflock.agents.forecasting.forecast import Forecast
from gridflock.agents.home_io import Reading
from gridflock.agents.plan_store import Day
from gridflock.agents.planning.plan import Plan
from gridflock.agents.planning.planner import Planner
from gridflock.agents.settings import HomeSettings
from gridflock.protocol.messages import Commit, Mode, Terms
from gridflock.protocol.timetable import Timetable
from gridflock.series.time_grid import Array, TimeGrid
from gridflock.simulation.simulated_home import House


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
        baselines = {"no_control": problem.run(), "alone": alone}
        if not self.terms.market:
            baselines["self_flattened"] = Planner(problem).flattest()
        others: list[Mode] = [mode for mode in ("none", "individual") if mode != self.realtime]
        replays = {
            mode: _replay(dwelling.settings, plan, actual, mode) for mode in others if actual
        }
        since = commit.since if commit else self.day.end
        forecasts = dwelling.forecast(self.day, self.day.start - 3600) if self.terms.market else {}
        return HomeDay(plan, since, cap, baselines, actual, replays, forecasts)


def _replay(home: HomeSettings, plan: Plan, actual: Plan, mode: Mode) -> Array:
    grid, devices, grid_kw = actual.grid, home.equipment, []
    controller, levels = Controller(home, grid.step_seconds), actual.levels_at(grid.start)
    for step, at in enumerate(range(grid.start, grid.end, grid.step_seconds)):
        given = {name: kw.item(step) for name, kw in actual.given_kw.items()}
        leeway = controller.leeway(at, Reading(given, levels), plan, correct=mode != "none")
        levels = {
            name: devices[name].advance(levels[name], power_kw, given.get(name, 0.0), grid.hours)
            for name, power_kw in leeway.setpoints(leeway.best).items()
        }
        grid_kw.append(leeway.best)
    return np.array(grid_kw)
