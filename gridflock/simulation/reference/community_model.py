"""The community's objective in cvxpy, flatness or market cost, and the transformer's limits."""

from math import inf

import cvxpy as cp
import numpy as np

from gridflock.series.time_grid import Array
from gridflock.simulation.day_ahead import DayAheadProblem
from gridflock.simulation.reference.solving import minimise, value

LIMIT_TOLERANCE_KW = 1e-3
"""Added to the smallest excess over the transformer's limits, to cover the solver's error."""


class CommunityModel:
    """The objective and the constraints on the homes' total power.

    `total_kw` has a row for each scenario. Give `bid_kw` if the bid is already made.
    """

    def __init__(
        self,
        day: DayAheadProblem,
        total_kw: cp.Expression,
        wear_cost: cp.Expression,
        bid_kw: Array | None,
    ) -> None:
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

        If the transformer's limits cannot hold, they are relaxed as little as possible.
        """
        if self._solve(constraints, homes_cost, None):
            return True
        excess = cp.Variable(self._total.shape, nonneg=True)
        limits = self._within_limits(self._total, excess)
        if not limits or not minimise(
            cp.sum_squares(excess), [*constraints, self._balance, *limits]
        ):
            return False
        return self._solve(constraints, homes_cost, value(excess) + LIMIT_TOLERANCE_KW)

    def _solve(
        self, constraints: list[cp.Constraint], homes_cost: cp.Expression, excess_kw: Array | None
    ) -> bool:
        if not self._market:
            return minimise(
                homes_cost + self._flatness, constraints + self.grid_constraints(excess_kw)
            )
        cost, extra = self.market_model(excess_kw)
        return minimise(cost, constraints + extra)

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
        limits = self._day.coordinator
        sides = (power, limits.import_limit_kw), (-power, limits.export_limit_kw)
        return [flow <= limit_kw + excess for flow, limit_kw in sides if limit_kw < inf]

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
        total_kw, limits = value(self._total), self._day.coordinator
        near_kw = np.clip(value(self._bid), total_kw.min(axis=0), total_kw.max(axis=0))
        return np.clip(near_kw, -limits.export_limit_kw, limits.import_limit_kw)
