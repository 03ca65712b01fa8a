"""The swarms' thermal subproblem: the cheapest heating and bid around given battery powers."""

import cvxpy as cp
import highspy
import numpy as np
from numpy.typing import NDArray

from gridflock.series.time_grid import Array
from gridflock.simulation.day_ahead import DayAhead
from gridflock.simulation.reference.community_model import CommunityModel
from gridflock.simulation.reference.homes_model import HomesModel, require_known_devices
from gridflock.simulation.reference.solution import JudgedPlan, judge
from gridflock.simulation.reference.solving import NoOptimum, minimise, value
from gridflock.simulation.reference.storage_model import sum_into


class _HomesWithGivenBatteries(HomesModel):
    """Where the given power would break a limit on the grid, `refused_kw` makes up the rest."""

    def _add_batteries(self) -> tuple[cp.Expression, cp.Expression]:
        owned = {row: p.home.battery for row, p in enumerate(self._meters) if p.home.battery}
        shape = len(owned), self.grid.steps
        self.given_kw = cp.Variable(shape)
        more, less = cp.Variable(shape, nonneg=True), cp.Variable(shape, nonneg=True)
        place = cp.Constant(sum_into(list(owned), len(self._meters)))
        self.refused_kw, self.all_refused_kw = place @ (less - more), cp.sum(more + less)
        self.battery_kw = place @ self.given_kw - self.refused_kw
        most_kw = max(max(b.most_charge_kw, b.most_discharge_kw) for b in owned.values())
        self._add(self.battery_kw, -most_kw, most_kw)
        return cp.pos(-self.battery_kw), cp.Constant(np.zeros(len(self._meters)))


class ThermalProgram:
    """Built once. Each particle only moves bounds, so the simplex starts from its last basis.

    A `battery_kw` has the axes (scenario, battery, step).
    """

    def __init__(self, day: DayAhead) -> None:
        for name, problem in day.homes.items():
            require_known_devices(problem, name)
        self._day = day
        self._homes = homes = _HomesWithGivenBatteries(list(day.homes.values()))
        self._community = CommunityModel(day, homes.total_kw, cp.Constant(0), None)
        if day.coordinator.objective == "market" and day.prices:
            cost, rules = self._community.market_model()
            prices = [day.prices.shortfall, day.prices.surplus]
        else:
            cost, rules = cp.sum(homes.cost), self._community.transformer()
            prices = [price for p in day.homes.values() for price in (p.tariff.buy, p.tariff.sell)]
        self.penalty_per_kw = 100 * float(np.abs(prices).max()) * day.grid.hours or 1.0
        """The papers' β, which they leave open: far more than breaking a limit can earn."""
        self._cost = cost + self.penalty_per_kw * homes.all_refused_kw
        self._rules = homes.rules + rules
        program = cp.Problem(cp.Minimize(self._cost), self._rules)
        self._highs, self._columns = _load(program, homes.given_kw)

    def cost(self, battery_kw: Array) -> float:
        given_kw = self._rows(battery_kw).ravel(order="F")
        self._highs.changeColsBounds(len(given_kw), self._columns, given_kw, given_kw)
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise self._impossible()
        return float(self._highs.getObjectiveValue())

    def plan(self, battery_kw: Array) -> JudgedPlan:
        homes, day = self._homes, self._day
        given = homes.given_kw == self._rows(battery_kw)
        if not minimise(self._cost, [*self._rules, given], cp.HIGHS):
            raise self._impossible()
        grid_kw = value(homes.grid_kw + homes.refused_kw).reshape(homes.shape)
        power_kw = value(homes.battery_kw + homes.refused_kw).reshape(homes.shape)
        return judge(
            day,
            dict(zip(day.homes, grid_kw, strict=True)),
            dict(zip(day.homes, power_kw, strict=True)),
            self._community.bid_kw if len(battery_kw) > 1 else None,
        )

    def _rows(self, battery_kw: Array) -> Array:
        return battery_kw.swapaxes(0, 1).reshape(self._homes.given_kw.shape)

    def _impossible(self) -> NoOptimum:
        return NoOptimum(f"The homes' limits cannot all hold on {self._day.grid.day}.")


def _load(problem: cp.Problem, variable: cp.Variable) -> tuple[highspy.Highs, NDArray[np.int64]]:
    """HiGHS with the linear program in it, and the variable's columns in Fortran order."""
    data, _, inverse = problem.get_problem_data(cp.HIGHS, canon_backend=cp.SCIPY_CANON_BACKEND)
    matrix, at_most = data["A"].tocsr(), data["b"]
    rows, columns = matrix.shape
    at_least = np.where(np.arange(rows) < data["dims"].zero, at_most, -np.inf)
    lower, upper = (
        np.full(columns, open_end) if data[key] is None else data[key]
        for key, open_end in (("lower_bounds", -np.inf), ("upper_bounds", np.inf))
    )
    highs = highspy.Highs()
    highs.silent()
    # Devex pricing needs a fifth fewer pivots here than the default.
    highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
    highs.addVars(columns, lower, upper)
    highs.changeColsCost(columns, np.arange(columns), data["c"])
    highs.changeObjectiveOffset(float(inverse[-1][cp.settings.OFFSET]))
    highs.addRows(rows, at_least, at_most, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    return highs, data[cp.settings.PARAM_PROB].var_id_to_col[variable.id] + np.arange(variable.size)
