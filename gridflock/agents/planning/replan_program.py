"""A home's program over a re-plan's horizon: for its own plan, and for its offers.

No level is pinned at the horizon's end. What is still stored there has a value instead.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import replace
from math import inf

import numpy as np

from gridflock.agents.devices.device import Device
from gridflock.agents.planning.expression import Expression
from gridflock.agents.planning.home_model import HomeModel
from gridflock.agents.planning.milp_search import MilpSearch
from gridflock.agents.planning.plan import Plan
from gridflock.agents.planning.planner import minimise_slack
from gridflock.agents.planning.problem import Problem, Tariff
from gridflock.agents.planning.solvers import FallbackSolver, solver_named
from gridflock.series.time_grid import Array

_TIE_BREAK = 0.01
"""The share of the typical price by which an own plan prefers what self-use would do."""
_PAIR_TIE_BREAK_KW = 1e-3
"""Makes an offer curtail rather than charge and discharge at once, which would need a dive."""
_REFILL_MARGIN = 1.05
_SCALE = 100.0
"""A solver's tolerance is absolute, and must be far below the tie-breaks."""


def end_price(tariff: Tariff, device: Device) -> float:
    """The value of a kWh that is still stored at the horizon's end.

    Where storing from the grid pays, it is a little above the cheapest refill, so that the device
    fills up for what was not forecast. Elsewhere it is a little below the lowest price, so that the
    device neither buys energy nor holds it back.
    """
    refill = _REFILL_MARGIN * tariff.stored_price / device.round_trip
    return refill if refill < tariff.buy.mean() else (1 - _TIE_BREAK) * tariff.stored_price


class _ReplanProgram(ABC):
    """Solves with firm limits, and with soft ones from the first time that this fails."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._build(elastic=False)

    @abstractmethod
    def _objective(self) -> tuple[Array, Array]:
        """The linear and the squared weight of each variable."""

    def _extend(self, model: HomeModel) -> None:  # noqa: B027 (it is optional)
        """Add variables and constraints to the model."""

    def _build(self, *, elastic: bool) -> None:
        self._model = model = HomeModel(self.problem, elastic=elastic)
        self._extend(model)
        self._matrices, self._known = minimise_slack(model.program)
        size, devices = model.program.size, self.problem.home.installed
        self._wear = model.wear.gradient(size)
        self._bill = model.cost.gradient(size) - self._wear
        self._stored_kwh = np.zeros(size)
        for name, power in model.scenarios[0].device_powers.items():
            for last, storage_kwh in devices[name].last_stored_kwh(power):
                stored_kwh = last.gradient(size) * storage_kwh
                self._stored_kwh += stored_kwh
                self._bill -= stored_kwh * end_price(self.problem.tariff, devices[name].device)

    def _solve(self) -> Plan:
        if not self._model.has_choice:
            return self.problem.simulate()
        x = self._search()
        if x is None and not self._model.program.elastic:
            self._build(elastic=True)
            x = self._search()
        if x is None:
            raise ArithmeticError("The solver found no plan, although one exists.")
        [powers_kw] = self._model.extractor.powers_kw
        return self.problem.simulate([{name: kw.value(x) for name, kw in powers_kw.items()}])

    def _search(self) -> Array | None:
        # Firm limits may be infeasible, and every other solver would take long to find that too.
        make_solver = FallbackSolver if self._model.program.elastic else solver_named
        solver = make_solver(self.problem.home.solver, self._matrices)
        search = MilpSearch(self._matrices, solver, *self._objective())
        exact = self.problem.home.planner == "exact"
        x = search.exact() if exact else search.dive(search.relaxed())
        if x is None and self._known is not None:
            x = search.with_binaries_of(self._known)
        return self._known if x is None else x


class OfferProgram(_ReplanProgram):
    """Gives a home's offer in each round of one re-plan."""

    def offer(
        self,
        multiplier: Array,
        consensus_kw: Array,
        rho: float,
        bill_weight: float,
        wear_weight: float,
    ) -> Plan:
        """Minimise the weighted bill and wear, plus `multiplier·p + rho/2 |p - consensus|²`."""
        self._round = multiplier, consensus_kw, rho, bill_weight, wear_weight
        return self._solve()

    def _objective(self) -> tuple[Array, Array]:
        multiplier, consensus_kw, rho, bill_weight, wear_weight = self._round
        # To the community, a kWh that is left over is worth the horizon's mean multiplier.
        stored_value = self._stored_kwh * (multiplier.mean() / self.problem.grid.hours)
        linear = (bill_weight * self._bill + wear_weight * self._wear - stored_value) / rho
        squares, [columns] = np.zeros(len(linear)), self._model.grid_columns
        linear[columns] += multiplier / rho - consensus_kw
        squares[columns] = 1.0
        linear[self._matrices.pairs.first] += _PAIR_TIE_BREAK_KW
        return linear, squares


class _OwnProgram(_ReplanProgram):
    """The cheapest plan. Among equally cheap ones, it is the one that least trusts the forecast.

    It covers the load and stores the surplus as early as it can, as self-use does. It buys energy
    to store only where that pays, at the first chance, and at an even power.
    """

    def plan(self) -> Plan:
        return self._solve()

    def _extend(self, model: HomeModel) -> None:
        program, [given], [scenario] = model.program, self.problem.scenarios, model.scenarios
        net_kw, buy = given["load"] - given["pv"], self.problem.tariff.buy
        direct = program.variable(np.minimum(net_kw, 0), np.maximum(net_kw, 0) + 1e-6)
        self._extra_import = extra_import = program.variable(0, inf)
        extra_export = direct + extra_import - scenario.grid_kw
        program.at_least(extra_export, 0)
        earliness = np.linspace(1, 0, len(buy))
        first_price = np.cumprod(buy == buy[0])
        self._tie_breaks: Expression = (
            direct * np.where(net_kw > 0, earliness, 1 - earliness)
            + extra_import * (2.4 - 1.2 * first_price)
            + (extra_export + scenario.device_powers["pv"].power_kw) * 1.2
        )

    def _objective(self) -> tuple[Array, Array]:
        rate = self.problem.tariff.typical_price * self.problem.grid.hours
        tie_breaks = _TIE_BREAK * self._tie_breaks.gradient(len(self._bill))
        squares = np.zeros(len(self._bill))
        squares[self._extra_import.columns[0]] = 0.1 * _TIE_BREAK
        return _SCALE * ((self._bill + self._wear) / rate + tie_breaks), _SCALE * squares


class OwnPlanner:
    """Solves for one home's own plans. It remembers the last two, which its shadow may share."""

    def __init__(self) -> None:
        self._plans: dict[Hashable, Plan] = {}

    def plan(self, problem: Problem) -> Plan:
        tariff, [given] = problem.tariff, problem.scenarios
        arrays = np.concatenate([tariff.buy, tariff.sell, *given.values()]).tobytes()
        key = problem.grid, *problem.levels.items(), *problem.powers.items(), arrays, tariff.meter
        if key not in self._plans:
            self._plans = dict(list(self._plans.items())[-1:]) | {key: _own_plan(problem)}
        return self._plans[key]


def _own_plan(problem: Problem) -> Plan:
    if problem.tariff.typical_price:
        return _OwnProgram(problem).plan()
    # A home without prices plans as if imports cost something and exports earned nothing.
    priced = replace(problem, tariff=replace(problem.tariff, buy=np.ones(problem.grid.steps)))
    return problem.simulate([_OwnProgram(priced).plan().powers_kw])
