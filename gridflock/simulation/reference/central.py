"""The whole day-ahead problem as one cvxpy model: the yardstick for the agents' rounds.

It shares no code with the agents' matrices. Wear is priced on 16 segments of depth.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf

import cvxpy as cp
import numpy as np

from gridflock.agents.planning.problem import Problem, Tariff
from gridflock.series.time_grid import Array
from gridflock.simulation.day_ahead import DayAhead
from gridflock.simulation.reference.community_model import CommunityModel
from gridflock.simulation.reference.homes_model import (
    HomesModel,
    OwnPlan,
    own_plan,
    require_known_devices,
)
from gridflock.simulation.reference.solving import NoOptimum, minimise, value

__all__ = ["NoOptimum", "Optimum", "optimum", "own_optimum", "relaxation"]

CAP_ROOM = 1e-6
"""Money by which a cost may pass its cap, so that rounding cannot shut out a home's own plan."""


@dataclass(frozen=True, eq=False)
class Optimum:
    grid_kw: dict[str, Array]
    """For each home, a row for each scenario."""
    bid_kw: Array
    """The total, under `flatten`."""
    alone_cost: dict[str, float]
    """Each home's own optimum: its bill plus wear."""
    cost: dict[str, float]
    """Each home's expected bill plus wear."""
    flatness: float
    """The sum of P² dt, as a mean over the scenarios."""
    expected_cost: float | None
    """Under `market`: energy, imbalance, price protection and wear."""
    bound: float
    """The relaxation's flatness, or under `market` its expected cost."""
    battery_kw: dict[str, Array]
    """Charge less discharge, shaped like `grid_kw`."""


def own_optimum(problem: Problem) -> float:
    """One home's least cost, as a MILP."""
    return own_plan(problem, "the home").cost


def relaxation(day: DayAhead, alone_cost: Mapping[str, float]) -> float:
    """`Optimum.bound` from the homes' own costs: one model, built and solved once."""
    for name, problem in day.homes.items():
        require_known_devices(problem, name)
    open_sides = np.zeros((2, 1, 1))
    own = {name: OwnPlan(cost, open_sides) for name, cost in alone_cost.items()}
    return _optimum(day, own, dive=False, bid_kw=None).bound


def optimum(day: DayAhead, *, dive: bool = True, bid_kw: Array | None = None) -> Optimum:
    """The best plan for all homes at once, or with `bid_kw` their best answer to that bid.

    Without the dive, a battery may charge and discharge in one step. Raises `NoOptimum` if a
    home's limits cannot all hold, or if it has a kind of device that is not modelled here.
    """
    own = {name: own_plan(problem, name) for name, problem in day.homes.items()}
    return _optimum(day, own, dive=dive, bid_kw=bid_kw)


