"""Battery wear by rainflow counting, exact in reported costs, and approximate in the LP.

The cost of a cycle follows Correa-Florez et al. (2018), "Stochastic operation of home energy
management systems including battery cycling".
"""

from typing import Annotated

import numpy as np
import rainflow
from pydantic import Field

from gridflock.agents.planning.expression import Expression
from gridflock.agents.planning.program import Program
from gridflock.config.settings import NonNegative, Positive, Settings
from gridflock.series.time_grid import Array

KNOTS = 8


def cycles_in(levels: Array) -> list[tuple[float, float]]:
    """The depth and the count (a half or a whole) of each cycle in a path."""
    # The last level is repeated because the package finds no cycle in a path of two points.
    path = [*levels.tolist(), float(levels[-1])]
    return [(cycle[0], cycle[2]) for cycle in rainflow.extract_cycles(path) if cycle[0] > 0]


class Wear(Settings):
    """The cost of a battery's ageing. A cycle uses `depth ** exponent / cycles` of its life."""

    price_per_kwh: NonNegative
    cycles: Positive = 5135.7
    """The battery's life in cycles of full depth."""
    exponent: Annotated[Positive, Field(ge=1, le=10)] = 1.759

    def life_used(self, levels: Array) -> float:
        """The share of the battery's life that a path of levels uses."""
        used = sum(count * depth**self.exponent for depth, count in cycles_in(levels))
        return float(used) / self.cycles

    def add_to(
        self, program: Program, level: Expression, initial: float, span: float
    ) -> Expression:
        """An upper estimate of `life_used`, for a path that moves within `span`.

        `depth ** exponent` is a sum of hinges `max(depth - knot, 0)`. The rainflow sum of one
        hinge is half the minimum total variation of a path within knot / 2 of the level.
        """
        knots = span * (np.arange(KNOTS + 1) / KNOTS) ** 1.5
        slopes = np.diff(knots**self.exponent) / np.diff(knots)
        life_used = Expression.of(np.zeros(1))
        for knot, weight in zip(knots, np.diff(slopes, prepend=0), strict=False):
            move = level - level.previous(initial)
            if knot > 0:
                offset = program.variable(-knot / 2, knot / 2, len(level) + 1)
                move += offset[1:] - offset[:-1]
            rise = program.variable(0, np.inf)
            program.at_least(rise, move)
            life_used += (rise - move / 2).sum() * (weight / self.cycles)
        return life_used
