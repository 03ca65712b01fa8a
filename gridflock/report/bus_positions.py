"""Where to draw each bus: at its coordinates, or else in a diagram of the tree."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from gridflock.series.time_grid import Array

WIDTH = 1000
"""Positions run from 0 to at most this, rightwards and downwards."""
_MAX_ROW_HEIGHT = 60
_MAX_DIAGRAM_HEIGHT = 800
_GAP = 8
"""The space in a diagram between two lines in one row."""

Indices = NDArray[np.intp]


class BusTree(NamedTuple):
    """The buses from the source outwards, and the next bus towards the source from each."""

    order: Indices
    parents: Indices

    @classmethod
    def of(cls, buses: int, ends: Indices, source: int) -> "BusTree":
        """`ends` has a row with the two buses of each branch."""
        rows, columns = ends.T.astype(np.int32)
        graph = csr_array((np.ones(len(ends)), (rows, columns)), shape=(buses, buses))
        order, parents = breadth_first_order(graph, source, directed=False)
        parents[source] = source
        return cls(order.astype(np.intp), parents.astype(np.intp))


def on_map(tree: BusTree, coordinates: Array) -> Array | None:
    """Positions to scale, with y upwards. None unless most buses have distinct coordinates.

    A bus without coordinates is put on a neighbour.
    """
    known = np.asarray(np.isfinite(coordinates).all(axis=1))
    if 2 * known.sum() < len(known) or not np.ptp(coordinates[known], axis=0).any():
        return None
    points = coordinates.copy()
    for bus in tree.order[1:]:
        if known[tree.parents[bus]] and not known[bus]:
            points[bus], known[bus] = points[tree.parents[bus]], True
    for bus in tree.order[::-1]:
        if known[bus] and not known[tree.parents[bus]]:
            points[tree.parents[bus]], known[tree.parents[bus]] = points[bus], True
    for bus in tree.order[~known[tree.order]]:
        points[bus] = points[tree.parents[bus]]
    # Within so small a span they are degrees, and a degree of longitude is the shorter one.
    if np.ptp(points, axis=0).max() < 0.5 and (np.abs(points) <= (180, 85)).all():
        points[:, 0] *= np.cos(np.radians(points[:, 1].mean()))
    points[:, 1] *= -1
    return np.asarray((points - points.min(axis=0)) * WIDTH / np.ptp(points, axis=0).max())


def in_diagram(tree: BusTree, lengths: Array) -> Array:
    """Positions with the distance from the source rightwards, in which no lines of a tree cross.

    `lengths` has each bus's distance from its parent. The longest way on from a bus continues its
    row. Each other way takes the nearest row that is free over its length: on either side of the
    trunk, and on the outer side of any other way.
    """
    x, rows = np.zeros(len(lengths)), np.zeros(len(lengths), int)
    for bus in tree.order[1:]:
        x[bus] = x[tree.parents[bus]] + lengths[bus]
    x *= WIDTH / (x.max() or 1)
    reach = x.copy()
    children: list[list[int]] = [[] for _ in x]
    for bus in tree.order[:0:-1]:
        reach[tree.parents[bus]] = max(reach[tree.parents[bus]], reach[bus])
        children[tree.parents[bus]].append(bus)

    outermost = {side: np.zeros(WIDTH + _GAP + 1, int) for side in (1, -1)}
    # The last is taken first, so the ways that leave furthest out lie nearest to their parent.
    waiting = [tree.order[0]]
    while waiting:
        way = [waiting.pop()]
        while onward := sorted(children[way[-1]], key=lambda child: -reach[child]):
            way.append(onward[0])
            waiting += onward[1:]
        if (parent := tree.parents[way[0]]) != way[0]:
            span = slice(int(x[parent]), int(x[way[-1]]) + _GAP)
            sides = [np.sign(rows[parent])] if rows[parent] else [1, -1]
            taken, side = min((outermost[side][span].max(), side) for side in sides)
            outermost[side][span], rows[way] = taken + 1, side * (taken + 1)
    row_height = min(_MAX_ROW_HEIGHT, _MAX_DIAGRAM_HEIGHT / (np.ptp(rows) or 1))
    return np.column_stack([x, (rows - rows.min()) * row_height])
