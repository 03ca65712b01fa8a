"""Homes in cvxpy: a row for each meter, which is one home in one scenario."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from gridflock.agents.planning.problem import Problem
from gridflock.series.time_grid import Array
from gridflock.simulation.reference.paper_scope import beyond_papers
from gridflock.simulation.reference.solving import NoOptimum, minimise, value
from gridflock.simulation.reference.storage_model import (
    BatteryModel,
    TankModel,
    column,
    sum_into,
    thermostat_kw,
)

NEGLIGIBLE_KW = 1e-4


class EitherOr(NamedTuple):
    """Two flows, of which only one may run in each step where `applies` is true."""

    first: cp.Expression
    second: cp.Expression
    max_first: Array
    max_second: Array
    applies: NDArray[np.bool_]


class HomesModel:
    """The homes' constraints and costs, with the either-or pairs relaxed.

    `fix_sides` and `binaries` give the constraints that enforce the pairs.

    An array of `sides` has the axes (home, pair, scenario, step). It holds 1 where only a pair's
    first flow may run, -1 where only its second may, and 0 where either may.
    """

    def __init__(self, problems: Sequence[Problem]) -> None:
        self.grid = problems[0].grid
        self.shape = (len(problems), len(problems[0].scenarios), self.grid.steps)
        self.constraints: list[cp.Constraint] = []
        self.pairs: list[EitherOr] = []
        self._meters = [problem for problem in problems for _ in problem.scenarios]
        self._given = [given for problem in problems for given in problem.scenarios]
        self._min_kw = np.array([given["load"] - given["pv"] for given in self._given])
        self._max_kw = self._min_kw.copy()
        self.grid_kw: cp.Expression = cp.Constant(self._min_kw.copy())
        self.batteries: BatteryModel | None = None
        self.battery_kw: cp.Expression = cp.Constant(np.zeros_like(self._min_kw))

        discharge, wear_cost = self._add_batteries()
        self._add_heaters()
        self._add_pv(discharge)
        bill = self._add_connections()

        homes, scenarios, _ = self.shape
        mean = sum_into(np.repeat(range(homes), scenarios).tolist(), homes) / scenarios
        self.wear_cost: cp.Expression = cp.Constant(mean) @ wear_cost
        self.cost: cp.Expression = cp.Constant(mean) @ bill + self.wear_cost
        by_scenario = sum_into(list(range(scenarios)) * homes, scenarios)
        self.total_kw: cp.Expression = cp.Constant(by_scenario) @ self.grid_kw

    def _add_power(
        self, power: cp.Expression, min_kw: Array | float, max_kw: Array | float
    ) -> None:
        self.grid_kw = self.grid_kw + power
        self._min_kw += min_kw
        self._max_kw += max_kw

    def _add_batteries(self) -> tuple[cp.Expression, cp.Expression]:
        """Returns each meter's discharge and wear cost."""
        meters, zeros = self._meters, np.zeros_like(self._min_kw)
        owned = {row: b for row, p in enumerate(meters) for b in p.home.batteries.values()}
        if not owned:
            zero = cp.Constant(zeros)
            self.pairs.append(EitherOr(zero, zero, zeros, zeros, zeros > 0))
            return zero, zero[:, 0]
        batteries = self.batteries = BatteryModel(
            list(owned.values()),
            [meters[row].levels["battery"] for row in owned],
            [meters[row].powers.get("battery") for row in owned],
            self.grid,
        )
        to_meters = sum_into(list(owned), len(meters))
        self.constraints += batteries.constraints
        self.battery_kw = to_meters @ (batteries.charge - batteries.discharge)
        self._add_power(
            self.battery_kw,
            -to_meters @ batteries.max_discharge_kw,
            to_meters @ batteries.max_charge_kw,
        )
        self.pairs.append(
            EitherOr(
                to_meters @ batteries.stored,
                to_meters @ batteries.released,
                zeros + to_meters @ (batteries.max_charge_kw * batteries.efficiency),
                zeros + to_meters @ (batteries.max_discharge_kw / batteries.efficiency),
                zeros + to_meters @ (1 - batteries.efficiency) > 0,
            )
        )
        return to_meters @ batteries.discharge, to_meters @ batteries.wear_cost

    def _add_heaters(self) -> None:
        fixed_kw, flexible = np.zeros_like(self._min_kw), []
        for row, (problem, given) in enumerate(zip(self._meters, self._given, strict=True)):
            for number, heater in enumerate(problem.home.water_heaters):
                name = f"water_heaters[{number}]"
                start_level, draw_kw = problem.levels[name], given[name]
                if heater.flexible:
                    flexible.append((row, heater, start_level, draw_kw))
                else:
                    fixed_kw[row] += thermostat_kw(heater, start_level, draw_kw, self.grid.hours)
        self._add_power(cp.Constant(fixed_kw), fixed_kw, fixed_kw)
        if flexible:
            rows, heaters, start_levels, draws_kw = zip(*flexible, strict=True)
            tanks = TankModel(heaters, start_levels, np.array(draws_kw), self.grid.hours)
            to_meters = sum_into(rows, len(self._meters))
            self.constraints += tanks.constraints
            self._add_power(to_meters @ tanks.heat, 0, to_meters @ tanks.max_kw)

    def _add_pv(self, discharge: cp.Expression) -> None:
        pv_kw = np.array([given["pv"] for given in self._given])
        inverter_kw = column(problem.home.inverter_kw for problem in self._meters)
        may_curtail = column(problem.home.curtail for problem in self._meters)
        clipped_kw = np.maximum(pv_kw - inverter_kw, 0)
        curtailable_kw = may_curtail * np.maximum(pv_kw - clipped_kw, 0)
        curtail: cp.Expression = cp.Constant(clipped_kw)
        if curtailable_kw.any():
            curtail = curtail + cp.multiply(curtailable_kw, cp.Variable(pv_kw.shape, bounds=[0, 1]))
        self._add_power(curtail, clipped_kw, clipped_kw + curtailable_kw)
        self._add_limit(pv_kw - curtail + discharge, inverter_kw)

    def _add_connections(self) -> cp.Expression:
        """Adds the connection limits, and returns each meter's bill."""
        self._add_limit(self.grid_kw, column(p.home.import_limit_kw for p in self._meters))
        self._add_limit(-self.grid_kw, column(p.home.export_limit_kw for p in self._meters))
        buy = np.array([problem.tariff.buy for problem in self._meters])
        sell = np.array([problem.tariff.sell for problem in self._meters])
        premium = cp.multiply(np.maximum(buy - sell, 0), cp.pos(self.grid_kw))
        rate = cp.multiply(sell, self.grid_kw) + (premium if (buy > sell).any() else 0)

        # Where selling pays more than buying the bill is concave, so the direction is a choice.
        concave, zeros = sell > buy, np.zeros_like(buy)
        max_in_kw, max_out_kw = np.maximum(self._max_kw, 0), np.maximum(-self._min_kw, 0)
        bought: cp.Expression = cp.Constant(zeros)
        if concave.any():
            bought = cp.Variable(buy.shape, bounds=[zeros, max_in_kw])
            sold = bought - self.grid_kw
            both = cp.multiply(max_out_kw, bought) + cp.multiply(max_in_kw, sold)
            self.constraints += [sold >= 0, sold <= max_out_kw, both <= max_in_kw * max_out_kw]
            rate = rate + cp.multiply(np.minimum(buy - sell, 0), bought)
        self.pairs.append(EitherOr(bought, bought - self.grid_kw, max_in_kw, max_out_kw, concave))
        bill: cp.Expression = cp.sum(rate, axis=1) * self.grid.hours
        return bill

    def _add_limit(self, power: cp.Expression, limit_kw: Array) -> None:
        if len(limited := np.flatnonzero(limit_kw < inf)):
            self.constraints.append(power[limited] <= limit_kw[limited])

    def sides(self, *, only_conflicts: bool = False) -> Array:
        """Which flow of each pair is the larger in the last solution.

        With `only_conflicts`, it is 0 unless both flows run.
        """
        sides = []
        for first, second, _, _, applies in self.pairs:
            side = np.zeros(applies.shape)
            if applies.any():
                side = np.where(value(first) >= value(second), 1.0, -1.0) * applies
                if only_conflicts:
                    side *= np.minimum(value(first), value(second)) > NEGLIGIBLE_KW
            sides.append(side.reshape(self.shape))
        return np.stack(sides, axis=1)

    def fix_sides(self, sides: Array) -> list[cp.Constraint]:
        """Constraints that hold at zero each flow that `sides` excludes."""
        constraints: list[cp.Constraint] = []
        for pair, by_home in zip(self.pairs, sides.swapaxes(0, 1), strict=True):
            side = by_home.reshape(pair.applies.shape) * pair.applies
            for flow, stopped in (pair.first, side < 0), (pair.second, side > 0):
                if stopped.any():
                    constraints.append(flow[stopped] == 0)
        return constraints

    def binaries(self) -> list[cp.Constraint]:
        """Constraints that enforce every either-or pair, with a binary for each step."""
        constraints: list[cp.Constraint] = []
        for first, second, max_first, max_second, applies in self.pairs:
            if applies.any():
                first_runs = cp.Variable(int(applies.sum()), boolean=True)
                constraints += [
                    first[applies] <= cp.multiply(max_first[applies], first_runs),
                    second[applies] <= cp.multiply(max_second[applies], 1 - first_runs),
                ]
        return constraints


class OwnPlan(NamedTuple):
    """The cost of a home's own plan, and the side that each either-or pair takes in it."""

    cost: float
    sides: Array


def require_known_devices(problem: Problem, name: str) -> None:
    if found := beyond_papers(problem):
        raise NoOptimum(f"{name} has {found[0]}, which is not modelled centrally.")
    if problem.home.devices:
        kind = problem.home.devices[0].kind
        raise NoOptimum(f'{name} has a device of kind "{kind}", which is not modelled centrally.')


def own_plan(problem: Problem, name: str) -> OwnPlan:
    """Solve a home's MILP. The binaries are added only if the relaxation breaks a pair."""
    require_known_devices(problem, name)
    home = HomesModel([problem])
    cost = cp.sum(home.cost)
    feasible = minimise(cost, home.constraints, cp.HIGHS)
    if feasible and home.sides(only_conflicts=True).any():
        feasible = minimise(cost, home.constraints + home.binaries(), cp.HIGHS, mip_rel_gap=1e-6)
    if not feasible:
        raise NoOptimum(f"The limits of {name} cannot all hold on {problem.grid.day}.")
    return OwnPlan(float(value(cost)), home.sides()[0])
