"""A day's bid: its expected cost, its actual cost, and its cost in Monte Carlo draws."""

import numpy as np

from gridflock.agents.forecasting.forecast import Forecast
from gridflock.agents.planning.plan import Plan
from gridflock.series.time_grid import Array
from gridflock.simulation.recording.community_day import UNCOORDINATED_OUTCOMES, CommunityDay
from gridflock.simulation.reference import bid_evaluation


def planned(day: CommunityDay, case: str | None = None) -> dict[str, float]:
    """The parts of the bid's expected cost: at forecast prices, as a mean over the scenarios.

    The homes follow the plans of `case`, by default their day-ahead plans.
    """
    prices, hours, case = day.objective.prices, day.grid.hours, case or day.day_ahead_case
    assert prices is not None
    bid_kw = day.by_plan_step(day.committed_kw)
    return {
        "energy": prices.energy_cost(bid_kw, hours),
        "imbalance": prices.imbalance_cost(bid_kw, day.scenarios_kw(case), hours),
        "protection": day.objective.costs(bid_kw[None]).get("protection", 0.0),
        "wear": _wear(day, case),
    }


def actual(day: CommunityDay) -> dict[str, float]:
    """The parts of the actual cost. Imbalance is settled on the mean of each plan step."""
    prices, hours = day.prices, day.grid.hours
    assert prices is not None
    bid_kw, total_kw = day.by_plan_step(day.committed_kw), day.by_plan_step(day.totals_kw["actual"])
    return {
        "energy": prices.energy_cost(bid_kw, hours),
        "imbalance": prices.imbalance_cost(bid_kw, total_kw, hours),
        "wear": _wear(day, "actual"),
    }


def market_cost(day: CommunityDay, case: str) -> float:
    """A case's market cost, including wear. A baseline gets the best bid for its own power."""
    if case == "actual":
        return sum(actual(day).values())
    if case in ("day_ahead", "coordinated"):
        return sum(planned(day, case).values())
    if case in UNCOORDINATED_OUTCOMES:
        # They never bid. No real bid beats hindsight, so this cannot flatter coordination.
        assert day.prices is not None
        total_kw = day.by_plan_step(day.totals_kw[case])
        return day.prices.energy_cost(total_kw, day.grid.hours) + _wear(day, case)
    return day.objective.value(day.scenarios_kw(case)) + _wear(day, case)


def draws(day: CommunityDay, seed: int) -> Array:
    """The cost in each of 1,000 days drawn from the forecasts."""
    objective, plans = day.objective, day.cases[day.day_ahead_case]
    assert objective.prices is not None and objective.market is not None
    heat_error_kw = np.zeros((3, day.grid.steps))
    for home in day.homes.values():
        for name in [name for name in home.forecasts if name not in ("load", "pv")]:
            heat_error_kw += np.array(home.forecasts[name]) - home.day_ahead.given_kw[name]
    return bid_evaluation.monte_carlo(
        day.by_plan_step(day.committed_kw),
        np.sum([_storage_kw(plan) for plan in plans], axis=0),
        _forecast(day, "load"),
        _forecast(day, "pv"),
        objective.prices,
        day.grid.hours,
        price_spread=objective.market.price_spread,
        hot_water_error=Forecast(*heat_error_kw),
        curtail_kw=np.sum([plan.powers_kw["pv"] for plan in plans], axis=0),
        wear_cost=_wear(day, day.day_ahead_case),
        seed=seed,
    )


def interval_index(day: CommunityDay) -> float:
    return bid_evaluation.interval_index(_forecast(day, "load"), _forecast(day, "pv"))


def _wear(day: CommunityDay, case: str) -> float:
    return sum(plan.wear_cost for plan in day.cases[case])


def _storage_kw(plan: Plan) -> Array:
    return np.asarray(sum(plan.powers_kw.values()) - plan.powers_kw["pv"])


def _forecast(day: CommunityDay, name: str) -> Forecast:
    return Forecast(*np.sum([home.forecasts[name] for home in day.homes.values()], axis=0))
