"""Turns timestamps into intervals: their lengths, and the gaps between them."""

from dataclasses import dataclass

import numpy as np

from gridflock.readers.table import Indices
from gridflock.readers.timestamps import DAY
from gridflock.series.time_grid import Array

HOUR = 3600
_MIN_RUN = 6
"""This many equal steps in a row are a change of resolution, not missing rows."""


@dataclass(frozen=True)
class Intervals:
    """Intervals from each edge to the next. Each belongs to a timestamp, or is a gap."""

    edges: Array
    stamp_index: Indices
    """For each interval, the index of its timestamp, or -1 for a gap."""
    step_seconds: float | None
    """The usual length; None for irregular samples."""


def snap_to_steps(instants: Array) -> Array:
    """Rounds a logger's timestamps, which come a few seconds early or late, to its step."""
    if len(instants) < 3 or not (instants % 60).any():
        return instants
    step = min(round(float(np.median(np.diff(np.unique(instants)).tolist() or 0)) / 60) * 60, 900)
    if not step:
        return instants
    rounded = np.round(instants / step) * step
    return rounded if np.abs(instants - rounded).max() <= step / 20 else instants


def usual_step(instants: Array) -> float | None:
    """The step of timestamps on a grid, even if rows are missing or the step changes; else None."""
    deltas = np.diff(instants)
    step = _mode(deltas)
    if step >= DAY - HOUR:
        return step
    whole = _whole_steps(deltas, step)
    if (~whole).sum() > max(len(deltas) / 4, min(len(deltas) / 2, 2)):
        return None
    finest = deltas[whole].min()
    on_grid = np.mean(deltas % finest == 0)
    return step if on_grid == 1 or (on_grid > 0.9 and finest >= 60) else None


def from_starts(instants: Array, *, is_energy: bool, on_change: bool) -> Intervals:
    """The intervals that begin at these sorted, distinct timestamps."""
    deltas, step = np.diff(instants), usual_step(instants)
    if on_change and not is_energy:
        return _with_gaps(instants[:-1], deltas, step if np.ptp(deltas) == 0 else None)
    if step is None or (step < 60 and np.ptp(deltas) > 0):
        usual = float(np.median(deltas))
        lengths = np.where(deltas > max(HOUR + usual, 3 * usual), usual, deltas)
        # The last power sample gets no interval, because its duration is unknown.
        if not is_energy:
            return _with_gaps(instants[:-1], lengths, None)
        return _with_gaps(instants, np.append(lengths, usual), None)
    whole = _whole_steps(deltas, step)
    latest = np.maximum.accumulate(np.where(whole, np.arange(len(deltas)), np.argmax(whole)))
    lengths = np.minimum(deltas, deltas[latest])
    return _with_gaps(instants, np.append(lengths, deltas[latest[-1]]), step)


def from_ends(instants: Array, *, is_energy: bool, on_change: bool) -> Intervals:
    """The intervals that end at these sorted, distinct timestamps."""
    mirrored = from_starts(-instants[::-1], is_energy=is_energy, on_change=on_change)
    stamp_index = np.where(mirrored.stamp_index < 0, -1, len(instants) - 1 - mirrored.stamp_index)
    return Intervals(-mirrored.edges[::-1], stamp_index[::-1], mirrored.step_seconds)


def from_lengths(instants: Array, lengths: Array) -> Intervals:
    """Intervals from their starts and lengths. A length may be off by a clock change."""
    deltas = np.diff(instants)
    # Some files end an interval with its last day, minute or second.
    shortfall = np.round(_mode(deltas - lengths[:-1]), 3) if len(deltas) else -lengths[0] % 300
    if shortfall in (0.001, 1, 60) or (shortfall == DAY and not np.any(lengths % DAY > 0)):
        lengths = np.round(lengths + shortfall)
    usual = _mode(lengths[lengths > 0]) if (lengths > 0).any() else HOUR
    lengths = np.where(lengths > 0, lengths, usual)
    touches = (lengths[:-1] > deltas) | ((lengths[:-1] >= DAY) & (deltas - lengths[:-1] <= HOUR))
    lengths[:-1][touches] = deltas[touches]
    return _with_gaps(instants, lengths, usual)


def _mode(values: Array) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[np.argmax(counts)])


def _whole_steps(deltas: Array, step: float) -> np.typing.NDArray[np.bool_]:
    """Which differences between timestamps are one step of the file, with no row missing."""
    if step >= DAY - HOUR:  # Days and months differ in length.
        return np.asarray(np.abs(deltas - step) <= step / 8)
    run = np.cumsum(np.diff(deltas, prepend=np.nan) != 0)
    return np.asarray((deltas == step) | ((np.bincount(run)[run] >= _MIN_RUN) & (deltas <= HOUR)))


def _with_gaps(starts: Array, lengths: Array, step: float | None) -> Intervals:
    ends = starts + lengths
    after_gap = np.flatnonzero(starts[1:] - ends[:-1] > 1e-3) + 1
    edges = np.append(np.insert(starts, after_gap, ends[after_gap - 1]), ends[-1])
    return Intervals(edges, np.insert(np.arange(len(starts)), after_gap, -1), step)
