"""One home's day, with its baselines. The simulator collects it directly, never over the broker."""

from dataclasses import dataclass

import numpy as np

from gridflock.agents.forecasting.forecast import Forecast
from gridflock.agents.home_io import HomeReading
from gridflock.agents.plan_store import DayPlans
from gridflock.agents.planning.plan import Plan
from gridflock.agents.planning.planner import Planner
from gridflock.agents.range_and_setpoints import RangeCalculator
from gridflock.agents.settings import HomeSettings
from gridflock.protocol.messages import Commit, PlanTerms, RealTimeMode
from gridflock.protocol.timetable import Timetable
from gridflock.series.time_grid import Array, TimeGrid
from gridflock.simulation.simulated_home import SimulatedHome


@dataclass(frozen=True)
class HomeDay:
    """One home's results for a day."""

    plan: Plan
    """The committed offer, or else the home's own plan."""
    counted_since: float
    cap: float
    baselines: dict[str, Plan]
    actual: Plan | None
    replays_kw: dict[RealTimeMode, Array]
    """The grid power if the same plan had been followed in another real-time mode."""
    forecasts: dict[str, Forecast]
    """Filled only under `market`, to evaluate the bid."""


@dataclass(frozen=True)
class HomeDayBuilder:
    """Builds each `HomeDay` once the day is over. It is sent to the process that runs the home."""

    day: TimeGrid
    timetable: Timetable
    terms: PlanTerms
    realtime: RealTimeMode

    def build(self, home: SimulatedHome, day_plans: DayPlans, commit: Commit | None) -> HomeDay:
        data, stored = home.home_data, day_plans.negotiation_inputs
        actual = home.close_day(self.day) if self.timetable.realtime else None
        if stored:
            problem, alone, cap = stored.inputs.problem(data.settings), stored.own, stored.cap
        else:
            levels = actual.levels_at(self.day.start) if actual else None
            problem = data.problem(self.day, self.terms, levels)
            planner = Planner(problem, market=self.terms.market)
            alone, cap = planner.own, planner.cap
        plan = day_plans.offer_of(commit.plan, commit.round) if commit else alone
        if plan is None:
            raise RuntimeError(f"{data.name} does not hold the offer that was committed.")
        if problem.past:
            problem = data.problem(self.day, self.terms, plan.levels_at(self.day.start))
        baselines = {"no_control": problem.simulate(), "alone": alone}
        if not self.terms.market:
            baselines["self_flattened"] = Planner(problem).flattest()
        others: list[RealTimeMode] = [
            mode for mode in ("none", "individual") if mode != self.realtime
        ]
        replays = {mode: _replay(data.settings, plan, actual, mode) for mode in others if actual}
        since = commit.since if commit else self.day.end
        forecasts = data.forecast(self.day, self.day.start - 3600) if self.terms.market else {}
        return HomeDay(plan, since, cap, baselines, actual, replays, forecasts)


def _replay(home: HomeSettings, plan: Plan, actual: Plan, mode: RealTimeMode) -> Array:
    """The grid power if `plan` is followed in `mode`, with the given powers of `actual`."""
    grid, devices, grid_kw = actual.grid, home.equipment, []
    calculator, levels = RangeCalculator(home, grid.step_seconds), actual.levels_at(grid.start)
    for step, at in enumerate(range(grid.start, grid.end, grid.step_seconds)):
        given = {name: kw.item(step) for name, kw in actual.given_kw.items()}
        feasible_range = calculator.feasible_range(
            at, HomeReading(given, levels), plan, correct=mode != "none"
        )
        levels = {
            name: devices[name].advance(levels[name], power_kw, given.get(name, 0.0), grid.hours)
            for name, power_kw in feasible_range.setpoints(feasible_range.best).items()
        }
        grid_kw.append(feasible_range.best)
    return np.array(grid_kw)
