"""Learns a house's R and C from its indoor and outdoor temperatures and the heat put in.

A regression of each reading on the last one is biased by the sensor's noise, which is as large as
a step's change. So this simulates the house, and compares whole paths (the output-error method).
"""

import numpy as np
from numpy.typing import NDArray

from gridflock.series.time_grid import Array

_TIME_CONSTANTS_HOURS = np.geomspace(2, 2000, 500)
_PATH_HOURS = 48.0
"""Each path starts from a temperature of its own, so that an open window spoils only one."""
_MIN_PATH_HOURS, _MIN_TOTAL_HOURS = 6.0, 48.0
_MIN_HEAT_KWH = 10.0
_MIN_NOISE_K = 0.02
_PRIOR_SPREAD = 0.5
"""How far the settings may be off, as a standard deviation of their logarithms."""
_MAX_FACTOR = 10.0


def fit_house(
    indoor_c: Array, heat_kw: Array, outdoor_c: Array, hours: float, prior: tuple[float, float]
) -> tuple[float, float] | None:
    """R in K/kW and C in kWh/K, or None if the readings tell too little.

    `indoor_c` holds the end of each step, and NaN marks a gap. What the readings do not show stays
    near the `prior`: under a thermostat that holds one temperature, that is C.
    """
    paths = _paths(np.isfinite(heat_kw + outdoor_c), np.isfinite(indoor_c), hours)
    readings = sum(int(np.isfinite(indoor_c[path]).sum()) for path in paths)
    heat_kwh = sum(heat_kw[path].sum() for path in paths) * hours
    if readings * hours < _MIN_TOTAL_HOURS or heat_kwh < _MIN_HEAT_KWH:
        return None
    # For each time constant RC, the temperature is linear in R.
    sums = (_products(indoor_c[path], heat_kw[path], outdoor_c[path], hours) for path in paths)
    heat_heat, heat_rest, rest_rest = np.sum(list(sums), axis=0)
    lowest, highest = prior[0] / _MAX_FACTOR, prior[0] * _MAX_FACTOR
    resistance = (heat_rest / np.maximum(heat_heat, 1e-12)).clip(lowest, highest)
    capacity = _TIME_CONSTANTS_HOURS / resistance
    squares = rest_rest - 2 * resistance * heat_rest + resistance**2 * heat_heat
    # The errors of a real house last for a while, so an hour counts as one reading at most.
    variance = max(squares.min() / readings, _MIN_NOISE_K**2) / min(hours, 1.0)
    surprise = (
        np.log(resistance / prior[0]) ** 2 + np.log(capacity / prior[1]) ** 2
    ) / _PRIOR_SPREAD**2
    best = int(np.argmin(squares / variance + surprise))
    capacity = capacity.clip(prior[1] / _MAX_FACTOR, prior[1] * _MAX_FACTOR)
    return float(resistance[best]), float(capacity[best])


def _paths(
    has_inputs: NDArray[np.bool_], has_reading: NDArray[np.bool_], hours: float
) -> list[slice]:
    """The runs of steps whose inputs are known, cut to `_PATH_HOURS`."""
    edges = np.flatnonzero(np.diff(has_inputs, prepend=False, append=False)).reshape(-1, 2)
    length = max(round(_PATH_HOURS / hours), 1)
    paths = (
        slice(at, min(at + length, end)) for start, end in edges for at in range(start, end, length)
    )
    return [path for path in paths if has_reading[path].sum() * hours >= _MIN_PATH_HOURS]


def _products(indoor_c: Array, heat_kw: Array, outdoor_c: Array, hours: float) -> Array:
    """One path's sums of squares for each time constant, with its first temperature fitted out."""
    kept = np.exp(-hours / _TIME_CONSTANTS_HOURS)
    # The temperature's parts: from the start, from the heat, and from the weather.
    parts, sums = np.outer([1.0, 0.0, 0.0], np.ones(len(kept))), np.zeros((3, 3, len(kept)))
    for reading, heat, outdoor in zip(indoor_c, heat_kw, outdoor_c, strict=True):
        parts = parts * kept + np.outer([0.0, heat, outdoor], 1 - kept)
        if np.isfinite(reading):
            row = np.array([parts[0], parts[1], reading - parts[2]])
            sums += row[:, None] * row
    rest = sums[1:, 1:] - sums[1:, :1] * sums[:1, 1:] / np.maximum(sums[0, 0], 1e-12)
    return np.array([rest[0, 0], rest[0, 1], rest[1, 1]])
