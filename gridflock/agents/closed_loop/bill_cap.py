"""How a home keeps to its cap: its debt sets the weight of its bill, or makes it fall back."""

from math import exp, inf
from typing import NamedTuple

import numpy as np

from gridflock.agents.closed_loop.ledger import Ledger
from gridflock.agents.fuse_margin import limited_by_fuse
from gridflock.agents.planning.plan import Plan
from gridflock.agents.planning.problem import Problem
from gridflock.agents.planning.replan_program import OwnPlanner
from gridflock.agents.replans import ReplanKind

WEIGHT = 0.65
"""With no debt, a typical price weighs this much against a typical multiplier."""
MAX_DEBT_DAYS = 5.4
"""Past a debt of this many days' allowance, a home falls back until it has caught up."""
MAX_DEBT = 0.8
MAX_DEBT_KWH = 2.0
"""A large allowance bears a debt of MAX_DEBT, or of this many typical kWh if they cost more."""
E_FOLDS = 2.1
"""From no debt to the largest, the weight grows by e this many times."""
MAX_CREDIT = 2.0
"""In units of the largest debt."""
RESERVE_SHARE = 0.6
"""On a feeder, the community's goal leaves this share of the largest debt to the limits."""
_MIN_GAIN_KWH = 0.1
"""A home falls back on its own plans, and not on self-use, if they gain this much."""


class Stance(NamedTuple):
    """How a home takes part in one re-plan."""

    weight: float = 0.0
    """The weight of its bill, for each unit of the call's `scale`."""
    hedge: float = 1.0
    """How far it moves its forecasts from the mean to the hedged ones. Hedging costs it money."""
    max_spill_value: float = inf
    """What the PV may be worth that it spills before the next re-plan can see the debt."""
    fallback: ReplanKind | None = None
    """What it follows in place of the rounds, if it cannot afford them."""
    in_reserve: bool = False
    """Whether it can still afford the dispatches that keep a limit."""


def capped_stance(
    ledger: Ledger,
    problem: Problem,
    planner: OwnPlanner,
    willingness: float,
    seconds: int,
    *,
    reserve: bool = False,
) -> Stance:
    """Re-plan the own shadow, and decide from the debt.

    `problem` has the mean forecasts, and `seconds` is the time until the next re-plan. With
    `reserve`, a part of the largest debt is kept for real time.
    """
    grid, price = problem.grid, problem.tariff.typical_price
    own = ledger.replan_shadow(problem, planner)
    own_cost = _valued_cost(own, problem)
    daily_cost = own_cost * 86400 / (grid.end - grid.start)
    ledger.daily_allowance = problem.home.allowance + willingness * abs(daily_cost)
    max_debt = min(MAX_DEBT_DAYS * ledger.daily_allowance, max(MAX_DEBT, MAX_DEBT_KWH * price))
    ledger.limit_credit(max(MAX_CREDIT * max_debt, ledger.daily_allowance))
    in_reserve = reserve and max_debt > 0 and ledger.debt <= max_debt
    max_debt *= 1 - RESERVE_SHARE if reserve else 1
    self_use = ledger.shadow_problem("self_use", problem).self_use()
    # What each shadow will have paid by the horizon's end.
    self_use_total = ledger.paid("self_use") + _valued_cost(self_use, problem)
    own_total = ledger.paid("own") + own_cost
    if max_debt > 0 and ledger.debt <= max_debt:
        # An emptier store than the shadow's has cost nothing yet, but will once the price rises.
        total = ledger.paid("actual") + _cost_alone(problem, own)
        debt = total - min(self_use_total, own_total) - ledger.allowed
        if debt <= max_debt:
            weight = WEIGHT * exp(max(E_FOLDS * debt / max_debt, -10))
            return Stance(
                weight / (price * grid.hours),
                hedge=1 / (1 + 2.5 * weight),
                max_spill_value=(max_debt - debt) / 2 + spill_value(self_use, problem, seconds),
            )
    if in_reserve:
        return Stance(fallback="own", in_reserve=True)
    own_gains = self_use_total - own_total >= _MIN_GAIN_KWH * price
    return Stance(fallback="own" if own_gains or _breaks_limits(self_use, problem) else "self_use")


def spill_value(plan: Plan, problem: Problem, seconds: int) -> float:
    """What the PV that a plan leaves unused in its first `seconds` would sell for."""
    steps = seconds // problem.grid.step_seconds
    sell = np.maximum(problem.tariff.sell[:steps], 0)
    return float(plan.powers_kw["pv"][:steps] @ sell) * problem.grid.hours


def _cost_alone(problem: Problem, own: Plan) -> float:
    """What the horizon would cost the home from its real levels, without solving for a plan."""
    powers_kw, [given] = dict(own.powers_kw), problem.scenarios
    for name, each in problem.home.installed.items():
        # The shadow's powers may leave the real car short, or the real rooms cold.
        if each.names_states:
            powers_kw[name] = each.served(problem.levels, powers_kw[name], given, own.grid.hours)
    plans = problem.self_use(), problem.simulate([powers_kw])
    return min(_valued_cost(plan, problem) for plan in plans)


def _breaks_limits(self_use: Plan, problem: Problem) -> bool:
    home, overload = problem.home, problem.scenarios[0].get("battery")
    return bool(
        self_use.grid_kw.max() > home.import_limit_kw
        or self_use.grid_kw.min() < -home.export_limit_kw - 1e-6
        or (overload is not None and overload.any())
        or any(battery.soc_end not in (None, "free") for battery in home.batteries.values())
        # A car may come at any time, and would then charge at full power.
        or limited_by_fuse(home)
    )


def _valued_cost(plan: Plan, problem: Problem) -> float:
    """A plan's cost, less the value of the energy that it adds to the stores."""
    first, last = (plan.levels_at(instant) for instant in (plan.grid.start, plan.grid.end))
    added_kwh = problem.home.stored_kwh(last) - problem.home.stored_kwh(first)
    return plan.cost - problem.tariff.stored_price * added_kwh
