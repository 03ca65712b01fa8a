"""The whole day-ahead problem as one cvxpy model: the optimum to compare ADMM with.

It shares no code with the agents' matrices, except an added device's. Wear is priced on 16
segments of depth.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf

import cvxpy as cp
import numpy as np

from gridflock.agents.planning.problem import Problem, Tariff
from gridflock.series.time_grid import Array
from gridflock.simulation.day_ahead import DayAheadProblem
from gridflock.simulation.reference.community_model import CommunityModel
from gridflock.simulation.reference.day_limits import feeder_of
from gridflock.simulation.reference.feeder_model import FeederModel
from gridflock.simulation.reference.homes_model import (
    HomesModel,
    OwnPlan,
    own_plan,
    require_known_devices,
)
from gridflock.simulation.reference.solving import NoOptimum, minimise, value

__all__ = ["NoOptimum", "Optimum", "optimum", "own_optimum", "relaxation"]

CAP_TOLERANCE = 1e-6
"""Money by which a cost may exceed its cap, so that rounding cannot exclude a home's own plan."""
_TIE_BREAK = 1e-3
"""Under `limits`, a kWh that is spilled costs this share of the mean price on top."""


@dataclass(frozen=True, eq=False)
class Optimum:
    """The central model's plan for one day, as `optimum` returns it.

    Attributes
    ----------
    grid_kw : dict of str to numpy.ndarray
        Each home's grid power in kW, positive on import, with the axes (scenario, step).
    bid_kw : numpy.ndarray
        The bid in each step, in kW. Without a market it is the homes' total grid power.
    alone_cost : dict of str to float
        The cost of each home's own plan, in money: its bill plus wear.
    cost : dict of str to float
        Each home's expected bill plus wear in this plan, in money.
    flatness : float
        The sum of P² dt on the feeder in kW²h, as a mean over the scenarios.
    expected_cost : float or None
        Under ``market``: energy, imbalance, price protection and wear, in money. Otherwise None.
    bound : float
        The flatness with the either-or pairs relaxed. Under ``market`` it is the expected cost, and
        under ``limits`` the sum of `cost`.
    battery_kw : dict of str to numpy.ndarray
        Charge minus discharge in kW, shaped like `grid_kw`. It is the sum of a home's batteries.
    device_kw : dict of str to dict
        For each home, the power in kW of each battery, car, heat pump and added device, shaped like
        `grid_kw`. Names are like "battery[1]", "evs[0]", "heat_pump" and "devices[0]".
    spilled_kwh : dict of str to float
        Each home's PV that is curtailed or clipped, in kWh, as a mean over the scenarios.
    max_volts : float or None
        The highest voltage at any home, by the full power flow. None without a feeder.
    """

    grid_kw: dict[str, Array]
    bid_kw: Array
    alone_cost: dict[str, float]
    cost: dict[str, float]
    flatness: float
    expected_cost: float | None
    bound: float
    battery_kw: dict[str, Array]
    device_kw: dict[str, dict[str, Array]] = field(default_factory=dict)
    spilled_kwh: dict[str, float] = field(default_factory=dict)
    max_volts: float | None = None


def own_optimum(problem: Problem) -> float:
    """Solve one home's MILP for its lowest cost, ignoring the community.

    Parameters
    ----------
    problem : Problem
        The home's day, such as ``day.homes[name]``.

    Returns
    -------
    float
        Its bill plus wear in money, as a mean over the scenarios.

    Raises
    ------
    NoOptimum
        If the home's limits cannot all hold, or it has an added device in a battery's role.
    """
    return own_plan(problem, "the home").cost


def relaxation(day: DayAheadProblem, alone_cost: Mapping[str, float]) -> float:
    """Compute `Optimum.bound` alone, from own costs that are already known.

    It skips the homes' own MILPs and the dive, so the community's model is built and solved once.

    Parameters
    ----------
    day : DayAheadProblem
        The day to plan.
    alone_cost : mapping of str to float
        The cost of each home's own plan in money, as in `Optimum.alone_cost`. It sets the caps.

    Returns
    -------
    float
        The flatness in kW²h, or under ``market`` and ``limits`` the cost in money, with the
        either-or pairs relaxed.

    Raises
    ------
    NoOptimum
        If there is no plan, or a home has an added device in a battery's role.
    """
    for name, problem in day.homes.items():
        require_known_devices(problem, name)
    open_sides = np.zeros((2, 1, 1))
    own = {name: OwnPlan(cost, open_sides) for name, cost in alone_cost.items()}
    return _optimum(day, own, dive=False, bid_kw=None).bound


