"""The central model's only non-convex rule: of two flows, at most one is above zero."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from gridflock.series.time_grid import Array


class EitherOr(NamedTuple):
    """Two flows, of which only one may run in each step where `applies` is true."""

    first: cp.Expression
    second: cp.Expression
    max_first: Array
    max_second: Array
    applies: NDArray[np.bool_]
    name: str = ""
    """The same in every model that has the pair."""
    signed: bool = False
    """Whether the flows may be negative. One that does not run is then at most zero."""

    def relaxed(self, where: NDArray[np.bool_]) -> list[cp.Constraint]:
        """The convex hull in some steps. It is the rule itself where either maximum is zero."""
        if not where.any():
            return []
        constraints: list[cp.Constraint] = [
            self.first[where] <= self.max_first[where],
            self.second[where] <= self.max_second[where],
        ]
        if (both := where & self.applies).any():
            shares = (
                self.first[both] / self.max_first[both],
                self.second[both] / self.max_second[both],
            )
            constraints.append(shares[0] + shares[1] <= 1)
        return constraints
