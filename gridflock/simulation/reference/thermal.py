"""The swarms' thermal subproblem: the cheapest heating and bid for given battery powers."""

import cvxpy as cp
import highspy
import numpy as np
from numpy.typing import NDArray

from gridflock.series.time_grid import Array
from gridflock.simulation.day_ahead import DayAheadProblem
from gridflock.simulation.reference.community_model import CommunityModel
from gridflock.simulation.reference.homes_model import HomesModel
from gridflock.simulation.reference.paper_scope import require_paper_homes
from gridflock.simulation.reference.solution import JudgedPlan, judge
from gridflock.simulation.reference.solving import NoOptimum, minimise, value
from gridflock.simulation.reference.storage_model import sum_into


class _HomesWithGivenBatteries(HomesModel):
    """Homes whose battery power is an input. `slack_kw` is the part that would break a limit."""

    def _add_batteries(self) -> None:
        owned = {row: b for row, p in enumerate(self._meters) for b in p.home.batteries.values()}
        shape = len(owned), self.grid.steps
        self.given_kw = cp.Variable(shape)
        up, down = cp.Variable(shape, nonneg=True), cp.Variable(shape, nonneg=True)
        to_meters = cp.Constant(sum_into(list(owned), len(self._meters)))
        self.slack_kw, self.total_slack_kw = to_meters @ (down - up), cp.sum(up + down)
        self.battery_kw = to_meters @ self.given_kw - self.slack_kw
        max_kw = max(max(b.max_charge_kw, b.max_discharge_kw) for b in owned.values())
        self._battery_range_kw[0], self._battery_range_kw[1] = -max_kw, max_kw


class ThermalProgram:
    """The subproblem as a linear program, built once for all particles.

    A particle only changes bounds, so the simplex restarts from its last basis. `battery_kw` has
    the axes (scenario, battery, step).
    """

    def __init__(self, day: DayAheadProblem) -> None:
        require_paper_homes(day)
        self._day = day
        self._homes = homes = _HomesWithGivenBatteries(list(day.homes.values()))
        self._community = CommunityModel(day, homes.total_kw, cp.Constant(0), None)
        if day.coordinator.objective == "market" and day.prices:
            cost, constraints = self._community.market_model()
            prices = [day.prices.shortfall, day.prices.surplus]
        else:
            cost, constraints = cp.sum(homes.cost), self._community.grid_constraints()
            prices = [price for p in day.homes.values() for price in (p.tariff.buy, p.tariff.sell)]
        self.penalty_per_kw = 100 * float(np.abs(prices).max()) * day.grid.hours or 1.0
        """The papers' β, which they do not specify: far more than breaking a limit can earn."""
        self._cost = cost + self.penalty_per_kw * homes.total_slack_kw
        self._constraints = homes.constraints + constraints
        program = cp.Problem(cp.Minimize(self._cost), self._constraints)
        self._highs, self._columns = _to_highs(program, homes.given_kw)

    def cost(self, battery_kw: Array) -> float:
        """The lowest cost with these battery powers, without wear and with the slack's penalty."""
        given_kw = self._rows(battery_kw).ravel(order="F")
        self._highs.changeColsBounds(len(given_kw), self._columns, given_kw, given_kw)
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise self._infeasible_error()
        return float(self._highs.getObjectiveValue())

    def plan(self, battery_kw: Array) -> JudgedPlan:
        """The evaluated plan with these battery powers in full, even where they break a limit."""
        homes, day = self._homes, self._day
        given = homes.given_kw == self._rows(battery_kw)
        if not minimise(self._cost, [*self._constraints, given], cp.HIGHS):
            raise self._infeasible_error()
        grid_kw = value(homes.grid_kw + homes.slack_kw).reshape(homes.shape)
        power_kw = value(homes.battery_kw + homes.slack_kw).reshape(homes.shape)
        return judge(
            day,
            dict(zip(day.homes, grid_kw, strict=True)),
            dict(zip(day.homes, power_kw, strict=True)),
            self._community.bid_kw if len(battery_kw) > 1 else None,
        )

    def _rows(self, battery_kw: Array) -> Array:
        return battery_kw.swapaxes(0, 1).reshape(self._homes.given_kw.shape)

    def _infeasible_error(self) -> NoOptimum:
        return NoOptimum(f"The homes' limits cannot all hold on {self._day.grid.day}.")


def _to_highs(
    problem: cp.Problem, variable: cp.Variable
) -> tuple[highspy.Highs, NDArray[np.int64]]:
    """HiGHS with the linear program in it, and the variable's columns in Fortran order."""
    data, _, inverse = problem.get_problem_data(cp.HIGHS, canon_backend=cp.SCIPY_CANON_BACKEND)
    matrix, row_max = data["A"].tocsr(), data["b"]
    rows, columns = matrix.shape
    row_min = np.where(np.arange(rows) < data["dims"].zero, row_max, -np.inf)
    lower, upper = (
        np.full(columns, unbounded) if data[key] is None else data[key]
        for key, unbounded in (("lower_bounds", -np.inf), ("upper_bounds", np.inf))
    )
    highs = highspy.Highs()
    highs.silent()
    # Devex pricing needs a fifth fewer pivots here than the default.
    highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
    highs.addVars(columns, lower, upper)
    highs.changeColsCost(columns, np.arange(columns), data["c"])
    highs.changeObjectiveOffset(float(inverse[-1][cp.settings.OFFSET]))
    highs.addRows(rows, row_min, row_max, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    return highs, data[cp.settings.PARAM_PROB].var_id_to_col[variable.id] + np.arange(variable.size)