def optimum(day: DayAheadProblem, *, dive: bool = True, bid_kw: Array | None = None) -> Optimum:
    """Plan all homes at once in one model, each within its cap.

    A home that is not coordinated follows the flattest of its cheapest plans. If the limits of the
    transformer and the feeder cannot hold, the plan exceeds them as little as possible.

    Parameters
    ----------
    day : DayAheadProblem
        The day to plan.
    dive : bool, default True
        Wherever both flows of an either-or pair run, fix the smaller at zero and solve again. The
        true optimum then lies between the result and its `bound`. Without the dive, a battery may
        charge and discharge in one step.
    bid_kw : numpy.ndarray, optional
        A bid that is already made, in kW for each step. Only the devices are then planned. It has
        no effect without a market.

    Returns
    -------
    Optimum
        The plan, its costs and its bound.

    Raises
    ------
    NoOptimum
        If a home's limits cannot all hold, or it has an added device in a battery's role, or the
        feeder's power flow has no solution even for the nearest plan.
    """
    own = {name: own_plan(problem, name) for name, problem in day.homes.items()}
    day = replace(day, homes={name: own[name].problem or p for name, p in day.homes.items()})
    return _optimum(day, own, dive=dive, bid_kw=bid_kw)


def _optimum(
    day: DayAheadProblem, own: Mapping[str, OwnPlan], *, dive: bool, bid_kw: Array | None
) -> Optimum:
    market = day.coordinator.objective == "market"
    grid_kw, battery_kw, wear_cost, caps = {}, {}, {}, {}
    device_kw: dict[str, dict[str, Array]] = {}
    spilled_kw: dict[str, Array] = {}
    for name, problem in day.homes.items():
        if problem.home.coordinated:
            caps[name] = problem.home.cost_cap(own[name].cost, market=market)
        else:
            alone = _flattest_of_cheapest(problem, own[name])
            grid_kw[name], battery_kw[name] = value(alone.grid_kw), value(alone.battery_kw)
            wear_cost[name] = float(value(alone.wear_cost)[0])
            spilled_kw[name] = value(alone.spilled_kw)
            [device_kw[name]] = _device_kw(alone, [problem])
    first = next(iter(day.homes.values()))
    fixed_kw = sum(grid_kw.values(), np.zeros((len(first.scenarios), day.grid.steps)))
    fixed_wear = sum(wear_cost.values())
    limits_only = day.coordinator.objective == "limits"
    fixed_cost = fixed_wear + sum(_bill(day.homes[name], kw) for name, kw in grid_kw.items())

    if not caps:
        community = CommunityModel(day, cp.Constant(fixed_kw), cp.Constant(fixed_wear), bid_kw)
        community.solve([], cp.Constant(0))
        bound = fixed_cost if limits_only else community.objective_value
    else:
        problems = [
            _without_tariff(day.homes[name]) if market and cap == inf else day.homes[name]
            for name, cap in caps.items()
        ]
        homes = HomesModel(problems)
        all_wear = cp.sum(homes.wear_cost) + fixed_wear
        feeder = _feeder_model(day, list(caps), homes, grid_kw)
        community = CommunityModel(day, homes.total_kw + fixed_kw, all_wear, bid_kw, feeder)
        cost = cp.sum(homes.cost)
        homes_cost = cost + _tie_break(homes, problems) if limits_only else cost
        constraints = homes.constraints + _within_caps(homes, list(caps.values()))

        def solve(extra: list[cp.Constraint]) -> bool:
            return community.solve(constraints + extra, homes_cost)

        if not solve([]):
            raise NoOptimum(f"The central model found no plan for {day.grid.day}.")
        bound = fixed_cost + float(value(cost)) if limits_only else community.objective_value
        if dive:
            _dive(homes, solve, problems, list(caps.values()), [own[name] for name in caps])
        grid_kw |= zip(caps, value(homes.grid_kw).reshape(homes.shape), strict=True)
        battery_kw |= zip(caps, value(homes.battery_kw).reshape(homes.shape), strict=True)
        wear_cost |= zip(caps, value(homes.wear_cost).tolist(), strict=True)
        device_kw |= zip(caps, _device_kw(homes, problems), strict=True)
        spilled_kw |= zip(caps, value(homes.spilled_kw).reshape(homes.shape), strict=True)

    return Optimum(
        grid_kw={name: grid_kw[name] for name in day.homes},
        bid_kw=community.bid_kw,
        alone_cost={name: own[name].cost for name in day.homes},
        cost={name: _bill(p, grid_kw[name]) + wear_cost[name] for name, p in day.homes.items()},
        flatness=community.flatness,
        expected_cost=community.objective_value if market else None,
        bound=bound,
        battery_kw={name: battery_kw[name] for name in day.homes},
        device_kw={name: device_kw[name] for name in day.homes},
        spilled_kwh={
            name: float(spilled_kw[name].sum(axis=1).mean()) * day.grid.hours for name in day.homes
        },
        max_volts=_max_volts(day, grid_kw),
    )


def _feeder_model(
    day: DayAheadProblem, names: list[str], homes: HomesModel, fixed_kw: Mapping[str, Array]
) -> FeederModel | None:
    if not (feeder := feeder_of(day, only_enforced=True)):
        return None
    others_kw = feeder.powers_kw({**fixed_kw, **dict.fromkeys(names, np.zeros(homes.shape[1:]))})
    return FeederModel(feeder, names, homes.grid_kw, others_kw)


