"""A power limit that changes in steps, such as a network operator's orders."""

from dataclasses import dataclass
from math import inf
from typing import Self

import numpy as np

from gridflock.series.time_grid import Array, TimeGrid


@dataclass(frozen=True, eq=False)
class LimitSchedule:
    """Each limit holds from its start to the next, and the last for ever. `inf` is no limit."""

    starts: Array
    """Ascending, from minus infinity."""
    kw: Array

    @classmethod
    def constant(cls, kw: float) -> Self:
        return cls(np.array([-inf]), np.array([kw], float))

    @classmethod
    def of_orders(cls, starts: Array, ends: Array, kw: Array) -> Self:
        """Where orders overlap the lowest counts, and outside them there is no limit.

        An order whose end is NaN holds until the next such order starts.
        """
        standing = np.isnan(ends)
        changes = np.append(np.unique(starts[standing]), inf)
        ends = ends.copy()
        ends[standing] = changes[np.searchsorted(changes, starts[standing], side="right")]
        edges = np.unique(np.concatenate([[-inf], starts, ends[ends < inf]]))
        lowest = np.full(len(edges), inf)
        first, stop = np.searchsorted(edges, starts), np.searchsorted(edges, ends)
        np.minimum.at(lowest, first, kw)
        for order in np.flatnonzero(stop > first + 1):
            part = lowest[first[order] : stop[order]]
            np.minimum(part, kw[order], out=part)
        differs = np.append(True, lowest[1:] != lowest[:-1])
        return cls(edges[differs], lowest[differs])

    def over(self, grid: TimeGrid) -> Array:
        """The lowest limit in each step. A mean would let a part of the step pass it."""
        edges = grid.edges
        first, stop = np.searchsorted(self.starts, [grid.start, grid.end])
        cuts = np.union1d(edges[:-1], self.starts[first:stop])
        pieces = self.kw[np.searchsorted(self.starts, cuts, side="right") - 1]
        return np.minimum.reduceat(pieces, np.searchsorted(cuts, edges[:-1]))

    def scaled(self, scale: float, offset: float) -> Self:
        """`kw * scale + offset`. Where there is no limit, there stays none."""
        kw, limited = self.kw.copy(), self.kw < inf
        kw[limited] = kw[limited] * scale + offset
        return type(self)(self.starts, kw)
