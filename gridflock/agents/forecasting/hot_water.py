"""Hot water forecasts: quantiles of the day's energy, spread over the usual hours of use.

Water is drawn in a few short bursts. The median of each step is nearly always zero, and a tank
that was planned on that would run cold.
"""

import numpy as np
from numpy.typing import NDArray

from gridflock.agents.forecasting.day_table import first_known, history_weight, mean, quantiles
from gridflock.series.time_grid import Array

_PRIOR_SHARES = np.array([0.4, 1.0, 1.7])


def hot_water_quantiles(past: Array, columns: NDArray[np.int_]) -> Array:
    """The three quantiles, in kW, at the times of day that `columns` selects from `past`."""
    past = past.clip(0)
    usual = first_known(mean(past), mean(past.ravel()), 0.0)[columns]
    days = past[:, columns]
    expected = np.where(np.isfinite(days), usual, 0).sum(axis=1)
    # A day is usable if its gaps cover little of the usual draw.
    usable = expected > 0.7 * usual.sum()
    shares = np.nansum(days, axis=1) / np.where(usable, expected, np.nan)
    observed = first_known(quantiles(shares[:, None])[:, 0], _PRIOR_SHARES)
    weight = history_weight(usable.sum())
    return np.outer(weight * observed + (1 - weight) * _PRIOR_SHARES, usual)
