"""A home's best plan alone, and its answers to the coordinator within its cost cap."""

from dataclasses import replace

import numpy as np

from gridflock.agents.planning.home_model import HomeModel
from gridflock.agents.planning.matrices import Matrices
from gridflock.agents.planning.milp_search import MilpSearch, solve_milp
from gridflock.agents.planning.plan import Plan
from gridflock.agents.planning.problem import Problem
from gridflock.agents.planning.program import Program
from gridflock.agents.planning.solvers import FallbackSolver
from gridflock.series.time_grid import Array

ROOM = 1e-5
"""Money by which a cost may pass its cap in a program, because a solver needs an interior."""
TOLERANCE = 5e-5
"""Money by which a plan's true cost may pass its cap."""


class Planner:
    """`own` is the flattest of the home's cheapest plans; `cap` is what any offer may cost."""

    def __init__(self, problem: Problem, *, market: bool = False) -> None:
        model, matrices, self._own_x = _cheapest(problem)
        self._problem, self._extractor, self._columns = problem, model.extractor, model.grid_columns
        self._has_choice = model.has_choice
        self.responsive = problem.home.coordinated and model.has_choice
        cost, least_cost = model.cost.gradient(len(self._own_x)), model.cost.value(self._own_x)[0]
        self._objective_weights = model.wear.gradient(len(cost)) if market else cost
        if model.has_choice:
            self._use(matrices.with_upper_bound(model.cost, least_cost + ROOM))
            flattest = self._solve(cost, 0.0, 1.0, exact=False)
            self._own_x = self._own_x if flattest is None else flattest
        self.own = self._last = self._extractor.plan(self._own_x)
        self.cap = problem.home.cost_cap(self.own.cost, market=market)
        # The program overstates wear a little, so a cost that it keeps under the cap is under it.
        past_cost = max(self.own.cost - least_cost, problem.past_bill)
        self._use(
            matrices.with_upper_bound(model.cost, max(self.cap - past_cost, least_cost) + ROOM)
        )

    def solve_round(self, multiplier: Array, consensus_kw: Array, rho: float) -> Plan:
        """Minimise `cost + multiplier·p + rho/2 |p - consensus|²`; else repeat the last plan.

        The arrays have a row for each scenario, and end when the day does.
        """
        open_steps = slice(-self._problem.grid.steps, None)
        pull = (multiplier - rho * consensus_kw)[:, open_steps]
        x = self._solve(
            self._objective_weights, pull, rho, exact=self._problem.home.planner == "exact"
        )
        if x is not None and (plan := self._extractor.plan(x)).cost <= self.cap + TOLERANCE:
            self._last = plan
        return self._last

    def flattest(self) -> Plan:
        """The home flattens only itself, within its cap: the prosumers paper's baseline."""
        nothing = np.zeros(self._columns.shape)
        return self.solve_round(nothing, nothing, 200.0) if self._has_choice else self.own

    def _use(self, matrices: Matrices) -> None:
        self._matrices, self._solver = matrices, FallbackSolver(self._problem.home.solver, matrices)

    def _solve(self, cost: Array, pull: Array | float, rho: float, *, exact: bool) -> Array | None:
        # Divided by rho, the program stays well scaled however far rho rises or falls.
        linear, squares = cost * (len(self._columns) / rho), np.zeros(len(cost))
        linear[self._columns] += pull / rho
        squares[self._columns] = 1.0
        search = MilpSearch(self._matrices, self._solver, linear, squares)
        x = search.exact() if exact else search.dive(search.relaxed())
        # The sides of its own plan always keep a home within its limits and its cap.
        return search.on_sides_of(self._own_x) if x is None else x


def _cheapest(problem: Problem) -> tuple[HomeModel, Matrices, Array]:
    """The home's MILP, solved. If its limits clash, each gives way as little as it must."""
    for elastic in (False, True):
        model = HomeModel(problem, elastic=elastic)
        matrices, x = _least_slack(model.program)
        x = solve_milp(matrices, model.cost.gradient(model.program.size), x)
        if x is not None:
            return model, matrices, x
    raise ArithmeticError(f"The solver found no plan for {problem.grid.day}, although one exists.")


def _least_slack(program: Program) -> tuple[Matrices, Array | None]:
    """Hold each kind of slack to its least, the firmest first. Also gives the last solution."""
    matrices, x = program.matrices(), None
    for firmness in sorted({slack.firmness for slack in program.slacks}):
        total = program.total_slack(firmness)
        weights = total.gradient(program.size)
        if x is None or weights @ x > 0:
            x = solve_milp(matrices, weights, x)
        if x is None:
            continue
        if (total_slack := float(weights @ x)) < 1e-9:
            matrices = replace(matrices, upper=np.where(weights > 0, 0.0, matrices.upper))
        else:
            matrices = matrices.with_upper_bound(total, total_slack + 1e-6)
    return matrices, x
