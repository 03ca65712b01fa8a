"""From stamps to intervals: their order, their lengths and the holes between them."""

from dataclasses import dataclass

import numpy as np

from gridflock.readers.table import Indices
from gridflock.readers.timestamps import DAY
from gridflock.series.time_grid import Array

HOUR = 3600
_RUN = 6
"""So many equal steps in a row are a change of resolution, and not rows left out."""


@dataclass(frozen=True)
class Intervals:
    """Intervals from each edge to the next. Each has a stamp's value, or is a hole."""

    edges: Array
    source: Indices
    """For each interval, the number of its stamp, or -1."""
    step_seconds: float | None
    """The usual length; None for irregular samples."""


def steadied(instants: Array) -> Array:
    """A logger's stamps, which come a few seconds early or late, moved onto its steps."""
    if len(instants) < 3 or not (instants % 60).any():
        return instants
    step = min(round(float(np.median(np.diff(np.unique(instants)).tolist() or 0)) / 60) * 60, 900)
    if not step:
        return instants
    rounded = np.round(instants / step) * step
    return rounded if np.abs(instants - rounded).max() <= step / 20 else instants


def usual_step(instants: Array) -> float | None:
    """The step of stamps that keep to a grid, even if rows are left out or the grid changes."""
    gaps = np.diff(instants)
    step = _commonest(gaps)
    if step >= DAY - HOUR:
        return step
    steady = _steady(gaps, step)
    if (~steady).sum() > max(len(gaps) / 4, min(len(gaps) / 2, 2)):
        return None
    finest = gaps[steady].min()
    on_grid = np.mean(gaps % finest == 0)
    return step if on_grid == 1 or (on_grid > 0.9 and finest >= 60) else None


def from_starts(instants: Array, *, summed: bool, on_change: bool) -> Intervals:
    """Sorted, distinct stamps that each begin an interval."""
    gaps, step = np.diff(instants), usual_step(instants)
    if on_change and not summed:
        return _with_holes(instants[:-1], gaps, step if np.ptp(gaps) == 0 else None)
    if step is None or (step < 60 and np.ptp(gaps) > 0):
        usual = float(np.median(gaps))
        lengths = np.where(gaps > max(HOUR + usual, 3 * usual), usual, gaps)
        # The last sample of a power says nothing about the time after it.
        if not summed:
            return _with_holes(instants[:-1], lengths, None)
        return _with_holes(instants, np.append(lengths, usual), None)
    steady = _steady(gaps, step)
    latest = np.maximum.accumulate(np.where(steady, np.arange(len(gaps)), np.argmax(steady)))
    lengths = np.minimum(gaps, gaps[latest])
    return _with_holes(instants, np.append(lengths, gaps[latest[-1]]), step)


def from_ends(instants: Array, *, summed: bool, on_change: bool) -> Intervals:
    mirrored = from_starts(-instants[::-1], summed=summed, on_change=on_change)
    source = np.where(mirrored.source < 0, -1, len(instants) - 1 - mirrored.source)
    return Intervals(-mirrored.edges[::-1], source[::-1], mirrored.step_seconds)


def from_lengths(instants: Array, lengths: Array) -> Intervals:
    """Stamps with the seconds to their ends, as a clock that may have changed shows them."""
    gaps = np.diff(instants)
    # Some files end an interval with its last day, minute or second.
    short = np.round(_commonest(gaps - lengths[:-1]), 3) if len(gaps) else -lengths[0] % 300
    if short in (0.001, 1, 60) or (short == DAY and not np.any(lengths % DAY > 0)):
        lengths = np.round(lengths + short)
    usual = _commonest(lengths[lengths > 0]) if (lengths > 0).any() else HOUR
    lengths = np.where(lengths > 0, lengths, usual)
    reaches = (lengths[:-1] > gaps) | ((lengths[:-1] >= DAY) & (gaps - lengths[:-1] <= HOUR))
    lengths[:-1][reaches] = gaps[reaches]
    return _with_holes(instants, lengths, usual)


def _commonest(values: Array) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[np.argmax(counts)])


def _steady(gaps: Array, step: float) -> np.typing.NDArray[np.bool_]:
    """Which gaps between stamps are whole steps of the file, with no row left out."""
    if step >= DAY - HOUR:  # Days and months differ in length.
        return np.asarray(np.abs(gaps - step) <= step / 8)
    run = np.cumsum(np.diff(gaps, prepend=np.nan) != 0)
    return np.asarray((gaps == step) | ((np.bincount(run)[run] >= _RUN) & (gaps <= HOUR)))


def _with_holes(starts: Array, lengths: Array, step: float | None) -> Intervals:
    ends = starts + lengths
    before = np.flatnonzero(starts[1:] - ends[:-1] > 1e-3) + 1
    edges = np.append(np.insert(starts, before, ends[before - 1]), ends[-1])
    return Intervals(edges, np.insert(np.arange(len(starts)), before, -1), step)
