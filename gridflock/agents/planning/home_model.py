"""A home's devices, connection and tariff as one program, with a copy for each scenario."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridflock.agents.devices.device import DevicePower
from gridflock.agents.planning.bill_model import add_bill
from gridflock.agents.planning.expression import Expression, Numbers
from gridflock.agents.planning.inverter_model import add_battery_rules
from gridflock.agents.planning.least_powers import add_charger_rules
from gridflock.agents.planning.plan import Plan
from gridflock.agents.planning.problem import GivenPowers, Problem
from gridflock.agents.planning.program import Program, Slack, SlackPriority
from gridflock.series.time_grid import Array

SLACK_TOLERANCE = 5e-4
"""A slack below this is within the solver's tolerance, and causes no warning."""


@dataclass(frozen=True)
class ScenarioModel:
    """One scenario's part of the program."""

    grid_kw: Expression
    device_powers: dict[str, DevicePower]
    bill: Expression


@dataclass(frozen=True)
class PlanExtractor:
    """Turns a solution into a `Plan`. Only this and the matrices are kept of a model."""

    problem: Problem
    powers_kw: list[dict[str, Expression]]
    slacks: list[Slack]
    warnings: list[str]

    def plan(self, x: Array) -> Plan:
        wanted_kw = [{name: kw.value(x) for name, kw in each.items()} for each in self.powers_kw]
        warnings = dict.fromkeys([*self.warnings, *self._slack_warnings(x)])
        return self.problem.simulate(wanted_kw, tuple(warnings))

    def _slack_warnings(self, x: Array) -> Iterator[str]:
        """A warning for each limit that was violated in any scenario."""
        worst: dict[str, Array] = {}
        for slack in self.slacks:
            amount = slack.amount.value(x)
            worst[slack.warning] = np.maximum(amount, worst.get(slack.warning, amount))
        grid = self.problem.grid
        for warning, amount in worst.items():
            if amount.max() > SLACK_TOLERANCE:
                energy, when = amount.sum() * grid.hours, grid.describe(amount > SLACK_TOLERANCE)
                yield warning.format(most=amount.max(), energy=energy, when=when)


class HomeModel:
    """A home's MILP and its expected cost. If `elastic`, its limits have slack variables."""

    def __init__(self, problem: Problem, *, elastic: bool) -> None:
        self._problem, self._devices = problem, problem.home.installed
        self.program = program = Program(problem.grid, elastic, midnights=problem.midnights)
        self.scenarios = scenarios = [self._add_scenario(given) for given in problem.scenarios]
        device_powers = [
            power for scenario in scenarios for power in scenario.device_powers.values()
        ]
        zero, weight = Expression.of(np.zeros(1)), 1 / len(scenarios)
        self.wear = (
            sum((f.wear_cost for f in device_powers if f.wear_cost is not None), zero) * weight
        )
        self.cost = sum((scenario.bill for scenario in scenarios), zero) * weight + self.wear
        self.grid_columns = np.concatenate([scenario.grid_kw.columns for scenario in scenarios])
        self.has_choice = any(np.any(power.most_kw > power.least_kw) for power in device_powers)
        powers_kw = [{name: f.power_kw for name, f in s.device_powers.items()} for s in scenarios]
        self.extractor = PlanExtractor(problem, powers_kw, program.slacks, program.warnings)

    def _add_scenario(self, given: GivenPowers) -> ScenarioModel:
        problem, program = self._problem, self.program
        device_powers = {}
        for name, each in self._devices.items():
            before_kw = problem.powers.get(name)
            start = each.initial_state(problem.levels, before_kw, given, problem.end_levels)
            device_powers[name] = each.device.add_to(program, start)
        net_kw = given["load"] - given["pv"]
        lowest_kw, highest_kw = self._grid_bounds(given, device_powers)
        grid_kw = program.variable(lowest_kw, highest_kw)
        program.equal(
            grid_kw, sum((f.power_kw for f in device_powers.values()), Expression.of(net_kw))
        )
        if program.elastic:
            self._add_soft_limits(grid_kw, lowest_kw, highest_kw)
        add_battery_rules(program, problem.home, device_powers, given)
        add_charger_rules(program, problem.home, device_powers, net_kw)

        min_kw = np.maximum(net_kw + sum(f.least_kw for f in device_powers.values()), lowest_kw)
        max_kw = np.minimum(net_kw + sum(f.most_kw for f in device_powers.values()), highest_kw)
        bill = add_bill(program, problem.tariff, grid_kw, min_kw, max_kw)
        return ScenarioModel(grid_kw, device_powers, bill)

    def _grid_bounds(
        self, given: GivenPowers, device_powers: dict[str, DevicePower]
    ) -> tuple[Numbers, Numbers]:
        """The bounds on grid power, which are the connection limits.

        In an elastic program they widen, but only as far as the home would exceed them with its
        storage idle (and, for export, its PV curtailed as far as allowed).
        """
        lowest_kw, highest_kw = (
            -self._problem.home.export_limit_kw,
            self._problem.home.import_limit_kw,
        )
        if not self.program.elastic:
            return lowest_kw, highest_kw
        net_kw, pv = given["load"] - given["pv"], device_powers["pv"]
        idle_kw = net_kw + sum(np.clip(0.0, f.least_kw, f.most_kw) for f in device_powers.values())
        curtailed_kw = idle_kw + pv.most_kw - pv.least_kw
        idle_kw += np.maximum(given["pv"] - self._problem.home.inverter_kw, 0) - pv.least_kw
        return np.minimum(curtailed_kw, lowest_kw), np.maximum(idle_kw, highest_kw)

    def _add_soft_limits(
        self, grid_kw: Expression, lowest_kw: Numbers, highest_kw: Numbers
    ) -> None:
        home, program = self._problem.home, self.program
        remedy = "" if home.curtail else " Set curtail = true to let it spill PV."
        for key, limit_kw, flow_kw, max_kw, advice in (
            ("import_limit_kw", home.import_limit_kw, grid_kw, highest_kw, ""),
            ("export_limit_kw", home.export_limit_kw, -grid_kw, -lowest_kw, remedy),
        ):
            if np.any(max_kw > limit_kw):
                warning = f"it passes {key} {limit_kw:g} by up to {{most:.3g}} kW {{when}}.{advice}"
                excess = program.slack(SlackPriority.CONTRACT, warning, max_kw - limit_kw)
                program.at_most(flow_kw - excess, limit_kw)
