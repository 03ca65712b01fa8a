"""PV forecasts: quantiles, as shares of the array's output on a clear day."""

import numpy as np

from gridflock.agents.forecasting.day_table import (
    QUANTILE_LEVELS,
    first_known,
    half_hourly,
    history_weight,
    quantiles,
    steps_in,
)
from gridflock.agents.forecasting.regression import fit_quantile, spline
from gridflock.series.time_grid import Array

_TWILIGHT_W_M2 = 30.0  # Bounds ratios at dawn, and tolerates slightly wrong coordinates.
_HIGH_SUN = 0.3
_PRIOR_SHARES = np.array([0.25, 0.8, 1.1])
_FORECAST_ERROR = np.array([0.65, 1.0, 1.3])
_PENALTY = 0.5
_LOOK_BACK_HOURS = 1.5
_PERSISTENCE_HOURS = 5.0
_OVERNIGHT_PERSISTENCE = 0.2
_CLEAR_SKY_FACTOR = 1.1


def pv_quantiles(past: Array, clear_w_m2: Array, forecast_w_m2: Array) -> Array:
    """The three quantiles, in kW, for each time of day in the last row of `past`."""
    past = past.clip(0)
    clear_kw = _clear_day(past, clear_w_m2)
    if not (past > 0).any() or not clear_kw.any():
        return np.zeros((len(QUANTILE_LEVELS), past.shape[1]))
    clear = first_known(clear_w_m2, _max_over_days(forecast_w_m2).clip(0))
    sky = (forecast_w_m2.clip(0) + _TWILIGHT_W_M2 / 2) / (clear + _TWILIGHT_W_M2)
    day_ahead = _adjust_for_yesterday(past, clear_kw, _climatology(past, clear_kw))
    from_history = _nowcast(past, clear_kw, day_ahead).clip(0, _CLEAR_SKY_FACTOR * clear_kw[-1])
    return first_known(_from_irradiance(sky.clip(0, 1.2), past, clear_kw), from_history).clip(0)


def _max_over_days(table: Array) -> Array:
    return np.asarray(np.fmax.reduce(table, axis=0))


def _clear_day(past: Array, clear_w_m2: Array) -> Array:
    """Each day's kW without clouds. The top ratio at each time of day captures tilt and shade."""
    light = clear_w_m2 + _TWILIGHT_W_M2
    measured = _max_over_days(past / light) * light
    # For a time of day not yet measured, the array is taken to lie flat.
    both = np.isfinite(past + light)
    gain = past[both].sum() / max(light[both].sum(), 1)
    max_kw = _CLEAR_SKY_FACTOR * np.nanmax(past, initial=0)
    return first_known(measured.clip(0, max_kw), gain * clear_w_m2, _max_over_days(past), 0.0)


def _climatology(past: Array, clear_kw: Array) -> Array:
    """The quantiles without a weather forecast, from the spread of the last weeks."""
    high = np.isfinite(past) & (clear_kw > _HIGH_SUN * clear_kw.max())
    shares = quantiles(np.append(past[high] / clear_kw[high], np.nan)[:, None])
    by_time = quantiles(past / np.where(clear_kw > 0, clear_kw, np.nan))
    observed = (first_known(by_time, shares) + shares) / 2
    weight, prior = history_weight(high.any(axis=1).sum()), _PRIOR_SHARES[:, None]
    return np.asarray(first_known(weight * observed + (1 - weight) * prior, prior) * clear_kw[-1])


def _adjust_for_yesterday(past: Array, clear_kw: Array, climate: Array) -> Array:
    """Move the median a little towards yesterday's clear-sky share, since weather persists."""
    measured = np.isfinite(past[-2])
    if clear_kw[-2, measured].sum() <= clear_kw[-2].sum() / 2:
        return climate
    share = past[-2, measured].sum() / clear_kw[-2, measured].sum()
    low, median, high = climate
    median = median + _OVERNIGHT_PERSISTENCE * (share * clear_kw[-1] - median)
    return np.array([np.minimum(low, median), median, np.maximum(high, median)])


def _nowcast(past: Array, clear_kw: Array, climate: Array) -> Array:
    """Within a day, carry the clear-sky share of the last hours on for a few more."""
    measured = np.flatnonzero(np.isfinite(past[-1]))
    if not len(measured):
        return climate
    recent = measured[measured >= measured[-1] - steps_in(past, _LOOK_BACK_HOURS) + 1]
    if clear_kw[-1, recent].mean() <= _HIGH_SUN * clear_kw[-1].max():
        return climate
    share = past[-1, recent].sum() / clear_kw[-1, recent].sum()
    ahead = np.abs(np.arange(past.shape[1]) - measured[-1] + 0.5) + steps_in(past, 1)
    persistence = np.exp(-ahead / steps_in(past, _PERSISTENCE_HOURS))
    # As in an autoregression, the part that persists is taken out of the variance.
    median = persistence * share * clear_kw[-1] + (1 - persistence) * climate[1]
    return np.asarray(median + np.sqrt(1 - persistence**2) * (climate - climate[1]))


def _from_irradiance(sky: Array, past: Array, clear_kw: Array) -> Array:
    """The quantiles from the forecast clear-sky index, or NaN where it is not forecast."""
    training = np.isfinite(past + sky) & (clear_kw > 0) & half_hourly(past)
    expected = clear_kw * sky
    if expected[training].sum() > 0:
        expected *= past[training].sum() / expected[training].sum()
    forecast = np.outer(_FORECAST_ERROR, expected[-1])
    if np.isnan(forecast).all():
        return forecast
    ceiling = _CLEAR_SKY_FACTOR * np.fmax(clear_kw[-1], expected[-1])
    scale, weight = clear_kw.max(), history_weight(training.any(axis=1).sum())
    shape = np.concatenate([np.ones((*sky.shape, 1)), spline(sky, np.array([0.4, 0.7]))], axis=-1)
    terms = shape * (clear_kw / scale)[..., None]
    for row, level in enumerate(QUANTILE_LEVELS):
        target = (past - _FORECAST_ERROR[row] * expected) / scale
        weights = fit_quantile(terms[training], target[training], level, _PENALTY)
        forecast[row] += weight * scale * terms[-1] @ weights
    return np.asarray(np.minimum(forecast, ceiling))
