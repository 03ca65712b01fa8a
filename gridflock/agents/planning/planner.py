"""A home's best plan alone, and its answers to the coordinator within its cost cap."""

from dataclasses import replace

import numpy as np

from gridflock.agents.planning.model import Model
from gridflock.agents.planning.plan import Plan
from gridflock.agents.planning.problem import Problem
from gridflock.agents.planning.program import Firmness, Matrices
from gridflock.agents.planning.search import Search, least
from gridflock.agents.planning.solvers import WithFallback
from gridflock.series.grid import Array

ROOM = 1e-5
"""Money by which a cost may pass its cap in a program, because a solver needs an interior."""
TOLERANCE = 5e-5
"""Money by which a plan's true cost may pass its cap."""


class Planner:
    """`own` is the flattest of the home's cheapest plans; `cap` is what any offer may cost."""

    def __init__(self, problem: Problem, *, market: bool = False) -> None:
        self._problem = problem
        self._model, self._matrices, self._x = _cheapest(problem)
        self._cost = self._model.cost.gradient(len(self._x))
        self._minded = self._model.wear.gradient(len(self._x)) if market else self._cost
        self._least_cost = float(self._model.cost.value(self._x)[0])
        self._last = self._plan(self._x)
        self.responsive = problem.home.coordinated and self._model.has_choice
        if self._model.has_choice:
            self._bound_cost(self._least_cost)
            self._last = self._solve(self._cost, 0.0, 1.0, exact=False) or self._last
        self.own = self._last
        self.cap = problem.home.cost_cap(self.own.cost, market=market)
        # The program overstates wear a little, so a cost that it keeps under the cap is under it.
        past_cost = max(self.own.cost - self._least_cost, problem.past_bill)
        self._bound_cost(max(self.cap - past_cost, self._least_cost))

    def answer(self, multiplier: Array, consensus_kw: Array, rho: float) -> Plan:
        """Minimise `cost + multiplier·p + rho/2 |p - consensus|²`; else repeat the last plan.

        The arrays have a row for each scenario, and end when the day does.
        """
        open_steps = slice(-self._problem.grid.steps, None)
        pull = (multiplier - rho * consensus_kw)[:, open_steps]
        plan = self._solve(self._minded, pull, rho, exact=self._problem.home.planner == "exact")
        if plan is not None and plan.cost <= self.cap + TOLERANCE:
            self._last = plan
        return self._last

    def flattest(self) -> Plan:
        """The home flattens only itself, within its cap: the prosumers paper's baseline."""
        nothing = np.zeros(self._model.grid_columns.shape)
        return self.answer(nothing, nothing, 200.0) if self._model.has_choice else self.own

    def _bound_cost(self, most: float) -> None:
        self._capped = self._matrices.bounding(self._model.cost, most + ROOM)
        self._solver = WithFallback(self._problem.home.solver, self._capped)

    def _solve(self, cost: Array, pull: Array | float, rho: float, *, exact: bool) -> Plan | None:
        # Divided by rho, the program stays well scaled however far rho rises or falls.
        columns, scenarios = self._model.grid_columns, len(self._problem.scenarios)
        linear, squares = cost * (scenarios / rho), np.zeros(len(cost))
        linear[columns] += pull / rho
        squares[columns] = 1.0
        search = Search(self._capped, self._solver, linear, squares)
        x = search.exact() if exact else search.dive(search.relaxed())
        if x is None:
            x = search.on_sides_of(self._x)
        if x is None and not exact:
            x = search.exact()
        if x is None:
            return None
        self._x = x
        return self._plan(x)

    def _plan(self, x: Array) -> Plan:
        wanted_kw = [
            {name: flow.power_kw.value(x) for name, flow in branch.flows.items()}
            for branch in self._model.branches
        ]
        return Plan.of(self._problem, wanted_kw, self._model.warnings(x))


def _cheapest(problem: Problem) -> tuple[Model, Matrices, Array]:
    """The home's MILP, solved. If its limits clash, each gives way as little as it must."""
    model = Model(problem, elastic=False)
    matrices = model.program.matrices()
    x = least(matrices, model.cost.gradient(model.program.size))
    if x is not None:
        return model, matrices, x

    model = Model(problem, elastic=True)
    matrices, size = model.program.matrices(), model.program.size
    for firmness in Firmness:
        amounts = [s.amount.sum() for s in model.program.slacks if s.firmness == firmness]
        if not amounts:
            continue
        total = sum(amounts[1:], amounts[0])
        weights = total.gradient(size)
        if (found := least(matrices, weights)) is None:
            continue
        x, given_way = found, float(weights @ found)
        if given_way < 1e-9:
            matrices = replace(matrices, upper=np.where(weights > 0, 0.0, matrices.upper))
        else:
            matrices = matrices.bounding(total, given_way + 1e-6)
    if x is None:
        raise ArithmeticError(
            f"The solver found no plan for {problem.grid.day}, although one exists."
        )
    cheapest = least(matrices, model.cost.gradient(size))
    return model, matrices, x if cheapest is None else cheapest
