"""Running counters of energy: telling them from energy per interval, and taking differences."""

from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from gridflock.readers.table import Indices
from gridflock.series.time_grid import Array

_HOME_KW = 20
"""A value that would mean more than this for its interval is likelier a meter's reading."""
_RISES = 8


class Differences(NamedTuple):
    energy: Array
    """From each reading to the next; NaN where the counter jumps to another level."""
    resets: Indices


def likelihood(readings: Array, kw_per_unit: float) -> Literal["no", "weak", "likely", "sure"]:
    """How much values in the order of time look like a counter."""
    known = readings[np.isfinite(readings)]
    changes = np.diff(known)
    rises, falls = changes > 0, changes < 0
    up, down = int(rises.sum()), int(falls.sum())
    if not len(changes) or up < 2 * down - 2 or known.min() < 0:
        return "no"
    level = float(np.median(known))
    if level * kw_per_unit > _HOME_KW and up and level > 10 * np.median(changes[rises]):
        return "sure" if up >= 2 * down else "no"
    dips = int((falls & (known[1:] > known[:-1] / 2)).sum())
    if dips > up / 50 or (down > 1 and up < 4 * down):
        return "no"
    return "likely" if up >= _RISES else "weak"


def without_glitches(readings: Array) -> Array:
    """NaN in place of readings that leave the count and come back, such as zeros at a restart."""
    result = readings.copy()
    places = np.flatnonzero(np.isfinite(readings))
    known = readings[places]
    changes = np.diff(known)
    if not (changes < 0).any() or not (changes > 0).any():
        return result
    large = 20 * np.median(changes[changes > 0])
    jumps = np.flatnonzero(np.abs(changes) > large)
    for away, back in pairwise(jumps):
        level = known[away + 1] == known[back] or back - away < 3
        returns = 0 <= known[back + 1] - known[away] < abs(changes[away]) / 2
        if level and returns and np.isfinite(result[places[away]]):
            result[places[away + 1 : back + 1]] = np.nan
    return result


def differences(instants: Array, readings: Array) -> Differences:
    """After a reset, the new reading is what was counted since. Small steps back are kept."""
    energy, seconds = np.diff(readings), np.diff(instants)
    rises, falls = energy > 0, energy < 0
    if not rises.any():
        return Differences(np.where(falls, np.nan, energy), np.flatnonzero(falls))
    fastest = np.quantile(energy[rises] / seconds[rises], 0.99)
    believable = 5 * np.maximum(fastest * seconds, np.quantile(energy[rises], 0.99))
    reset = falls & ((readings[1:] < 0.9 * readings[:-1]) | (-energy > believable))
    since = np.where(readings[1:] <= believable, readings[1:], np.nan)
    return Differences(np.where(reset, since, energy), np.flatnonzero(reset))