def _optimum(
    day: DayAhead, own: Mapping[str, OwnPlan], *, dive: bool, bid_kw: Array | None
) -> Optimum:
    market = day.coordinator.objective == "market"
    grid_kw, battery_kw, wear_cost, caps = {}, {}, {}, {}
    for name, problem in day.homes.items():
        if problem.home.coordinated:
            caps[name] = problem.home.cost_cap(own[name].cost, market=market)
        else:
            alone = _flattest_of_cheapest(problem, own[name])
            grid_kw[name], battery_kw[name] = value(alone.grid_kw), value(alone.battery_kw)
            wear_cost[name] = float(value(alone.wear_cost)[0])
    first = next(iter(day.homes.values()))
    fixed_kw = sum(grid_kw.values(), np.zeros((len(first.scenarios), day.grid.steps)))
    fixed_wear = sum(wear_cost.values())

    if not caps:
        community = CommunityModel(day, cp.Constant(fixed_kw), cp.Constant(fixed_wear), bid_kw)
        community.solve([], cp.Constant(0))
        bound = community.figure
    else:
        problems = [
            _unbilled(day.homes[name]) if market and cap == inf else day.homes[name]
            for name, cap in caps.items()
        ]
        homes = HomesModel(problems)
        all_wear = cp.sum(homes.wear_cost) + fixed_wear
        community = CommunityModel(day, homes.total_kw + fixed_kw, all_wear, bid_kw)
        rules = homes.rules + _within_caps(homes, list(caps.values()))

        def solve(more: list[cp.Constraint]) -> bool:
            return community.solve(rules + more, cp.sum(homes.cost))

        if not solve([]):
            raise NoOptimum(f"The central model found no plan for {day.grid.day}.")
        bound = community.figure
        if dive:
            _dive(homes, solve, problems, list(caps.values()), [own[name] for name in caps])
        grid_kw |= zip(caps, value(homes.grid_kw).reshape(homes.shape), strict=True)
        battery_kw |= zip(caps, value(homes.battery_kw).reshape(homes.shape), strict=True)
        wear_cost |= zip(caps, value(homes.wear_cost).tolist(), strict=True)

    return Optimum(
        grid_kw={name: grid_kw[name] for name in day.homes},
        bid_kw=community.bid_kw,
        alone_cost={name: own[name].cost for name in day.homes},
        cost={name: _bill(p, grid_kw[name]) + wear_cost[name] for name, p in day.homes.items()},
        flatness=community.flatness,
        expected_cost=community.figure if market else None,
        bound=bound,
        battery_kw={name: battery_kw[name] for name in day.homes},
    )


def _bill(problem: Problem, grid_kw: Array) -> float:
    return float(np.mean([problem.tariff.bill(row, problem.grid.hours) for row in grid_kw]))


def _unbilled(problem: Problem) -> Problem:
    """On the market, the retail bill of a home without a cap bears on nothing."""
    free = np.zeros(problem.grid.steps)
    return replace(problem, tariff=Tariff(free, free))


def _within_caps(homes: HomesModel, caps: Sequence[float]) -> list[cp.Constraint]:
    capped = np.flatnonzero(np.isfinite(caps))
    return [homes.cost[capped] <= np.array(caps)[capped] + CAP_ROOM] if len(capped) else []


def _flattest_of_cheapest(problem: Problem, own: OwnPlan) -> HomesModel:
    """The solved model of a home that does not coordinate."""
    home = HomesModel([problem])
    rules = home.rules + _within_caps(home, [own.cost])

    def solve(more: list[cp.Constraint]) -> bool:
        return minimise(cp.sum_squares(home.grid_kw) + cp.sum(home.cost), rules + more)

    if not solve([]):
        raise NoOptimum(f"The central model found no plan for {problem.grid.day}.")
    _dive(home, solve, [problem], [own.cost], [own])
    return home


def _dive(
    homes: HomesModel,
    solve: Callable[[list[cp.Constraint]], bool],
    problems: Sequence[Problem],
    caps: Sequence[float],
    own: Sequence[OwnPlan],
) -> None:
    """Stop the smaller flow wherever both of a pair run, and solve again until none do."""
    sides = np.zeros_like(homes.sides())
    while (clashes := homes.sides(only_clashes=True) * (sides == 0)).any():
        sides += clashes
        if solve(homes.keep_to(sides)):
            continue
        # The sides of its own best plan always keep a home within its limits and its cap.
        for row in np.flatnonzero(clashes.any(axis=(1, 2, 3))).tolist():
            if not _can_keep_to(problems[row], sides[row], caps[row]):
                sides[row] = own[row].sides
        if not solve(homes.keep_to(sides)):
            raise NoOptimum(f"The central model found no plan for {homes.grid.day}.")


def _can_keep_to(problem: Problem, sides: Array, cap: float) -> bool:
    home = HomesModel([problem])
    rules = home.rules + home.keep_to(sides[None]) + _within_caps(home, [cap])
    return minimise(cp.sum(home.cost), rules, cp.HIGHS)
