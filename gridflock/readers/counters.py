"""Cumulative energy counters: detecting them, and turning their readings into energy."""

from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from gridflock.readers.table import Indices
from gridflock.series.time_grid import Array

_MAX_HOME_KW = 20
"""A value that implies more power than this over its interval is probably a counter reading."""
_MIN_RISES = 8


class CounterDeltas(NamedTuple):
    """The energy between a counter's readings, and the indices of its resets."""

    energy: Array
    """From each reading to the next; NaN where the counter jumps to another level."""
    resets: Indices


def likelihood(readings: Array, kw_per_unit: float) -> Literal["no", "weak", "likely", "sure"]:
    """How likely it is that these values, in time order, are a counter's readings."""
    known = readings[np.isfinite(readings)]
    changes = np.diff(known)
    rises, falls = changes > 0, changes < 0
    rise_count, fall_count = int(rises.sum()), int(falls.sum())
    if not len(changes) or rise_count < 2 * fall_count - 2 or known.min() < 0:
        return "no"
    level = float(np.median(known))
    if level * kw_per_unit > _MAX_HOME_KW and rise_count and level > 10 * np.median(changes[rises]):
        return "sure" if rise_count >= 2 * fall_count else "no"
    dips = int((falls & (known[1:] > known[:-1] / 2)).sum())
    if dips > rise_count / 50 or (fall_count > 1 and rise_count < 4 * fall_count):
        return "no"
    return "likely" if rise_count >= _MIN_RISES else "weak"


def without_glitches(readings: Array) -> Array:
    """The readings with NaN for those that jump away and return, such as zeros at a restart."""
    result = readings.copy()
    indices = np.flatnonzero(np.isfinite(readings))
    known = readings[indices]
    changes = np.diff(known)
    if not (changes < 0).any() or not (changes > 0).any():
        return result
    threshold = 20 * np.median(changes[changes > 0])
    jumps = np.flatnonzero(np.abs(changes) > threshold)
    for out, back in pairwise(jumps):
        flat_or_brief = known[out + 1] == known[back] or back - out < 3
        returns = 0 <= known[back + 1] - known[out] < abs(changes[out]) / 2
        if flat_or_brief and returns and np.isfinite(result[indices[out]]):
            result[indices[out + 1 : back + 1]] = np.nan
    return result


def differences(instants: Array, readings: Array) -> CounterDeltas:
    """The energy from each reading to the next.

    After a reset, the new reading is the energy since the reset. Small decreases are kept.
    """
    energy, seconds = np.diff(readings), np.diff(instants)
    rises, falls = energy > 0, energy < 0
    if not rises.any():
        return CounterDeltas(np.where(falls, np.nan, energy), np.flatnonzero(falls))
    fastest = np.quantile(energy[rises] / seconds[rises], 0.99)
    max_plausible = 5 * np.maximum(fastest * seconds, np.quantile(energy[rises], 0.99))
    reset = falls & ((readings[1:] < 0.9 * readings[:-1]) | (-energy > max_plausible))
    since_reset = np.where(readings[1:] <= max_plausible, readings[1:], np.nan)
    return CounterDeltas(np.where(reset, since_reset, energy), np.flatnonzero(reset))
