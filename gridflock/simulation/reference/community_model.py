"""The community's objective in cvxpy, and the network's limits."""

from math import inf

import cvxpy as cp
import numpy as np

from gridflock.series.time_grid import Array
from gridflock.simulation.day_ahead import DayAheadProblem
from gridflock.simulation.reference.day_limits import transformer_bounds
from gridflock.simulation.reference.feeder_model import FeederModel
from gridflock.simulation.reference.solving import minimise, value

LIMIT_TOLERANCE_KW = 1e-3
"""Added to the smallest excess over the transformer's limits, to cover the solver's error."""
LIMIT_TOLERANCE = 1e-3
"""The same for the feeder's limits, in volts or in percent of a rating."""


class CommunityModel:
    """The objective and the constraints on the homes' total power.

    `total_kw` has a row for each scenario. Give `bid_kw` if the bid is already made. Only `solve`
    keeps the limits of `feeder`.
    """

    def __init__(
        self,
        day: DayAheadProblem,
        total_kw: cp.Expression,
        wear_cost: cp.Expression,
        bid_kw: Array | None,
        feeder: FeederModel | None = None,
    ) -> None:
        self._feeder, self._bounds = feeder, transformer_bounds(day)
        self._damping: cp.Expression = cp.Constant(0)
        self._day, self._wear_cost, self._fixed_bid_kw = day, wear_cost, bid_kw
        self._market = day.coordinator.objective == "market"
        # A variable of its own keeps the square sparse: otherwise it couples every two homes.
        self._total = cp.Variable(total_kw.shape)
        self._balance = self._total == total_kw
        self._flatness = cp.sum_squares(self._total) * day.grid.hours / total_kw.shape[0]
        self._objective: cp.Expression = self._flatness
        self._bid: cp.Expression = self._total[total_kw.shape[0] // 2]

    def solve(self, constraints: list[cp.Constraint], homes_cost: cp.Expression) -> bool:
        """Solve, and return whether the homes' `constraints` are feasible.

        If the network's limits cannot hold, they are relaxed as little as possible.
        """
        passes, self._damping = 0, cp.Constant(0)
        while self._solve_or_relax(constraints, homes_cost):
            if not (self._feeder and self._feeder.refine(passes)):
                return True
            passes += 1
            self._damping = self._feeder.damping(passes)
        return False

    def _solve_or_relax(self, constraints: list[cp.Constraint], homes_cost: cp.Expression) -> bool:
        if self._solve(constraints + self._feeder_rules(0.0), homes_cost, None):
            return True
        excess = cp.Variable(self._total.shape, nonneg=True)
        limits, squares = self._within_limits(self._total, excess), cp.sum_squares(excess)
        feeder_excess = None
        if self._feeder and self._feeder.rules:
            feeder_excess = cp.Variable(self._feeder.rules, nonneg=True)
            limits += self._feeder_rules(feeder_excess)
            squares += cp.sum_squares(feeder_excess)
        if not limits or not self._minimise(squares, [*constraints, self._balance, *limits]):
            return False
        if feeder_excess is not None:
            constraints = constraints + self._feeder_rules(value(feeder_excess) + LIMIT_TOLERANCE)
        return self._solve(constraints, homes_cost, value(excess) + LIMIT_TOLERANCE_KW)

    def _minimise(self, objective: cp.Expression, constraints: list[cp.Constraint]) -> bool:
        if self._feeder:
            # With hundreds of rules, Clarabel's own choice of factorisation is six times slower.
            return minimise(objective, constraints, direct_solve_method="qdldl")
        return minimise(objective, constraints)

    def _feeder_rules(self, excess: cp.Expression | Array | float) -> list[cp.Constraint]:
        return self._feeder.constraints(excess) if self._feeder else []

    def _solve(
        self, constraints: list[cp.Constraint], homes_cost: cp.Expression, excess_kw: Array | None
    ) -> bool:
        if self._market:
            cost, extra = self.market_model(excess_kw)
            return self._minimise(cost + self._damping, constraints + extra)
        if self._day.coordinator.objective != "limits":
            homes_cost = homes_cost + self._flatness
        return self._minimise(
            homes_cost + self._damping, constraints + self.grid_constraints(excess_kw)
        )

    def grid_constraints(self, excess_kw: Array | None = None) -> list[cp.Constraint]:
        """The total is the sum of the homes, and exceeds the limits by at most `excess_kw`."""
        limits = self._within_limits(self._total, 0.0 if excess_kw is None else excess_kw)
        return [self._balance, *limits]

    def market_model(
        self, excess_kw: Array | None = None
    ) -> tuple[cp.Expression, list[cp.Constraint]]:
        """The expected cost, and the constraints on the total and the bid."""
        constraints = self.grid_constraints(excess_kw)
        if self._fixed_bid_kw is not None:
            self._bid = cp.Constant(self._fixed_bid_kw)
        elif self._total.shape[0] == 1 and excess_kw is None:
            self._bid = self._total[0]
        else:
            self._bid = cp.Variable(self._day.grid.steps)
            constraints += self._within_limits(self._bid, 0.0)
        self._objective = self._market_cost(self._bid) + self._wear_cost
        return self._objective, constraints

    def _within_limits(
        self, power: cp.Expression, excess: cp.Expression | Array | float
    ) -> list[cp.Constraint]:
        constraints: list[cp.Constraint] = []
        for flow, by_step in zip((power, -power), self._bounds, strict=True):
            limit_kw = np.broadcast_to(by_step, power.shape)
            if (limited := limit_kw < inf).any():
                constraints.append((flow - excess)[limited] <= limit_kw[limited])
        return constraints

    def _market_cost(self, bid: cp.Expression) -> cp.Expression:
        prices, market = self._day.prices, self._day.market
        if prices is None or market is None:
            raise ValueError("A day on the market needs its market settings and its prices.")
        scenarios = self._total.shape[0]
        missing = self._total - cp.vstack([bid] * scenarios)
        imbalance = missing @ prices.surplus + cp.pos(missing) @ (prices.shortfall - prices.surplus)
        rate: cp.Expression = prices.energy @ bid + cp.sum(imbalance) / scenarios
        if market.strategy == "robust" and market.budgets.price:
            risks = cp.multiply(market.price_spread * np.abs(prices.energy), cp.abs(bid))
            # The sum of the `budget` largest risks, for a fractional budget too.
            threshold = cp.Variable(nonneg=True)
            rate = rate + market.budgets.price * threshold + cp.sum(cp.pos(risks - threshold))
        cost: cp.Expression = rate * self._day.grid.hours
        return cost

    @property
    def flatness(self) -> float:
        return float(value(self._flatness))

    @property
    def objective_value(self) -> float:
        """The flatness, or under `market` the expected cost."""
        return float(value(self._objective))

    @property
    def bid_kw(self) -> Array:
        if self._fixed_bid_kw is not None or not self._market:
            return value(self._bid)
        # At a price of zero every bid costs the same, so keep it among the scenarios' totals.
        total_kw, limits = value(self._total), self._bounds
        near_kw = np.clip(value(self._bid), total_kw.min(axis=0), total_kw.max(axis=0))
        return np.asarray(near_kw.clip(-limits.export_limit_kw, limits.import_limit_kw))
