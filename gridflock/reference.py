"""The central model, the papers' own solvers, and ways to evaluate a plan or a bid.

They need every home's data, so they run only on a simulated day:

    day = Neighbourhood(gridflock.Scenario.load("market")).day_ahead(0)
    best = optimum(day)

docs/reference-solvers.md is the manual. Importing this module loads cvxpy and pymoo.
"""

from gridflock.agents.forecasting.forecast import Forecast
from gridflock.coordinator.prices import Prices
from gridflock.results.indices import energies, shares
from gridflock.simulation.day_ahead import DayAheadProblem
from gridflock.simulation.neighbourhood import Neighbourhood
from gridflock.simulation.reference.bid_evaluation import (
    budget_front,
    budget_grid,
    interval_index,
    monte_carlo,
    pareto_front,
    value_of_stochastic_solution,
)
from gridflock.simulation.reference.central import Optimum, optimum, own_optimum, relaxation
from gridflock.simulation.reference.disaggregation import disaggregate, random_split
from gridflock.simulation.reference.fleet import Fleet
from gridflock.simulation.reference.prosumers import genetic, peak_shaving
from gridflock.simulation.reference.robust import robust_milp
from gridflock.simulation.reference.solution import JudgedPlan, Solution, judge
from gridflock.simulation.reference.solving import NoOptimum
from gridflock.simulation.reference.swarms import competitive_swarm, particle_swarm

__all__ = [
    "DayAheadProblem",
    "Fleet",
    "Forecast",
    "JudgedPlan",
    "Neighbourhood",
    "NoOptimum",
    "Optimum",
    "Prices",
    "Solution",
    "budget_front",
    "budget_grid",
    "competitive_swarm",
    "disaggregate",
    "energies",
    "genetic",
    "interval_index",
    "judge",
    "monte_carlo",
    "optimum",
    "own_optimum",
    "pareto_front",
    "particle_swarm",
    "peak_shaving",
    "random_split",
    "relaxation",
    "robust_milp",
    "shares",
    "value_of_stochastic_solution",
]
