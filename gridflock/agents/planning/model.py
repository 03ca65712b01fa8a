"""A home's devices, connection and tariff as one program, with a copy for each scenario."""

from dataclasses import dataclass
from math import inf

import numpy as np

from gridflock.agents.devices.device import Flow, Start
from gridflock.agents.planning.expression import Expression
from gridflock.agents.planning.problem import Conditions, Problem
from gridflock.agents.planning.program import Firmness, Program
from gridflock.series.grid import Array

NOTICEABLE = 1e-4
"""A limit that gives way by less than this has held, as far as a solver can tell."""


@dataclass(frozen=True)
class Branch:
    """One scenario's part of the program."""

    grid_kw: Expression
    flows: dict[str, Flow]
    bill: Expression


class Model:
    def __init__(self, problem: Problem, *, elastic: bool) -> None:
        self.problem = problem
        self.program = Program(problem.grid, elastic)
        self.branches = [self._branch(given) for given in problem.scenarios]
        flows = [flow for branch in self.branches for flow in branch.flows.values()]
        nothing, weight = Expression.of(np.zeros(1)), 1 / len(self.branches)
        self.wear = sum((f.wear_cost for f in flows if f.wear_cost is not None), nothing) * weight
        self.cost = sum((branch.bill for branch in self.branches), nothing) * weight + self.wear
        self.grid_columns = np.concatenate([branch.grid_kw.columns for branch in self.branches])
        self.has_choice = any(np.any(flow.most_kw > flow.least_kw) for flow in flows)

    def _branch(self, given: Conditions) -> Branch:
        problem, program = self.problem, self.program
        nothing = np.zeros(problem.grid.steps)
        flows = {
            name: device.add_to(
                program,
                Start(
                    name, problem.levels[name], problem.powers.get(name), given.get(name, nothing)
                ),
            )
            for name, device in problem.home.equipment.items()
        }
        net_kw = given["load"] - given["pv"]
        grid_kw = program.variable(-inf, inf)
        program.equal(grid_kw, sum((f.power_kw for f in flows.values()), Expression.of(net_kw)))

        idle_kw = net_kw + sum(np.clip(0.0, f.least_kw, f.most_kw) for f in flows.values())
        self._add_contract(grid_kw, idle_kw)
        if "battery" in flows and problem.home.inverter_kw < inf:
            output_kw = given["pv"] - flows["pv"].power_kw - flows["battery"].power_kw
            program.at_most(output_kw, problem.home.inverter_kw)

        least_kw = net_kw + sum(flow.least_kw for flow in flows.values())
        most_kw = net_kw + sum(flow.most_kw for flow in flows.values())
        return Branch(grid_kw, flows, self._bill(grid_kw, least_kw, most_kw))

    def _add_contract(self, grid_kw: Expression, idle_kw: Array) -> None:
        """A limit may give way only as far as the home breaks it with every device idle."""
        home, program = self.problem.home, self.program
        remedy = "" if home.curtail else " Set curtail = true to let it spill PV."
        for key, limit_kw, sign, advice in (
            ("import_limit_kw", home.import_limit_kw, 1.0, ""),
            ("export_limit_kw", home.export_limit_kw, -1.0, remedy),
        ):
            if limit_kw < inf:
                warning = f"it passes {key} {limit_kw:g} by up to {{most:.3g}} kW {{when}}.{advice}"
                unavoidable_kw = np.maximum(sign * idle_kw - limit_kw, 0)
                excess = program.slack(Firmness.CONTRACT, warning, unavoidable_kw)
                program.at_most(grid_kw * sign - excess, limit_kw)

    def _bill(self, grid_kw: Expression, least_kw: Array, most_kw: Array) -> Expression:
        program, tariff = self.program, self.problem.tariff
        rate = np.where(least_kw >= 0, tariff.buy, tariff.sell)
        bill = (grid_kw * rate).sum()
        # The bill has a kink only where the prices differ and the power can take either sign.
        premium = np.where((least_kw < 0) & (most_kw > 0), tariff.buy - tariff.sell, 0.0)
        if (dear := premium > 0).any():
            bought = program.variable(0, most_kw[dear], dear.sum())
            program.at_least(bought, grid_kw[dear])
            bill += (bought * premium[dear]).sum()
        if (cheap := premium < 0).any():
            bought = program.variable(0, most_kw[cheap], cheap.sum())
            sold = program.variable(0, -least_kw[cheap], cheap.sum())
            program.equal(bought - sold, grid_kw[cheap])
            program.never_both(bought, sold)
            program.at_most(bought / most_kw[cheap] - sold / least_kw[cheap], 1.0)
            bill += (bought * premium[cheap]).sum()
        return bill * program.grid.hours

    def warnings(self, x: Array) -> tuple[str, ...]:
        """What had to give way in a solution, in any of the scenarios."""
        worst: dict[str, Array] = {}
        for slack in self.program.slacks:
            amount = slack.amount.value(x)
            worst[slack.warning] = np.maximum(amount, worst.get(slack.warning, amount))
        grid = self.program.grid
        gave_way = [
            warning.format(
                most=amount.max(),
                energy=amount.sum() * grid.hours,
                when=grid.describe(amount > NOTICEABLE),
            )
            for warning, amount in worst.items()
            if amount.max() > NOTICEABLE
        ]
        return tuple(dict.fromkeys(self.program.warnings + gave_way))
