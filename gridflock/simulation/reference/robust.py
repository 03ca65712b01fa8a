"""The robust MILP, which prices each charge by the depth of discharge that it starts from.

Equations 38 to 40 of Correa-Florez et al. (2018), "Robust optimization for day-ahead market
participation of smart-home aggregators". The budgets come from the day's market settings.
"""

import warnings
from dataclasses import replace
from time import perf_counter
from typing import Any

import cvxpy as cp
import numpy as np

from gridflock.agents.devices.battery import Battery
from gridflock.agents.planning.problem import Problem
from gridflock.simulation.day_ahead import DayAheadProblem
from gridflock.simulation.reference.community_model import CommunityModel
from gridflock.simulation.reference.homes_model import HomesModel
from gridflock.simulation.reference.paper_scope import require_paper_homes, single_batteries
from gridflock.simulation.reference.solution import Solution, judge, make_solution
from gridflock.simulation.reference.solving import NoOptimum, value
from gridflock.simulation.reference.storage_model import BatteryModel, column


def robust_milp(
    day: DayAheadProblem, *, segments: int = 5, gap: float = 1e-3, seconds: float = 120.0
) -> Solution:
    """Plan a market bid with the robust MILP of [1]_.

    The MILP prices each charge by the depth of discharge that it starts from. The uncertainty
    budgets come from the day's market settings. The homes' caps are ignored.

    Parameters
    ----------
    day : DayAheadProblem
        The day to plan, with ``objective = "market"``.
    segments : int, default 5
        The number of linear segments in the wear cost.
    gap : float, default 0.001
        The relative optimality gap at which the search stops.
    seconds : float, default 120
        The time limit, in seconds. A search that reaches it returns its best plan, and is not
        repeatable.

    Returns
    -------
    Solution
        Its `cost` counts wear by rainflow. Its `history` is the MILP's objective and then its lower
        bound, both with the MILP's own wear cost. Its `iterations` are branch-and-bound nodes.

    Raises
    ------
    NoOptimum
        If the objective is not ``"market"``, no plan is found, or a home has a device or a key
        that the papers do not model.

    References
    ----------
    .. [1] Correa-Florez, Michiorri and Kariniotakis, "Robust optimization for day-ahead market
       participation of smart-home aggregators", Applied Energy 229, 2018.
    """
    started = perf_counter()
    if day.coordinator.objective != "market":
        raise NoOptimum('The robust MILP makes a bid, so it needs objective = "market".')
    require_paper_homes(day)
    homes = HomesModel([_without_wear(problem) for problem in day.homes.values()])
    wear_cost: cp.Expression = cp.Constant(0)
    wear_constraints: list[cp.Constraint] = []
    if homes.batteries:
        owned = [b for b in single_batteries(day).values() for _ in range(homes.shape[1])]
        wear_cost, wear_constraints = _wear_model(homes.batteries, owned, segments)
    community = CommunityModel(day, homes.total_kw, wear_cost / homes.shape[1], None)
    cost, constraints = community.market_model()

    constraints += homes.binaries(only="clipping")
    milp = cp.Problem(cp.Minimize(cost), homes.constraints + wear_constraints + constraints)
    with warnings.catch_warnings():
        # cvxpy gives this warning when a search ends at its time limit.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        milp.solve(
            solver=cp.HIGHS,
            canon_backend=cp.SCIPY_CANON_BACKEND,
            mip_rel_gap=gap,
            time_limit=seconds,
        )
    if milp.value is None or not np.isfinite(milp.value):
        raise NoOptimum(f"The robust MILP found no plan for {day.grid.day}.")
    grid_kw, battery_kw = (
        dict(zip(day.homes, value(kw).reshape(homes.shape), strict=True))
        for kw in (homes.grid_kw, homes.battery_kw)
    )
    stats: Any = milp.solver_stats.extra_stats
    nodes = max(stats.mip_node_count, 0)
    open_gap = stats.objective_function_value - stats.mip_dual_bound if wear_constraints else 0.0
    plan = judge(day, grid_kw, battery_kw, community.bid_kw)
    history = [community.objective_value, community.objective_value - open_gap]
    return make_solution(plan, started, history, iterations=nodes, evaluations=nodes)


