"""Measures that plan one day, with gridflock or a reference solver, and evaluate it by `judge`."""

from collections.abc import Callable
from dataclasses import replace
from time import process_time
from typing import Any

import numpy as np

from gridflock.agents.devices.wear import cycles_in
from gridflock.results import indices
from gridflock.simulation.day_ahead import DayAheadProblem
from gridflock.simulation.neighbourhood import Neighbourhood
from gridflock.simulation.recording import settlement
from gridflock.simulation.reference import bid_evaluation, prosumers, swarms
from gridflock.simulation.reference.central import optimum
from gridflock.simulation.reference.disaggregation import disaggregate, random_split
from gridflock.simulation.reference.fleet import Fleet
from gridflock.simulation.reference.robust import robust_milp
from gridflock.simulation.reference.solution import JudgedPlan, Solution, judge
from gridflock.simulation.reference.solving import NoOptimum
from gridflock.simulation.scenario import Scenario
from gridflock.studies.measures import Figures
from gridflock.studies.measures.rounds import history_of, simulate_days, warnings_of
from gridflock.studies.measures.variants import vary

_SOLVERS: dict[str, Callable[..., Solution]] = {
    "competitive_swarm": swarms.competitive_swarm,
    "particle_swarm": swarms.particle_swarm,
    "genetic": prosumers.genetic,
    "peak_shaving": prosumers.peak_shaving,
    "robust_milp": robust_milp,
}


def planned(scenario: Scenario, *, wear: bool = True, case: str = "coordinated") -> Figures:
    """Plan with gridflock's ADMM. Without `wear`, the plan ignores wear but its cost counts it."""
    day_ahead = Neighbourhood(scenario).day_ahead(0)
    neighbourhood = Neighbourhood(
        scenario if wear else vary(scenario, {"homes.battery.wear": None})
    )
    started = process_time()
    [day] = simulate_days(neighbourhood, realtime=False)
    seconds = process_time() - started
    plans = dict(zip(day.homes, day.cases[case], strict=True))
    evaluated = judge(
        day_ahead,
        {name: np.array(plan.scenarios_kw) for name, plan in plans.items()},
        {name: p.powers_kw["battery"] for name, p in plans.items() if "battery" in p.powers_kw},
        day.by_plan_step(day.committed_kw),
    )
    planned_wear = sum(plan.wear_cost for plan in plans.values())
    if day.objective.terms.scenarios > 1:
        # A plan holds only the median scenario's path, but the mean wear of all nine.
        cost = evaluated.cost - evaluated.wear_cost + planned_wear
        evaluated = replace(evaluated, cost=cost, wear_cost=planned_wear)
    history = history_of(day)
    figures = _figures(day_ahead, evaluated, seconds) | {"iterations": len(history) - 1}
    if day.prices:
        draws = settlement.draws(day, abs(scenario.seed)) + evaluated.wear_cost - planned_wear
        figures |= {"mean_cost": draws.mean(), "spread": draws.std()}
        figures |= {"draws": draws.round(5), "interval_index": settlement.interval_index(day)}
    return figures | {"history": history, "warnings": warnings_of(day)}


def solved(scenario: Scenario, *, solver: str, **options: Any) -> Figures:
    """Plan with one of the papers' solvers."""
    day, started = Neighbourhood(scenario).day_ahead(0), process_time()
    try:
        solution = _SOLVERS[solver](day, **options)
    except NoOptimum as error:
        return {"refusal": str(error)}
    effort = "population", "iterations", "evaluations", "history"
    return _figures(day, solution, process_time() - started) | {
        k: getattr(solution, k) for k in effort
    }


def central(scenario: Scenario) -> Figures:
    """Plan with the central model."""
    day, started = Neighbourhood(scenario).day_ahead(0), process_time()
    try:
        best = optimum(day)
    except NoOptimum as error:
        return {"refusal": str(error)}
    seconds = process_time() - started
    return _figures(day, judge(day, best.grid_kw, best.battery_kw, best.bid_kw), seconds)


def stochastic_value(scenario: Scenario) -> Figures:
    try:
        value = bid_evaluation.value_of_stochastic_solution(Neighbourhood(scenario).day_ahead(0))
    except NoOptimum as error:
        return {"refusal": str(error)}
    return vars(value) | {"saving": value.value, "saving_share": value.share}


def disaggregated(scenario: Scenario, *, cases: int, iterations: int, one_total: bool) -> Figures:
    """Disaggregate random splits of random totals, or of one total.

    `wear_costs` and `gaps` have the axes (iteration, case).
    """
    fleet = Fleet(Neighbourhood(scenario).day_ahead(0))
    shares = np.random.default_rng(0).random((1 if one_total else cases, fleet.steps))
    even = fleet.filled_to(np.broadcast_to(shares, (cases, fleet.steps)))
    split = disaggregate(fleet, random_split(fleet, even), iterations=iterations)
    best = np.minimum(disaggregate(fleet, even, iterations=0).wear_cost[0], split.wear_cost.min(0))
    return {"wear_costs": split.wear_cost, "gaps": split.gap, "least_costs": best}


def _figures(day: DayAheadProblem, plan: JudgedPlan, cpu_seconds: float) -> Figures:
    paths = (path for rows in plan.soc.values() for path in rows)
    return {
        "homes": len(day.homes),
        "cost": plan.cost,
        "energy_cost": plan.cost - plan.wear_cost,
        "wear_cost": plan.wear_cost,
        "flatness": plan.flatness,
        "deepest_cycle": max((depth for p in paths for depth, _ in cycles_in(p)), default=0.0),
        "breaches": ", ".join(f"{limit} by {by:.2g}" for limit, by in plan.breaches.items()),
        "cpu_seconds": cpu_seconds,
        **_indices(day, plan),
    }


def _indices(day: DayAheadProblem, plan: JudgedPlan) -> Figures:
    """The energy indices behind one shared meter, and summed over the homes' own meters.

    No PV counts as curtailed.
    """
    median = len(next(iter(day.homes.values())).scenarios) // 2
    grid_kw = np.array([plan.grid_kw[name][median] for name in day.homes])
    pv_kw = np.array([problem.scenarios[median]["pv"] for problem in day.homes.values()])
    idle_kw = np.zeros((median + 1, day.grid.steps))
    battery_kw = np.array([plan.battery_kw.get(name, idle_kw)[median] for name in day.homes])
    energies = indices.energies(grid_kw + pv_kw - battery_kw, pv_kw, grid_kw, day.grid.hours)
    meters = {
        "one_meter": {name: kwh[-1:] for name, kwh in energies.items()},
        "own_meters": {name: kwh[:-1].sum(keepdims=True) for name, kwh in energies.items()},
    }
    return {
        meter: {name: value.item() for name, value in (indices.shares(each) | each).items()}
        for meter, each in meters.items()
    }
