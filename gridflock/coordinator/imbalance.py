"""What re-plans minimise once a bid stands."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from gridflock.coordinator.objectives.objective import Objective, RoundStats
from gridflock.coordinator.prices import Prices
from gridflock.protocol.messages import PlanTerms
from gridflock.series.time_grid import Array, TimeGrid

_RHO_PER_PRICE = 0.1


@dataclass(frozen=True)
class Imbalance(Objective):
    """The cost of the total's difference from the bid.

    Steps that have no bid yet can still be bought, at the day-ahead price of a day earlier.
    """

    prices: Prices
    bid_kw: Array
    binding = True

    @classmethod
    def over(cls, grid: TimeGrid, days: Sequence[tuple[Objective, Array]]) -> Self:
        """From the objective and the bid of each day that has one, in order."""
        rows, starts = np.zeros((4, grid.steps)), grid.edges[:-1]
        for objective, bid_kw in days:
            prices, day = objective.prices, objective.grid
            assert prices is not None
            each = bid_kw, prices.energy, prices.shortfall, prices.surplus
            moved = np.array([day.repeated_on(values, grid) for values in each])
            moved[2:, starts >= day.end] = moved[1, starts >= day.end]
            first = 0 if objective is days[0][0] else grid.index(day.start)
            rows[:, first:] = moved[:, first:]
        bid_kw, energy, shortfall, surplus = rows
        settings, market = days[0][0].settings, days[0][0].market
        return cls(grid, settings, market, Prices(energy, shortfall, surplus), bid_kw)

    @property
    def terms(self) -> PlanTerms:
        return PlanTerms(market=True)

    def start(self) -> tuple[Array, float]:
        rate = self.prices.energy * self.grid.hours
        return rate, max(_RHO_PER_PRICE * float(np.abs(rate).mean()), 1e-5)

    def value(self, total_kw: Array) -> float:
        return self.prices.imbalance_cost(self.bid_kw, total_kw, self.grid.hours)

    def nearest(self, aim_kw: Array, weight: float, low_kw: float, high_kw: float) -> Array:
        min_kw = aim_kw - self.prices.shortfall * self.grid.hours / weight
        max_kw = aim_kw - self.prices.surplus * self.grid.hours / weight
        return np.asarray(np.clip(self.bid_kw, min_kw, max_kw).clip(low_kw, high_kw))

    def settled(self, rounds: Sequence[RoundStats]) -> bool:
        return rounds[-1].primal < 0.01