def _without_wear(problem: Problem) -> Problem:
    if not isinstance(problem.home.battery, Battery):
        return problem
    battery = problem.home.battery.model_copy(update={"wear": None})
    return replace(problem, home=problem.home.model_copy(update={"battery": battery}))


def _charge_starts(model: BatteryModel) -> tuple[cp.Expression, cp.Expression, list[cp.Constraint]]:
    """Equations 7, 8 and 10 to 15: where a charge begins, and the depth there or else 0.

    Returns those two and their constraints. The relaxation of the paper's on-off bounds has no wear
    at all, and HiGHS does not close that gap. Here the depth is split among the four transitions
    between charging and not charging, which allows the same plans and has a tight relaxation.
    """
    shape, steps = model.charge.shape, model.charge.shape[1]
    charging = cp.Variable(shape, boolean=True)
    changes = [cp.Variable(shape, nonneg=True) for _ in range(4)]
    depths = [cp.Variable(shape, nonneg=True) for _ in changes]
    begins, continues, ends, _ = changes
    at_begin, continuing, at_end, resting = depths
    share_per_kw = model.hours / column(battery.capacity_kwh for battery in model.batteries)
    after_charge = at_begin + continuing - cp.multiply(share_per_kw, model.stored)
    after_discharge = at_end + resting + cp.multiply(share_per_kw, model.released)
    constraints = [
        model.charge <= cp.multiply(model.max_charge_kw, charging),
        model.discharge <= cp.multiply(model.max_discharge_kw, 1 - charging),
        sum(changes, cp.Constant(0)) == 1,
        begins + continues == charging,
        # The day is cyclic: its last step comes before its first.
        continues + ends == charging[:, np.arange(-1, steps - 1) % steps],
    ]
    if steps > 1:
        constraints += [
            (continuing + at_end)[:, 1:] == after_charge[:, :-1],
            (at_begin + resting)[:, 1:] == after_discharge[:, :-1],
        ]
    # Each amount of depth lies within the battery's limits if its mode holds, and is 0 otherwise.
    before, after = slice(0, -1), slice(1, None)
    amounts = zip(
        [*depths, after_charge, after_discharge],
        [*changes, charging, 1 - charging],
        [before] * 4 + [after] * 2,
        strict=True,
    )
    for depth, mode, when in amounts:
        constraints.append(depth >= cp.multiply(1 - model.max_soc[:, when], mode))
        constraints.append(depth <= cp.multiply(1 - model.min_soc[:, when], mode))
    return begins, at_begin, constraints


def _wear_model(
    model: BatteryModel, batteries: list[Battery], segments: int
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """Equations 16 to 18 and 24: the wear cost of all rows, and its constraints.

    The cost is convex in the depth, so the highest of the segments' lines is the active one. That
    gives the paper's optimum without its binary for each segment.
    """
    begins, depth, constraints = _charge_starts(model)
    full_cycles = cp.Variable(depth.shape, nonneg=True)
    knots = np.linspace(0, 1, segments + 1)
    wear = knots ** column(b.wear.exponent if b.wear else 1 for b in batteries)
    slopes = np.diff(wear) * segments
    for slope, intercept in zip(slopes.T, (wear[:, :-1] - slopes * knots[:-1]).T, strict=True):
        line = cp.multiply(slope[:, None], depth) + cp.multiply(intercept[:, None], begins)
        constraints.append(full_cycles >= line)
    price = [
        b.capacity_kwh * b.wear.price_per_kwh / b.wear.cycles if b.wear else 0 for b in batteries
    ]
    return cp.sum(np.array(price) @ full_cycles), constraints
