"""Homes in cvxpy: a row for each meter, which is one home in one scenario."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from gridflock.agents.planning.problem import Problem
from gridflock.series.time_grid import Array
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
    """Two flows, of which only one may run in each step where the rule applies."""

    first: cp.Expression
    second: cp.Expression
    most_first: Array
    most_second: Array
    applies: NDArray[np.bool_]


class HomesModel:
    """The homes' rules, without the either-or pairs: `keep_to` and `binaries` add those.

    An array of `sides` has the axes (home, pair, scenario, step). It holds 1 where only a pair's
    first flow may run, -1 where only its second may, and 0 where that is open.
    """

    def __init__(self, problems: Sequence[Problem]) -> None:
        self.grid = problems[0].grid
        self.shape = (len(problems), len(problems[0].scenarios), self.grid.steps)
        self.rules: list[cp.Constraint] = []
        self.pairs: list[EitherOr] = []
        self._meters = [problem for problem in problems for _ in problem.scenarios]
        self._given = [given for problem in problems for given in problem.scenarios]
        self._least_kw = np.array([given["load"] - given["pv"] for given in self._given])
        self._most_kw = self._least_kw.copy()
        self.grid_kw: cp.Expression = cp.Constant(self._least_kw.copy())
        self.batteries: BatteryModel | None = None
        self.battery_kw: cp.Expression = cp.Constant(np.zeros_like(self._least_kw))

        discharge, wear_cost = self._add_batteries()
        self._add_heaters()
        self._add_pv(discharge)
        bill = self._add_contracts()

        homes, scenarios, _ = self.shape
        mean = sum_into(np.repeat(range(homes), scenarios).tolist(), homes) / scenarios
        self.wear_cost: cp.Expression = cp.Constant(mean) @ wear_cost
        self.cost: cp.Expression = cp.Constant(mean) @ bill + self.wear_cost
        by_scenario = sum_into(list(range(scenarios)) * homes, scenarios)
        self.total_kw: cp.Expression = cp.Constant(by_scenario) @ self.grid_kw

    def _add(self, power: cp.Expression, least_kw: Array | float, most_kw: Array | float) -> None:
        self.grid_kw = self.grid_kw + power
        self._least_kw += least_kw
        self._most_kw += most_kw

    def _add_batteries(self) -> tuple[cp.Expression, cp.Expression]:
        """Returns each meter's discharge and wear cost."""
        meters, nothing = self._meters, np.zeros_like(self._least_kw)
        owned = {row: p.home.battery for row, p in enumerate(meters) if p.home.battery}
        if not owned:
            zero = cp.Constant(nothing)
            self.pairs.append(EitherOr(zero, zero, nothing, nothing, nothing > 0))
            return zero, zero[:, 0]
        batteries = self.batteries = BatteryModel(
            list(owned.values()),
            [meters[row].levels["battery"] for row in owned],
            [meters[row].powers.get("battery") for row in owned],
            self.grid,
        )
        place = sum_into(list(owned), len(meters))
        self.rules += batteries.rules
        self.battery_kw = place @ (batteries.charge - batteries.discharge)
        self._add(
            self.battery_kw,
            -place @ batteries.most_discharge_kw,
            place @ batteries.most_charge_kw,
        )
        self.pairs.append(
            EitherOr(
                place @ batteries.stored,
                place @ batteries.released,
                nothing + place @ (batteries.most_charge_kw * batteries.efficiency),
                nothing + place @ (batteries.most_discharge_kw / batteries.efficiency),
                nothing + place @ (1 - batteries.efficiency) > 0,
            )
        )
        return place @ batteries.discharge, place @ batteries.wear_cost

    def _add_heaters(self) -> None:
        fixed_kw, flexible = np.zeros_like(self._least_kw), []
        for row, (problem, given) in enumerate(zip(self._meters, self._given, strict=True)):
            for number, heater in enumerate(problem.home.water_heaters):
                name = f"water_heaters[{number}]"
                first, draw_kw = problem.levels[name], given[name]
                if heater.flexible:
                    flexible.append((row, heater, first, draw_kw))
                else:
                    fixed_kw[row] += thermostat_kw(heater, first, draw_kw, self.grid.hours)
        self._add(cp.Constant(fixed_kw), fixed_kw, fixed_kw)
        if flexible:
            rows, heaters, firsts, draws_kw = zip(*flexible, strict=True)
            tanks = TankModel(heaters, firsts, np.array(draws_kw), self.grid.hours)
            place = sum_into(rows, len(self._meters))
            self.rules += tanks.rules
            self._add(place @ tanks.heat, 0, place @ tanks.most_kw)

    def _add_pv(self, discharge: cp.Expression) -> None:
        pv_kw = np.array([given["pv"] for given in self._given])
        inverter_kw = column(problem.home.inverter_kw for problem in self._meters)
        may_curtail = column(problem.home.curtail for problem in self._meters)
        clipped_kw = np.maximum(pv_kw - inverter_kw, 0)
        spare_kw = may_curtail * np.maximum(pv_kw - clipped_kw, 0)
        curtail: cp.Expression = cp.Constant(clipped_kw)
        if spare_kw.any():
            curtail = curtail + cp.multiply(spare_kw, cp.Variable(pv_kw.shape, bounds=[0, 1]))
        self._add(curtail, clipped_kw, clipped_kw + spare_kw)
        self._at_most(pv_kw - curtail + discharge, inverter_kw)

    def _add_contracts(self) -> cp.Expression:
        """Returns each meter's bill."""
        self._at_most(self.grid_kw, column(p.home.import_limit_kw for p in self._meters))
        self._at_most(-self.grid_kw, column(p.home.export_limit_kw for p in self._meters))
        buy = np.array([problem.tariff.buy for problem in self._meters])
        sell = np.array([problem.tariff.sell for problem in self._meters])
        premium = cp.multiply(np.maximum(buy - sell, 0), cp.pos(self.grid_kw))
        rate = cp.multiply(sell, self.grid_kw) + (premium if (buy > sell).any() else 0)

        # Where selling pays more than buying the bill is concave, so the direction is a choice.
        concave, none = sell > buy, np.zeros_like(buy)
        most_in_kw, most_out_kw = np.maximum(self._most_kw, 0), np.maximum(-self._least_kw, 0)
        bought: cp.Expression = cp.Constant(none)
        if concave.any():
            bought = cp.Variable(buy.shape, bounds=[none, most_in_kw])
            sold = bought - self.grid_kw
            both = cp.multiply(most_out_kw, bought) + cp.multiply(most_in_kw, sold)
            self.rules += [sold >= 0, sold <= most_out_kw, both <= most_in_kw * most_out_kw]
            rate = rate + cp.multiply(np.minimum(buy - sell, 0), bought)
        self.pairs.append(EitherOr(bought, bought - self.grid_kw, most_in_kw, most_out_kw, concave))
        bill: cp.Expression = cp.sum(rate, axis=1) * self.grid.hours
        return bill

    def _at_most(self, power: cp.Expression, limit_kw: Array) -> None:
        if len(limited := np.flatnonzero(limit_kw < inf)):
            self.rules.append(power[limited] <= limit_kw[limited])

    def sides(self, *, only_clashes: bool = False) -> Array:
        """The larger flow of each pair in the last solution."""
        sides = []
        for first, second, _, _, applies in self.pairs:
            side = np.zeros(applies.shape)
            if applies.any():
                side = np.where(value(first) >= value(second), 1.0, -1.0) * applies
                if only_clashes:
                    side *= np.minimum(value(first), value(second)) > NEGLIGIBLE_KW
            sides.append(side.reshape(self.shape))
        return np.stack(sides, axis=1)

    def keep_to(self, sides: Array) -> list[cp.Constraint]:
        rules: list[cp.Constraint] = []
        for pair, by_home in zip(self.pairs, sides.swapaxes(0, 1), strict=True):
            side = by_home.reshape(pair.applies.shape) * pair.applies
            for flow, stopped in (pair.first, side < 0), (pair.second, side > 0):
                if stopped.any():
                    rules.append(flow[stopped] == 0)
        return rules

    def binaries(self) -> list[cp.Constraint]:
        rules: list[cp.Constraint] = []
        for first, second, most_first, most_second, applies in self.pairs:
            if applies.any():
                first_runs = cp.Variable(int(applies.sum()), boolean=True)
                rules += [
                    first[applies] <= cp.multiply(most_first[applies], first_runs),
                    second[applies] <= cp.multiply(most_second[applies], 1 - first_runs),
                ]
        return rules


class OwnPlan(NamedTuple):
    cost: float
    sides: Array


def require_known_devices(problem: Problem, name: str) -> None:
    if problem.home.devices:
        kind = problem.home.devices[0].kind
        raise NoOptimum(f'{name} has a device of kind "{kind}", which is not modelled centrally.')


def own_plan(problem: Problem, name: str) -> OwnPlan:
    """A home's least cost with every binary obeyed, and the sides that reach it."""
    require_known_devices(problem, name)
    home = HomesModel([problem])
    cost = cp.sum(home.cost)
    possible = minimise(cost, home.rules, cp.HIGHS)
    if possible and home.sides(only_clashes=True).any():
        possible = minimise(cost, home.rules + home.binaries(), cp.HIGHS, mip_rel_gap=1e-6)
    if not possible:
        raise NoOptimum(f"The limits of {name} cannot all hold on {problem.grid.day}.")
    return OwnPlan(float(value(cost)), home.sides()[0])
