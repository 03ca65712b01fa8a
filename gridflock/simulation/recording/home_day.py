"""One home's day, with its baselines. The simulator collects it directly, never over the broker."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridflock.agents.closed_loop.fast_loop import grid_power
from gridflock.agents.devices.installed import advance_all
from gridflock.agents.forecasting.forecast import Forecast
from gridflock.agents.home_io import HomeReading
from gridflock.agents.metering import Meter
from gridflock.agents.plan_store import DayPlans
from gridflock.agents.planning.plan import Plan
from gridflock.agents.planning.planner import Planner
from gridflock.agents.planning.problem import Problem
from gridflock.agents.range_and_setpoints import RangeCalculator
from gridflock.agents.replans import Replan
from gridflock.protocol.messages import Commit, PlanTerms, RealTimeMode
from gridflock.protocol.timetable import Timetable
from gridflock.series.time_grid import Array, TimeGrid
from gridflock.simulation.home_data import HomeData
from gridflock.simulation.simulated_home import SimulatedHome


@dataclass(frozen=True)
class HomeDay:
    """One home's results for a day."""

    plan: Plan
    """`day_ahead`, or in the closed loop the plan that was in force in each step."""
    counted_since: float
    cap: float
    baselines: dict[str, Plan]
    actual: Plan | None
    replays_kw: dict[RealTimeMode, Array]
    """The grid power if the same plan had been followed in another real-time mode."""
    forecasts: dict[str, Forecast]
    """Filled only under `market`, to evaluate the bid."""
    day_ahead: Plan
    """The committed offer, or else the home's own plan."""
    stored_values: dict[str, float]
    """For each case, the value of the energy that the day added to the stores."""
    end_levels: Mapping[str, float] | None = None
    """The end levels of the day-ahead plan's problem."""
    meter: Meter | None = None
    """The meter from which the day-ahead plan started."""


@dataclass(frozen=True)
class HomeDayBuilder:
    """Builds each `HomeDay` once the day is over. It is sent to the process that runs the home."""

    day: TimeGrid
    timetable: Timetable
    terms: PlanTerms
    realtime: RealTimeMode

    def build(
        self,
        home: SimulatedHome,
        day_plans: DayPlans,
        commit: Commit | None,
        replans: Sequence[Replan] = (),
        counterfactuals: Mapping[str, Plan] | None = None,
    ) -> HomeDay:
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
        baselines = {"no_control": _no_control(home, problem, counterfactuals), "alone": alone}
        if not self.terms.market:
            baselines["self_flattened"] = Planner(problem).flattest()
        others: list[RealTimeMode] = [
            mode for mode in ("none", "individual") if mode != self.realtime
        ]
        baselines |= counterfactuals or {}
        in_force, replays = plan, {}
        if self.timetable.replanning:
            in_force = _in_force(home, plan, day_plans, replans)
        elif actual:
            on_its_own = bool(self.terms.limits_only) or not (commit and data.settings.coordinated)
            replays = {mode: _replay(data, plan, actual, mode, on_its_own) for mode in others}
        cases = {**baselines, "coordinated": in_force, "day_ahead": plan, "actual": actual}
        price = data.tariff(self.day).stored_price
        values = {case: price * _added_kwh(data, each) for case, each in cases.items() if each}
        since = commit.since if commit else self.day.end
        forecasts = _power_forecasts(data, self.day) if self.terms.market else {}
        outcome = in_force, since, cap, baselines, actual, replays, forecasts, plan, values
        return HomeDay(*outcome, problem.end_levels, problem.tariff.meter)


def _power_forecasts(data: HomeData, day: TimeGrid) -> dict[str, Forecast]:
    """Those of the load, the PV and each demand for heat."""
    inputs, forecasts = data.settings.inputs, data.forecast(day, day.start - 3600)
    return {k: each for k, each in forecasts.items() if k not in inputs or inputs[k].kind == "heat"}


def _no_control(
    home: SimulatedHome, problem: Problem, counterfactuals: Mapping[str, Plan] | None
) -> Plan:
    """The day with no agent. Its peak so far, its cars and its rooms carry on from its own past.

    From the plan's states, every car that the plan had put off would start at midnight.
    """
    plan = replace(problem, levels={**problem.levels, **home.uncontrolled_states}).simulate()
    ends = (counterfactuals or {}).get("self_use", plan).levels_at(plan.grid.end)
    devices = (each for each in problem.home.installed.values() if each.names_states)
    home.uncontrolled_states = {key: ends[key] for each in devices for key in each.states}
    if problem.tariff.meter is None:
        return plan
    bill = home.bill("no_control", plan.grid, plan.grid_kw)
    return plan.model_copy(update={"cost": bill + plan.wear_cost})


def _added_kwh(data: HomeData, plan: Plan) -> float:
    first, last = (plan.levels_at(instant) for instant in (plan.grid.start, plan.grid.end))
    return data.settings.stored_kwh(last) - data.settings.stored_kwh(first)


def _in_force(
    home: SimulatedHome, day_ahead: Plan, day: DayPlans, replans: Sequence[Replan]
) -> Plan:
    """One plan that has, in each step, the powers and the end level of the plan then in force."""
    grid, steps = day_ahead.grid, []
    for at in range(grid.start, grid.end, grid.step_seconds):
        replan = day.in_force(replans, at)
        plan = replan.plan if replan else day_ahead
        steps.append((plan, plan.grid.index(at)))

    def joined(part: str, offset: int = 0) -> dict[str, Array]:
        return {
            name: np.array([getattr(plan, part)[name][step + offset] for plan, step in steps])
            for name in getattr(day_ahead, part)
        }

    first = steps[0][0].levels_at(grid.start)
    levels = {name: np.append(first[name], path) for name, path in joined("levels", 1).items()}
    grid_kw = np.array([plan.grid_kw[step] for plan, step in steps])
    wear = home.home_data.settings.wear_cost(levels)
    return Plan.model_construct(
        grid=grid,
        scenarios_kw=(grid_kw,),
        given_kw=joined("given_kw"),
        powers_kw=joined("powers_kw"),
        levels=levels,
        cost=home.bill("in_force", grid, grid_kw) + wear,
        wear_cost=wear,
        warnings=day_ahead.warnings,
    )


def _replay(
    data: HomeData, plan: Plan, actual: Plan, mode: RealTimeMode, on_its_own: bool
) -> Array:
    """The grid power if `plan` is followed in `mode`, with the given powers of `actual`."""
    home, sell = data.settings, data.tariff(plan.grid).sell
    grid, devices, grid_kw = actual.grid, home.installed, []
    calculator, levels = RangeCalculator(home, grid.step_seconds), actual.levels_at(grid.start)
    for step, at in enumerate(range(grid.start, grid.end, grid.step_seconds)):
        given = {name: kw.item(step) for name, kw in actual.given_kw.items()}
        feasible_range = calculator.feasible_range(
            at,
            HomeReading(given, levels),
            plan,
            correct=mode != "none",
            sell=sell.item(plan.grid.index(at)) if on_its_own else None,
        )
        powers = feasible_range.setpoints(feasible_range.best)
        levels = advance_all(devices, powers, given, levels, grid.hours)
        grid_kw.append(grid_power(given, powers) if feasible_range.adjust else feasible_range.best)
    return np.array(grid_kw)
