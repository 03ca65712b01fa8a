"""The second real-time step: one number that gives every home its reference."""

import numpy as np

from gridflock.series.time_grid import Array


def common_shift(
    low: Array, best: Array, high: Array, target_kw: float, *, paper: bool = False
) -> float:
    """The μ for which `clip(best + μ, low, high)` sums to the target, or the least that gets near.

    The two-stage paper instead weighs the total's error equally with each home's shift, which
    leaves an error of μ.
    """
    gap_kw = target_kw - float(best.sum())
    room = np.sort(np.append(high - best if gap_kw > 0 else best - low, 0.0))
    # At a shift of room[i], the first i + 1 homes are at their ends and the rest still move.
    moved_kw = np.cumsum(room) + room * np.arange(len(room) - 1, -1, -1) + (room if paper else 0)
    return float(np.sign(gap_kw) * np.interp(abs(gap_kw), moved_kw, room))
