"""Homes in cvxpy: a row for each meter, which is one home in one scenario."""

from collections import defaultdict
from collections.abc import Sequence
from math import inf
from operator import attrgetter
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from gridflock.agents.devices.battery import Battery
from gridflock.agents.planning.problem import Problem
from gridflock.series.time_grid import Array
from gridflock.simulation.reference.added_device_model import AddedDeviceModel
from gridflock.simulation.reference.car_model import Car, CarModel
from gridflock.simulation.reference.either_or import EitherOr
from gridflock.simulation.reference.end_states import end_states, with_ends
from gridflock.simulation.reference.heat_pump_model import HeatedHouse, HeatPumpModel
from gridflock.simulation.reference.inverter_rules import InverterModel, ban
from gridflock.simulation.reference.paper_scope import problem_beyond_papers
from gridflock.simulation.reference.solving import NoOptimum, minimise, value
from gridflock.simulation.reference.storage_model import (
    BatteryModel,
    TankModel,
    column,
    sum_into,
    thermostat_kw,
)
from gridflock.simulation.reference.tariff_model import TariffModel

NEGLIGIBLE_KW = 1e-4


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
        self.device_kw: dict[str, cp.Expression] = {}
        """The power of the batteries, cars, heat pumps and added devices, by their name at home."""
        self.last_states: dict[str, cp.Expression] = {}
        self._meters = [problem for problem in problems for _ in problem.scenarios]
        self._homes = [problem.home for problem in self._meters]
        self._given = [given for problem in problems for given in problem.scenarios]
        self._min_kw = np.array([given["load"] - given["pv"] for given in self._given])
        self._min_kw += column(sum(b.standby_kw for b in h.batteries.values()) for h in self._homes)
        self._max_kw, self._zeros = self._min_kw.copy(), np.zeros_like(self._min_kw)
        self.grid_kw: cp.Expression = cp.Constant(self._min_kw.copy())
        self.batteries: BatteryModel | None = None
        """Each meter's first battery."""
        self.battery_kw: cp.Expression = cp.Constant(self._zeros)
        self._battery_models: list[tuple[list[int], BatteryModel]] = []
        self._battery_range_kw = np.zeros((2, len(self._meters), 1))
        self._wear_cost: cp.Expression = cp.Constant(self._zeros[:, 0])

        self._add_batteries()
        self._add_heaters()
        self._add_cars()
        self._add_heat_pumps()
        self._add_added_devices()
        above_cap_kw = self._add_pv()
        self._add_bans(above_cap_kw)
        self._add_power(self.battery_kw, *self._battery_range_kw)
        bill = self._add_connections()

        homes, scenarios, _ = self.shape
        mean = sum_into(np.repeat(range(homes), scenarios).tolist(), homes) / scenarios
        self.wear_cost: cp.Expression = cp.Constant(mean) @ self._wear_cost
        self.cost: cp.Expression = cp.Constant(mean) @ bill + self.wear_cost
        by_scenario = sum_into(list(range(scenarios)) * homes, scenarios)
        self.total_kw: cp.Expression = cp.Constant(by_scenario) @ self.grid_kw

    def _add_power(
        self, power: cp.Expression, min_kw: Array | float, max_kw: Array | float
    ) -> None:
        self.grid_kw = self.grid_kw + power
        self._min_kw += min_kw
        self._max_kw += max_kw

    def _add_load(
        self, name: str, rows: list[int], power: cp.Expression, min_kw: Array, max_kw: Array
    ) -> None:
        """Add a device of that name to each of these meters."""
        to_meters = sum_into(rows, len(self._meters))
        self.device_kw[name] = to_meters @ power
        self._add_power(self.device_kw[name], to_meters @ min_kw, to_meters @ max_kw)

    def _add_pair(self, rows: Sequence[int], pair: EitherOr) -> None:
        """Add a pair that has a row only for each of these meters."""
        to_meters = sum_into(rows, len(self._meters))
        first, second, max_first, max_second = (to_meters @ part for part in pair[:4])
        max_first, max_second = self._zeros + max_first, self._zeros + max_second
        applies = self._zeros + to_meters @ pair.applies > 0
        self.pairs.append(EitherOr(first, second, max_first, max_second, applies, *pair[5:]))

    def _add_batteries(self) -> None:
        by_name: defaultdict[str, dict[int, Battery]] = defaultdict(dict)
        for row, home in enumerate(self._homes):
            for name, battery in home.batteries.items():
                by_name[name][row] = battery
        several = column(len(home.batteries) for home in self._homes) > 1
        for name, owned in by_name.items():
            rows, meters = list(owned), [self._meters[row] for row in owned]
            model = BatteryModel(
                list(owned.values()),
                [problem.levels[name] for problem in meters],
                [problem.powers.get(name) for problem in meters],
                self.grid,
                [(problem.end_levels or {}).get(name) for problem in meters],
            )
            self.batteries = self.batteries or model
            self._battery_models.append((rows, model))
            to_meters = sum_into(rows, len(self._meters))
            self.constraints += model.constraints
            self.device_kw[name] = to_meters @ (model.charge - model.discharge)
            self.last_states[name] = model.soc[:, -1]
            self.battery_kw = self.battery_kw + self.device_kw[name]
            self._battery_range_kw += (
                -to_meters @ model.max_discharge_kw,
                to_meters @ model.max_charge_kw,
            )
            self._wear_cost = self._wear_cost + to_meters @ model.wear_cost
            direction, *others = model.pairs(name)
            direction = direction._replace(applies=direction.applies & ~several[rows])
            for pair in direction, *others:
                self._add_pair(rows, pair)
        if several.any():
            self._add_one_direction(several)

    def _add_one_direction(self, several: NDArray[np.bool_]) -> None:
        """A home's batteries charge or discharge together, so that none charges another."""
        charge: cp.Expression = cp.Constant(self._zeros)
        for rows, model in self._battery_models:
            charge = charge + sum_into(rows, len(self._meters)) @ model.charge
        min_kw, max_kw = self._battery_range_kw + self._zeros
        applies = several & (min_kw < 0) & (max_kw > 0)
        pair = EitherOr(charge, charge - self.battery_kw, max_kw, -min_kw, applies, "batteries")
        self.pairs.append(pair)
        self.constraints += pair.relaxed(applies)

    def _add_heaters(self) -> None:
        fixed_kw, flexible = np.zeros_like(self._min_kw), []
        for row, (problem, given) in enumerate(zip(self._meters, self._given, strict=True)):
            for number, heater in enumerate(problem.home.water_heaters):
                name = f"water_heaters[{number}]"
                start_level, draw_kw = problem.levels[name], given[name]
                if heater.flexible:
                    end_level = (problem.end_levels or {}).get(name, heater.level_start)
                    flexible.append((row, heater, start_level, draw_kw, end_level))
                else:
                    fixed_kw[row] += thermostat_kw(heater, start_level, draw_kw, self.grid.hours)
        self._add_power(cp.Constant(fixed_kw), fixed_kw, fixed_kw)
        if flexible:
            rows, heaters, start_levels, draws_kw, end_levels = zip(*flexible, strict=True)
            tanks = TankModel(
                heaters, start_levels, np.array(draws_kw), self.grid.hours, end_levels
            )
            to_meters = sum_into(rows, len(self._meters))
            self.constraints += tanks.constraints
            self._add_power(to_meters @ tanks.heat, 0, to_meters @ tanks.max_kw)

    def _add_cars(self) -> None:
        for number in range(max(len(home.evs) for home in self._homes)):
            rows = [row for row, home in enumerate(self._homes) if number < len(home.evs)]
            cars = [Car(self._meters[row], self._given[row], number) for row in rows]
            model = CarModel(cars, self.grid.hours)
            self.constraints += model.constraints
            self.last_states[cars[0].key] = model.needed[:, -1]
            self._add_load(f"evs[{number}]", rows, model.power, 0 * model.max_kw, model.max_kw)

    def _add_heat_pumps(self) -> None:
        houses = {
            row: HeatedHouse(self._meters[row], self._given[row], home.heat_pump)
            for row, home in enumerate(self._homes)
            if home.heat_pump
        }
        if houses:
            model = HeatPumpModel(list(houses.values()))
            self.constraints += model.constraints
            self.last_states[HeatedHouse.key] = model.indoor[:, -1]
            self._add_load("heat_pump", list(houses), model.power, 0 * model.max_kw, model.max_kw)

    def _add_added_devices(self) -> None:
        for number in range(max(len(home.devices) for home in self._homes)):
            name = f"devices[{number}]"
            rows = [row for row, home in enumerate(self._homes) if number < len(home.devices)]
            devices = [(self._meters[row], self._given[row]) for row in rows]
            model = AddedDeviceModel(devices, name)
            self.constraints += model.constraints
            self._add_load(name, rows, model.power, model.min_kw, model.max_kw)
            self._wear_cost = self._wear_cost + sum_into(rows, len(self._meters)) @ model.wear_cost
            for pair in model.pairs:
                self._add_pair(rows, pair)

    def _add_pv(self) -> Array:
        """Returns the PV above each inverter's cap."""
        pv_kw = np.array([given["pv"] for given in self._given])
        inverter = InverterModel(self._homes, pv_kw, self.battery_kw)
        self.constraints += inverter.constraints
        self.pairs.append(inverter.pair)
        self.spilled_kw = inverter.lost
        """The PV that is curtailed or clipped."""
        self._add_power(inverter.lost, inverter.min_kw, inverter.max_kw)
        return inverter.above_cap_kw

    def _add_bans(self, above_cap_kw: Array) -> None:
        """Banned batteries take at most the home's surplus, or give at most its demand.

        It must be called while `grid_kw` has everything but the batteries.
        """
        surplus = -self.grid_kw, -self._max_kw, -self._min_kw
        demand = self.grid_kw, self._min_kw, self._max_kw
        for key, flow_of, room, free_kw in (
            ("charge_from_grid", attrgetter("charge"), surplus, above_cap_kw),
            ("discharge_to_grid", attrgetter("discharge"), demand, self._zeros),
        ):
            flow: cp.Expression = cp.Constant(self._zeros)
            banned = np.zeros((len(self._meters), 1))
            for rows, model in self._battery_models:
                has_ban = column(not getattr(battery, key) for battery in model.batteries)
                to_meters = sum_into(rows, len(self._meters))
                flow = flow + to_meters @ cp.multiply(has_ban, flow_of(model))
                banned += to_meters @ has_ban
            if banned.any():
                pair, relaxed = ban(key, flow, room, free_kw, banned)
                self.pairs.append(pair)
                self.constraints += relaxed

    def _add_connections(self) -> cp.Expression:
        """Adds the connection limits, and returns each meter's bill."""
        self._add_limit(self.grid_kw, column(home.import_limit_kw for home in self._homes))
        self._add_limit(-self.grid_kw, column(home.export_limit_kw for home in self._homes))
        tariffs = [problem.tariff for problem in self._meters]
        model = TariffModel(tariffs, self.grid, self.grid_kw, self._min_kw, self._max_kw)
        self.constraints += model.constraints
        self.pairs.append(model.pair)
        return model.bill

    def _add_limit(self, power: cp.Expression, limit_kw: Array) -> None:
        if len(limited := np.flatnonzero(limit_kw < inf)):
            self.constraints.append(power[limited] <= limit_kw[limited])

    @property
    def battery_loss_kw(self) -> cp.Expression:
        """The conversion losses of all batteries, summed over the meters and the steps."""
        models = [model for _, model in self._battery_models]
        losses = (cp.sum(m.charge - m.stored + m.released - m.discharge) for m in models)
        return sum(losses, cp.Constant(0))

    def sides(self, *, only_conflicts: bool = False) -> Array:
        """Which flow of each pair is the larger in the last solution.

        With `only_conflicts`, it is 0 unless both flows run.
        """
        sides = []
        for first, second, _, _, applies, *_ in self.pairs:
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
                    constraints.append(flow[stopped] <= 0 if pair.signed else flow[stopped] == 0)
        return constraints

    def binaries(self, only: str | None = None) -> list[cp.Constraint]:
        """Constraints that enforce every pair, or the one so named, with a binary for each step."""
        constraints: list[cp.Constraint] = []
        for first, second, max_first, max_second, applies, name, _ in self.pairs:
            if applies.any() and only in (None, name):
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
    pair_names: tuple[str, ...] = ()
    problem: Problem | None = None
    """The home's problem, with the end states that it can reach."""


