"""Flatten the feeder: minimise the sum of P² dt, which also minimises the loss in its cables."""

from collections.abc import Sequence

import numpy as np

from gridflock.coordinator.objectives.objective import Objective, RoundStats
from gridflock.coordinator.settings import MarketSettings
from gridflock.series.time_grid import Array

_VALUE_FLOOR = 1e-3
"""A floor under the value that a round's gain is compared with.

It is a share of round 0's value, or of 1 kW²h if that is more. Without it, the rounds would never
settle on a total that can reach zero.
"""


class Flatten(Objective):
    """The feeder's flatness, in kW²h."""

    def value(self, total_kw: Array) -> float:
        return float((total_kw**2).sum(axis=1).mean()) * self.grid.hours

    def nearest(self, aim_kw: Array, weight: float, low_kw: float, high_kw: float) -> Array:
        return np.asarray((aim_kw * weight / (2 * self.grid.hours + weight)).clip(low_kw, high_kw))

    def settled(self, rounds: Sequence[RoundStats]) -> bool:
        # The plans settle long before the residuals do, so the test is on the gain.
        min_rounds, min_gain = (2, 0.01) if self.settings.stop == "paper" else (4, 0.003)
        if rounds[-1].round < min_rounds:
            return False
        before, after = rounds[-2].value, rounds[-1].value
        floor = _VALUE_FLOOR * max(rounds[0].value, 1.0)
        return abs(before - after) <= min_gain * max(before, floor)


def choose(market: MarketSettings | None) -> type[Objective]:
    return Flatten
