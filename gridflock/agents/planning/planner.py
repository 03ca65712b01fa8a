"""Solves for a home's own plan, and for its offer in each round within its cost cap."""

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

CAP_MARGIN = 1e-5
"""Money added to a cost bound in the program, because a solver needs a feasible interior."""
CAP_TOLERANCE = 5e-5
"""Money by which a plan's true cost may exceed its cap."""


class Planner:
    """Solves one `Problem`: first alone, and then for each round.

    `own` is the flattest of the home's cheapest plans, and `cap` is the maximum cost of an offer.
    """

    def __init__(self, problem: Problem, *, market: bool = False) -> None:
        model, matrices, self._own_x = _minimise_cost(problem)
        self._problem, self._extractor, self._columns = problem, model.extractor, model.grid_columns
        self._has_choice = model.has_choice
        self.responsive = problem.home.coordinated and model.has_choice
        cost, min_cost = model.cost.gradient(len(self._own_x)), model.cost.value(self._own_x)[0]
        self._objective_weights = model.wear.gradient(len(cost)) if market else cost
        if model.has_choice:
            self._set_matrices(matrices.with_upper_bound(model.cost, min_cost + CAP_MARGIN))
            flattest = self._solve(cost, 0.0, 1.0, exact=False)
            self._own_x = self._own_x if flattest is None else flattest
        self.own = self._last_plan = self._extractor.plan(self._own_x)
        self.cap = problem.home.cost_cap(self.own.cost, market=market)
        # The program overstates wear a little, so a cap that holds in it holds for the true cost.
        past_cost = max(self.own.cost - min_cost, problem.past_bill)
        self._set_matrices(
            matrices.with_upper_bound(model.cost, max(self.cap - past_cost, min_cost) + CAP_MARGIN)
        )

    def solve_round(self, multiplier: Array, consensus_kw: Array, rho: float) -> Plan:
        """Minimise `cost + multiplier·p + rho/2 |p - consensus|²` over the grid power p.

        The arrays have a row for each scenario, and end when the day does. If no plan within the
        cap is found, the last plan is returned again.
        """
        open_steps = slice(-self._problem.grid.steps, None)
        grid_weights = (multiplier - rho * consensus_kw)[:, open_steps]
        x = self._solve(
            self._objective_weights, grid_weights, rho, exact=self._problem.home.planner == "exact"
        )
        if x is not None and (plan := self._extractor.plan(x)).cost <= self.cap + CAP_TOLERANCE:
            self._last_plan = plan
        return self._last_plan

    def flattest(self) -> Plan:
        """The home's flattest plan within its cap: the baseline of Ruiz-Cortés et al."""
        zeros = np.zeros(self._columns.shape)
        return self.solve_round(zeros, zeros, 200.0) if self._has_choice else self.own

    def _set_matrices(self, matrices: Matrices) -> None:
        self._matrices, self._solver = matrices, FallbackSolver(self._problem.home.solver, matrices)

    def _solve(
        self, cost: Array, grid_weights: Array | float, rho: float, *, exact: bool
    ) -> Array | None:
        # Divided by rho, the program stays well scaled however far rho rises or falls.
        linear, squares = cost * (len(self._columns) / rho), np.zeros(len(cost))
        linear[self._columns] += grid_weights / rho
        squares[self._columns] = 1.0
        search = MilpSearch(self._matrices, self._solver, linear, squares)
        x = search.exact() if exact else search.dive(search.relaxed())
        # With the binaries of its own plan, a home can always meet its limits and its cap.
        return search.with_binaries_of(self._own_x) if x is None else x


def _minimise_cost(problem: Problem) -> tuple[HomeModel, Matrices, Array]:
    """Solve the home's MILP. If it is infeasible, violate each limit as little as possible."""
    for elastic in (False, True):
        model = HomeModel(problem, elastic=elastic)
        matrices, x = minimise_slack(model.program)
        x = solve_milp(matrices, model.cost.gradient(model.program.size), x)
        if x is not None:
            return model, matrices, x
    raise ArithmeticError(f"The solver found no plan for {problem.grid.day}, although one exists.")


def minimise_slack(program: Program) -> tuple[Matrices, Array | None]:
    """Minimise and then bound each kind of slack, firmest first. Also return the last solution."""
    matrices, x = program.matrices(), None
    for priority in sorted({slack.priority for slack in program.slacks}):
        total = program.total_slack(priority)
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
