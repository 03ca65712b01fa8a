"""How a home keeps to its cap: its debt sets the weight of its bill, or makes it fall back."""

from dataclasses import replace
from math import exp
from typing import NamedTuple

from gridflock.agents.closed_loop.ledger import Ledger
from gridflock.agents.devices.device import clip
from gridflock.agents.planning.plan import Plan
from gridflock.agents.planning.problem import Problem
from gridflock.agents.planning.replan_program import OwnPlanner
from gridflock.agents.replans import ReplanKind

# Debts are in units of a day's allowance, or of the typical price of 1 kWh if that is less.
WEIGHT = 0.5
"""With no debt, a typical price weighs this much against a typical multiplier."""
DEBT_PER_E_FOLD = 1.0
MAX_DEBT = 3.0
RESERVE = 0.0
MAX_RESERVE = 2.0
CREDIT_PER_E_FOLD = 1.0
MAX_CREDIT = 10.0
MAX_RISK_KWH = 2.0
"""How far the debt may be expected to pass MAX_DEBT, in kWh at the typical price."""
_MIN_GAIN_KWH = 0.1
"""A home falls back on its own plans, and not on self-use, if they gain this much."""


class Stance(NamedTuple):
    """How a home takes part in one re-plan."""

    weight: float = 0.0
    """The weight of its bill, for each unit of the call's `scale`."""
    fallback: ReplanKind | None = None
    """What it follows in place of the rounds, if it cannot afford them."""


def stance(ledger: Ledger, problem: Problem, planner: OwnPlanner, willingness: float) -> Stance:
    """Re-plan the own shadow, and decide from the debt. `problem` has the mean forecasts."""
    grid, price = problem.grid, problem.tariff.typical_price
    own = ledger.replan_shadow(problem, planner)
    daily_cost = _valued_cost(own, problem) * 86400 / (grid.end - grid.start)
    ledger.daily_allowance = problem.home.allowance + willingness * abs(daily_cost)
    unit = min(ledger.daily_allowance, price)
    ledger.limit_credit(max(MAX_CREDIT * unit, ledger.daily_allowance))
    debt, max_debt = (
        ledger.debt + min(RESERVE * ledger.allowed, MAX_RESERVE * unit),
        MAX_DEBT * unit,
    )
    if unit > 0 and debt <= max_debt:
        shadow = replace(problem, levels=ledger.shadow_levels(ledger.shadow, grid.start))
        if not _risks_more_than(max_debt + MAX_RISK_KWH * price - debt, problem, shadow):
            growth = exp(
                clip(debt / ((DEBT_PER_E_FOLD if debt > 0 else CREDIT_PER_E_FOLD) * unit), -10, 10)
            )
            return Stance(WEIGHT * growth / (price * grid.hours))
    return Stance(fallback="self_use" if _self_use_serves(ledger, problem, own) else "own")


def _risks_more_than(amount: float, problem: Problem, shadow: Problem) -> bool:
    """Whether the home's levels will cost that much more than the shadow's, if both use self-use.

    An emptier store costs nothing yet, but may once the price rises.
    """
    tariff, at_most = problem.tariff, 0.0
    for name, device in problem.home.equipment.items():
        lacks_kwh = device.storage_kwh * (shadow.levels[name] - problem.levels[name])
        price = (
            max(tariff.buy.max(), tariff.sell.max())
            if lacks_kwh > 0
            else min(tariff.buy.min(), tariff.sell.min())
        )
        at_most += lacks_kwh * (price - tariff.stored_price)
    if at_most <= amount:
        return False
    return (
        _valued_cost(problem.self_use(), problem) - _valued_cost(shadow.self_use(), shadow) > amount
    )


def _self_use_serves(ledger: Ledger, problem: Problem, own: Plan) -> bool:
    """Whether self-use keeps the home's limits, and is the cheaper shadow by the horizon's end."""
    home = problem.home
    self_use = replace(
        problem, levels=ledger.shadow_levels("self_use", problem.grid.start)
    ).self_use()
    overload = problem.scenarios[0].get("battery")
    if (
        self_use.grid_kw.max() > home.import_limit_kw
        or self_use.grid_kw.min() < -home.export_limit_kw - 1e-6
        or (overload is not None and overload.any())
        or (home.battery and home.battery.soc_end not in (None, "free"))
    ):
        return False
    gain = ledger.paid("self_use") + _valued_cost(self_use, problem)
    gain -= ledger.paid("own") + _valued_cost(own, problem)
    return gain < _MIN_GAIN_KWH * problem.tariff.typical_price


def _valued_cost(plan: Plan, problem: Problem) -> float:
    """A plan's cost, less the value of the energy that it adds to the stores."""
    first, last = (plan.levels_at(instant) for instant in (plan.grid.start, plan.grid.end))
    added_kwh = problem.home.stored_kwh(last) - problem.home.stored_kwh(first)
    return plan.cost - problem.tariff.stored_price * added_kwh
