"""`--optimum`: the same days, solved with every home's data in one place."""

from dataclasses import replace
from math import inf
from typing import Any

from gridflock.agents.planning.problem import Problem
from gridflock.simulation.day_ahead import DayAheadProblem
from gridflock.simulation.neighbourhood import Neighbourhood
from gridflock.simulation.recording import stored_energy
from gridflock.simulation.recording.community_day import CommunityDay
from gridflock.simulation.recording.home_day import HomeDay
from gridflock.simulation.reference.bid_evaluation import value_of_stochastic_solution
from gridflock.simulation.reference.central import NoOptimum, Optimum, optimum
from gridflock.simulation.reference.paper_scope import problem_beyond_papers


class CentralOptimum:
    """Sums the central optimum over the days, each from the levels at which its plans began."""

    def __init__(self, neighbourhood: Neighbourhood) -> None:
        self._neighbourhood = neighbourhood
        self._totals: dict[str, float] = {}
        self.warnings: list[str] = []

    def add(self, day: CommunityDay) -> None:
        if self.warnings:
            return
        ahead = self._neighbourhood.day_ahead(self._neighbourhood.days.index(day.grid))
        homes = {
            name: replace(problem, levels=day.homes[name].day_ahead.levels_at(day.grid.start))
            for name, problem in ahead.homes.items()
        }
        if any(map(_exceeds_papers, homes.values())):
            homes = {name: _as_planned(problem, day.homes[name]) for name, problem in homes.items()}
        ahead = replace(ahead, homes=homes)
        try:
            best = optimum(ahead)
            figures = {
                "flatness": best.flatness,
                "cost": sum(best.cost.values()),
                "bound": best.bound,
            }
            figures["alone_cost"] = sum(best.alone_cost.values())
            figures |= _stored_values(day, ahead, best)
            if best.expected_cost is not None:
                figures["expected_cost"] = best.expected_cost
            if day.objective.terms.scenarios > 1:
                figures["value_of_stochastic_solution"] = value_of_stochastic_solution(ahead).value
        except NoOptimum as error:
            self.warnings.append(f"There is no central optimum to compare with. {error}")
            return
        if best.max_volts is not None or ahead.coordinator.objective == "limits":
            figures["spilled_kwh"] = sum(best.spilled_kwh.values())
        totals = {name: self._totals.get(name, 0.0) + x for name, x in figures.items()}
        if best.max_volts is not None:
            totals["max_volts"] = max(best.max_volts, self._totals.get("max_volts", 0.0))
        self._totals = totals

    def figures(self) -> dict[str, Any] | None:
        """The totals, or None if any day had no optimum."""
        return None if self.warnings else self._totals


def _exceeds_papers(problem: Problem) -> bool:
    """Without any, a day keeps the papers' terms: median forecasts, and each store's own end."""
    home = problem.home
    hybrid = home.batteries and home.inverter_kw < inf
    return bool(problem_beyond_papers(problem) or hybrid or home.devices)


def _as_planned(problem: Problem, home: HomeDay) -> Problem:
    """With the end states, the meter and the forecasts that the home's agent planned with."""
    planned = home.day_ahead.given_kw
    scenarios = problem.scenarios
    if len(scenarios) == 1:
        scenarios = (planned,)
    else:
        inputs = {key: planned[key] for key in problem.home.inputs}
        scenarios = tuple({**given, **inputs} for given in scenarios)
    tariff = replace(problem.tariff, meter=home.meter)
    return replace(problem, scenarios=scenarios, tariff=tariff, end_levels=home.end_levels)


def _stored_values(day: CommunityDay, ahead: DayAheadProblem, best: Optimum) -> dict[str, float]:
    """The optimum's change of stored energy, at the homes' tariffs and at the market's price."""
    changes_kwh = {
        name: stored_energy.optimum_change_kwh(problem, best.device_kw[name])
        for name, problem in ahead.homes.items()
    }
    values = {
        "stored_value": sum(
            ahead.homes[name].tariff.stored_price * kwh for name, kwh in changes_kwh.items()
        )
    }
    if day.prices:
        price = stored_energy.kwh_price(day.prices.energy)
        values["market_stored_value"] = price * sum(changes_kwh.values())
    return values
