"""What every objective must say: its value, and a proximal step on the community's total power.

Totals have a row for each scenario and a column for each step.
"""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gridflock.coordinator.prices import Prices
from gridflock.coordinator.settings import CoordinatorSettings, MarketSettings
from gridflock.protocol.codec import FrozenModel
from gridflock.protocol.messages import PlanTerms
from gridflock.series.time_grid import Array, TimeGrid


class RoundStats(FrozenModel):
    """Where one round left the community."""

    round: int
    value: float
    excess_kw: float
    """The most by which the total breaks a limit of the transformer."""
    primal: float
    dual: float
    """ADMM's residuals, as shares of the total's and the multiplier's size."""
    rho: float
    answered: int
    stragglers: int


@dataclass(frozen=True)
class Objective(ABC):
    grid: TimeGrid
    settings: CoordinatorSettings
    market: MarketSettings | None
    prices: Prices | None

    binding: ClassVar[bool] = False
    """Whether the bid stands, whoever joins later. Otherwise it is the sum of the plans."""

    @property
    def terms(self) -> PlanTerms:
        return PlanTerms()

    def start(self) -> tuple[Array, float]:
        """The first multiplier in each step, and rho."""
        return np.zeros(self.grid.steps), 1.0

    @abstractmethod
    def value(self, total_kw: Array) -> float: ...

    @abstractmethod
    def nearest(self, aim_kw: Array, weight: float, low_kw: float, high_kw: float) -> Array:
        """The total within the limits that has the least `value + weight/2 |total - aim|²`.

        The square is a mean over the scenarios.
        """

    @abstractmethod
    def settled(self, rounds: Sequence[RoundStats]) -> bool:
        """Whether further rounds would gain too little."""

    def prefers(self, later: RoundStats, earlier: RoundStats) -> bool:
        return later.value < earlier.value

    def bid(self, total_kw: Array) -> Array:
        """What the community commits to."""
        return np.asarray(total_kw[len(total_kw) // 2])

    def costs(self, total_kw: Array) -> dict[str, float]:
        """The money that the community expects to pay, by what it is for."""
        return {}


def objective_for(
    grid: TimeGrid,
    settings: CoordinatorSettings,
    market: MarketSettings | None,
    prices: Prices | None,
) -> Objective:
    module = importlib.import_module(f"{__package__}.{settings.objective}")
    found: Objective = module.choose(market)(grid, settings, market, prices)
    return found