def _tie_break(homes: HomesModel, problems: Sequence[Problem]) -> cp.Expression:
    """Of the cheapest plans, prefer the one that loses the least PV.

    A battery's losses count double. Otherwise it would cycle only to burn PV that is spilled.
    """
    price = float(np.mean([np.abs(problem.tariff.buy) for problem in problems])) or 1.0
    lost_kw = cp.sum(homes.spilled_kw) + 2 * homes.battery_loss_kw
    cost: cp.Expression = _TIE_BREAK * price * homes.grid.hours / homes.shape[1] * lost_kw
    return cost


def _max_volts(day: DayAheadProblem, grid_kw: Mapping[str, Array]) -> float | None:
    if not (feeder := feeder_of(day)):
        return None
    result = feeder.solve(grid_kw)
    if not result.converged.all():
        failed = np.asarray(~result.converged.reshape(-1, day.grid.steps).all(axis=0))
        raise NoOptimum(f"The nearest plan has no power flow {day.grid.describe(failed)}.")
    return float(result.volts.max())


def _device_kw(homes: HomesModel, problems: Sequence[Problem]) -> list[dict[str, Array]]:
    powers_kw = {name: value(kw).reshape(homes.shape) for name, kw in homes.device_kw.items()}
    return [
        {name: kw[row] for name, kw in powers_kw.items() if name in problem.home.installed}
        for row, problem in enumerate(problems)
    ]


def _bill(problem: Problem, grid_kw: Array) -> float:
    return float(np.mean([problem.tariff.bill(row, problem.grid.hours) for row in grid_kw]))


def _without_tariff(problem: Problem) -> Problem:
    """On the market, the retail bill of a home without a cap does not affect the plan."""
    zeros = np.zeros(problem.grid.steps)
    return replace(problem, tariff=Tariff(zeros, zeros))


def _within_caps(homes: HomesModel, caps: Sequence[float]) -> list[cp.Constraint]:
    capped = np.flatnonzero(np.isfinite(caps))
    return [homes.cost[capped] <= np.array(caps)[capped] + CAP_TOLERANCE] if len(capped) else []


def _flattest_of_cheapest(problem: Problem, own: OwnPlan) -> HomesModel:
    """The solved model of a home that does not coordinate."""
    home = HomesModel([problem])
    constraints = home.constraints + _within_caps(home, [own.cost])

    def solve(extra: list[cp.Constraint]) -> bool:
        return minimise(cp.sum_squares(home.grid_kw) + cp.sum(home.cost), constraints + extra)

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
    """Fix the smaller flow at zero wherever both of a pair run, and solve again until none do."""
    sides, names = np.zeros_like(homes.sides()), [pair.name for pair in homes.pairs]
    while (conflicts := homes.sides(only_conflicts=True) * (sides == 0)).any():
        sides += conflicts
        relaxed_kw = value(homes.grid_kw).reshape(homes.shape)
        if solve(homes.fix_sides(sides)):
            continue
        # The sides of its own plan always keep a home within its limits and its cap.
        for row in np.flatnonzero(conflicts.any(axis=(1, 2, 3))).tolist():
            its_pairs = [names.index(name) for name in own[row].pair_names]
            if not _sides_are_feasible(problems[row], sides[row, its_pairs], caps[row]):
                nearest = _nearest_sides(problems[row], relaxed_kw[row], caps[row])
                sides[row, its_pairs] = own[row].sides if nearest is None else nearest
        if not solve(homes.fix_sides(sides)):
            raise NoOptimum(f"The central model found no plan for {homes.grid.day}.")


def _nearest_sides(problem: Problem, grid_kw: Array, cap: float) -> Array | None:
    """The sides of a valid plan near a relaxed one, for a home with a `min_kw` or the like.

    Rounding those pairs often fails, and the own plan's sides would leave little freedom.
    """
    home = HomesModel([problem])
    if not any(pair.signed and pair.applies.any() for pair in home.pairs):
        return None
    constraints = home.constraints + home.binaries() + _within_caps(home, [cap])
    distance = cp.sum(cp.abs(home.grid_kw - grid_kw))
    # Any near plan will do, and proving one the nearest can take hours.
    minimise(distance, constraints, cp.HIGHS, mip_rel_gap=0.2, mip_max_nodes=20)
    if distance.value is None:
        return None
    sides = home.sides()[0]
    return sides if _sides_are_feasible(problem, sides, cap) else None


def _sides_are_feasible(problem: Problem, sides: Array, cap: float) -> bool:
    home = HomesModel([problem])
    constraints = home.constraints + home.fix_sides(sides[None]) + _within_caps(home, [cap])
    return minimise(cp.sum(home.cost), constraints, cp.HIGHS)
