"""No goal but the network's limits. Within them, the homes' own bills decide."""

from collections.abc import Sequence

import numpy as np

from gridflock.coordinator.objectives.objective import Objective, RoundStats
from gridflock.coordinator.settings import MarketSettings
from gridflock.protocol.messages import PlanTerms
from gridflock.series.time_grid import Array

_RHO_PER_HOUR = 0.05
"""The multiplier is money per kW here, so this suits prices of about 0.1 a kWh. Rho then adapts."""
_PRIMAL_TOLERANCE = 0.01


class LimitsOnly(Objective):
    """Zero, whatever the total.

    By its terms, the rounds start from the homes' own plans, and real time holds no total.
    """

    @property
    def terms(self) -> PlanTerms:
        return PlanTerms(limits_only=True)

    def start(self) -> tuple[Array, float]:
        return np.zeros(self.grid.steps), _RHO_PER_HOUR * self.grid.hours

    def value(self, total_kw: Array) -> float:
        return 0.0

    def nearest(self, aim_kw: Array, weight: float, low_kw: float, high_kw: float) -> Array:
        return np.asarray(aim_kw.clip(low_kw, high_kw))

    def settled(self, rounds: Sequence[RoundStats]) -> bool:
        return rounds[-1].round == 0 or rounds[-1].primal <= _PRIMAL_TOLERANCE

    def prefers(self, later: RoundStats, earlier: RoundStats) -> bool:
        # The coordinator cannot see the bills, but later rounds are nearer to the optimum.
        return True


def choose(market: MarketSettings | None) -> type[Objective]:
    return LimitsOnly