def require_known_devices(problem: Problem, name: str) -> None:
    for device in problem.home.devices:
        if device.declare_balancing():
            raise NoOptimum(
                f'{name} has a device of kind "{device.kind}" in the role of a battery, which is '
                "not modelled centrally."
            )


def own_plan(problem: Problem, name: str) -> OwnPlan:
    """Solve a home's MILP."""
    require_known_devices(problem, name)
    home = HomesModel([problem])
    feasible = _minimise_exactly(home, cp.sum(home.cost))
    if not feasible and problem_beyond_papers(problem):
        problem = _with_nearest_ends(problem)
        home = HomesModel([problem])
        feasible = _minimise_exactly(home, cp.sum(home.cost))
    if not feasible:
        raise NoOptimum(f"The limits of {name} cannot all hold on {problem.grid.day}.")
    names = tuple(pair.name for pair in home.pairs)
    return OwnPlan(float(value(cp.sum(home.cost))), home.sides()[0], names, problem)


def _minimise_exactly(home: HomesModel, cost: cp.Expression, *more: cp.Constraint) -> bool:
    """The binaries are added only if the relaxation breaks a pair."""
    constraints = [*home.constraints, *more]
    feasible = minimise(cost, constraints, cp.HIGHS)
    if feasible and home.sides(only_conflicts=True).any():
        return minimise(cost, constraints + home.binaries(), cp.HIGHS, mip_rel_gap=1e-6)
    return feasible


def _with_nearest_ends(problem: Problem) -> Problem:
    """A ban, a taper or the fuse can put an end state out of reach. Then it gives way."""
    if not (ends := end_states(problem)):
        return problem
    home = HomesModel([with_ends(problem, {key: end.free for key, end in ends.items()})])
    reached = cp.Variable(len(ends))
    miss = cp.norm1(reached - np.array([end.wanted for end in ends.values()]))
    in_every_scenario = [home.last_states[key] == reached[i] for i, key in enumerate(ends)]
    if not _minimise_exactly(home, miss, *in_every_scenario):
        return problem
    return with_ends(problem, dict(zip(ends, value(reached).tolist(), strict=True)))
