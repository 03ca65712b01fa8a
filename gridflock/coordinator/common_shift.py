"""Computes μ, the one shift that gives every home its reference in a control step."""

import numpy as np

from gridflock.series.time_grid import Array


def common_shift(
    low: Array, best: Array, high: Array, target_kw: float, *, paper: bool = False
) -> float:
    """The μ in kW for which `clip(best + μ, low, high)` sums to `target_kw`.

    If the target is out of reach, this is the smallest shift that gets as near as possible.
    With `paper`, the total's error is weighted equally with each home's shift, as in
    Rigo-Mariani and Debusschere (2024). That leaves an error of μ.
    """
    gap_kw = target_kw - float(best.sum())
    room = np.sort(np.append(high - best if gap_kw > 0 else best - low, 0.0))
    # At a shift of room[i], the first i + 1 homes are at their limits and the rest still move.
    moved_kw = np.cumsum(room) + room * np.arange(len(room) - 1, -1, -1) + (room if paper else 0)
    return float(np.sign(gap_kw) * np.interp(abs(gap_kw), moved_kw, room))
