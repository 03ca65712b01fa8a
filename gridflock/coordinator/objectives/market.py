"""Buy on the day-ahead market: on one forecast, over nine scenarios, or within budgets.

The stochastic and robust models are those of Correa-Florez, Michiorri and Kariniotakis.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gridflock.coordinator.objectives.objective import Objective, RoundStats
from gridflock.coordinator.prices import Prices
from gridflock.coordinator.settings import MarketSettings
from gridflock.protocol.messages import PlanTerms
from gridflock.series.time_grid import Array

_RHO_PER_PRICE = 0.1
_PRIMAL_TOLERANCE, _DUAL_TOLERANCE = 0.01, 0.01
_PRIMAL_TOLERANCE_AT_LIMIT = 0.003
"""At a limit, the primal residual is capacity left unused in the steps where it is worth most."""
_ORDINARY_VARIATION, _MIN_VARIATION = 1 / 3, 0.01
"""A price's standard deviation over its root mean square, on an ordinary day and at the least."""


@dataclass(frozen=True)
class DeterministicBid(Objective):
    """The cost of the total at the day-ahead price, on one forecast."""

    market: MarketSettings
    prices: Prices
    binding = True

    @property
    def terms(self) -> PlanTerms:
        return PlanTerms(market=True)

    @property
    def _rate(self) -> Array:
        """The cost of 1 kW for the length of each step."""
        return self.prices.energy * self.grid.hours

    def start(self) -> tuple[Array, float]:
        return self._rate, max(_RHO_PER_PRICE * float(np.abs(self._rate).mean()), 1e-5)

    @property
    def tolerances(self) -> tuple[float, float]:
        # The dual residual is relative to the price's level, but storage earns only from its
        # differences. If those are small, they alone would pass for convergence.
        level = float(np.sqrt((self._rate**2).mean()))
        variation = float(self._rate.std()) / level if level else _ORDINARY_VARIATION
        share = min(max(variation, _MIN_VARIATION) / _ORDINARY_VARIATION, 1.0)
        return _PRIMAL_TOLERANCE, _DUAL_TOLERANCE * share

    def value(self, total_kw: Array) -> float:
        return sum(self.costs(total_kw).values())

    def costs(self, total_kw: Array) -> dict[str, float]:
        bid_kw, hours = self.bid(total_kw), self.grid.hours
        return {
            "energy": self.prices.energy_cost(bid_kw, hours),
            "imbalance": self.prices.imbalance_cost(bid_kw, total_kw, hours),
        }

    def nearest(self, aim_kw: Array, weight: float, low_kw: float, high_kw: float) -> Array:
        return np.asarray((aim_kw - self._rate / weight).clip(low_kw, high_kw))

    def settled(self, rounds: Sequence[RoundStats]) -> bool:
        last, (primal, dual) = rounds[-1], self.tolerances
        if any(past.excess_kw for past in rounds[1:]):
            primal = _PRIMAL_TOLERANCE_AT_LIMIT
        return last.round > 1 and last.primal <= primal and last.dual <= dual

    def prefers(self, later: RoundStats, earlier: RoundStats) -> bool:
        # The value leaves out the homes' wear, so a cheaper round may be a worse one.
        return True


class StochasticBid(DeterministicBid):
    """The cost of one bid, plus its mean imbalance cost over nine scenarios."""

    @property
    def terms(self) -> PlanTerms:
        return PlanTerms(market=True, scenarios=9)

    def bid(self, total_kw: Array) -> Array:
        """The quantile of the totals at which one more kW bought saves what it costs."""
        prices, count = self.prices, len(total_kw)
        spread = prices.shortfall - prices.surplus
        share = np.full(self.grid.steps, 0.5)
        np.divide(prices.shortfall - prices.energy, spread, out=share, where=spread > 0)
        rank = np.minimum((share * count).astype(int), count - 1)
        return np.asarray(np.sort(total_kw, axis=0)[rank, np.arange(self.grid.steps)])

    def nearest(self, aim_kw: Array, weight: float, low_kw: float, high_kw: float) -> Array:
        shortfall, surplus = (
            p * self.grid.hours for p in (self.prices.shortfall, self.prices.surplus)
        )
        min_kw, max_kw = aim_kw - shortfall / weight, aim_kw - surplus / weight

        def slope(bid_kw: Array) -> Array:
            saved = (weight * (aim_kw - bid_kw)).clip(surplus, shortfall)
            return np.asarray(self._rate - saved.mean(axis=0))

        bid_kw = _bisect(slope, min_kw.min(axis=0), max_kw.max(axis=0)).clip(low_kw, high_kw)
        return np.asarray(np.clip(bid_kw, min_kw, max_kw).clip(low_kw, high_kw))


class RobustBid(DeterministicBid):
    """The cost of the total, plus the worst losses that the price budget allows."""

    @property
    def terms(self) -> PlanTerms:
        budgets = self.market.budgets
        return PlanTerms(market=True, net_margin=budgets.net_load, heat_margin=budgets.hot_water)

    @property
    def _risk(self) -> Array:
        """The most that a price deviation can cost for 1 kW in each step."""
        return np.asarray(self.market.price_spread * np.abs(self._rate))

    def costs(self, total_kw: Array) -> dict[str, float]:
        losses = np.sort(self._risk * np.abs(self.bid(total_kw)))[::-1]
        counted = (self.market.budgets.price - np.arange(len(losses))).clip(0, 1)
        return super().costs(total_kw) | {"protection": float(losses @ counted)}

    def nearest(self, aim_kw: Array, weight: float, low_kw: float, high_kw: float) -> Array:
        # The sum of the largest losses is the minimum over θ of budget·θ + Σ max(loss - θ, 0).
        free_kw, risk = aim_kw - self._rate / weight, np.maximum(self._risk, 1e-12)
        size_kw, limit_kw = np.abs(free_kw), np.where(free_kw > 0, high_kw, -low_kw)

        def slope(theta: Array) -> Array:
            exposed = (weight * (size_kw - theta / risk) / risk).clip(0, 1)
            return np.asarray(self.market.budgets.price - exposed[limit_kw > theta / risk].sum())

        theta = _bisect(slope, np.zeros(()), (risk * size_kw).max())
        kept_kw = np.minimum(np.maximum(theta / risk, size_kw - risk / weight), size_kw)
        return np.asarray((np.sign(free_kw) * kept_kw).clip(low_kw, high_kw))


def _bisect(increasing: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """The root of an increasing function between `low` and `high`, for every element at once."""
    for _ in range(60):
        middle = (low + high) / 2
        below = increasing(middle) < 0
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return high


def choose(market: MarketSettings) -> type[Objective]:
    strategies = {
        "deterministic": DeterministicBid,
        "stochastic": StochasticBid,
        "robust": RobustBid,
    }
    return strategies[market.strategy]
