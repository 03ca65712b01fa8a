"""Quantiles of hot water, taken of the energy and spread over the usual hours.

Water is drawn in a few short bursts. Step by step its median is nearly always zero, and a tank
that was planned on that would run cold.
"""

import numpy as np
from numpy.typing import NDArray

from gridflock.agents.forecasting.day_table import first_known, mean, quantiles, trust_in
from gridflock.series.time_grid import Array

_ANY_DAY = np.array([0.4, 1.0, 1.7])


def hot_water_quantiles(past: Array, columns: NDArray[np.int_]) -> Array:
    """The three quantiles in the steps that have these times of day."""
    past = past.clip(0)
    usual = first_known(mean(past), mean(past.ravel()), 0.0)[columns]
    days = past[:, columns]
    expected = np.where(np.isfinite(days), usual, 0).sum(axis=1)
    # A day counts if its gaps hide little of the usual draw.
    counts = expected > 0.7 * usual.sum()
    shares = np.nansum(days, axis=1) / np.where(counts, expected, np.nan)
    seen = first_known(quantiles(shares[:, None])[:, 0], _ANY_DAY)
    trust = trust_in(counts.sum())
    return np.outer(trust * seen + (1 - trust) * _ANY_DAY, usual)
