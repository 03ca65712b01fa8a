"""Quantiles of PV, as shares of what the array gives on a clear day."""

import numpy as np

from gridflock.agents.forecasting.day_table import (
    LEVELS,
    first_known,
    half_hourly,
    quantiles,
    steps_in,
    trust_in,
)
from gridflock.agents.forecasting.regression import fit_quantile, spline
from gridflock.series.time_grid import Array

_TWILIGHT_W_M2 = 30.0  # Keeps ratios tame at dawn, and serves a site that is a little off.
_HIGH_SUN = 0.3
_ANY_WEATHER = np.array([0.25, 0.8, 1.1])
_FORECAST_ERROR = np.array([0.65, 1.0, 1.3])
_PENALTY = 0.5
_LOOK_BACK_HOURS = 1.5
_MEMORY_HOURS = 5.0
_MEMORY_OVER_NIGHT = 0.2
_CLEAREST_SKY = 1.1


def pv_quantiles(past: Array, clear_w_m2: Array, forecast_w_m2: Array) -> Array:
    """The three quantiles for the last row of `past`, by the clock."""
    past = past.clip(0)
    best = _clear_day(past, clear_w_m2)
    if not (past > 0).any() or not best.any():
        return np.zeros((len(LEVELS), past.shape[1]))
    clear = first_known(clear_w_m2, _clearest(forecast_w_m2).clip(0))
    sky = (forecast_w_m2.clip(0) + _TWILIGHT_W_M2 / 2) / (clear + _TWILIGHT_W_M2)
    day_ahead = _day_after(past, best, _climate(past, best))
    from_history = _nowcast(past, best, day_ahead).clip(0, _CLEAREST_SKY * best[-1])
    return first_known(_under(sky.clip(0, 1.2), past, best), from_history).clip(0)


def _clearest(table: Array) -> Array:
    return np.asarray(np.fmax.reduce(table, axis=0))


def _clear_day(past: Array, clear_w_m2: Array) -> Array:
    """Each day's kW without clouds. The best ratio at each time of day holds tilt and shade."""
    light = clear_w_m2 + _TWILIGHT_W_M2
    measured = _clearest(past / light) * light
    # For a time of day not yet measured, the array is taken to lie flat.
    both = np.isfinite(past + light)
    gain = past[both].sum() / max(light[both].sum(), 1)
    most = _CLEAREST_SKY * np.nanmax(past, initial=0)
    return first_known(measured.clip(0, most), gain * clear_w_m2, _clearest(past), 0.0)


def _climate(past: Array, best: Array) -> Array:
    """With no word of the weather, any of the last weeks' may come."""
    high = np.isfinite(past) & (best > _HIGH_SUN * best.max())
    shares = quantiles(np.append(past[high] / best[high], np.nan)[:, None])
    by_clock = quantiles(past / np.where(best > 0, best, np.nan))
    seen = (first_known(by_clock, shares) + shares) / 2
    trust, prior = trust_in(high.any(axis=1).sum()), _ANY_WEATHER[:, None]
    return np.asarray(first_known(trust * seen + (1 - trust) * prior, prior) * best[-1])


def _day_after(past: Array, best: Array, climate: Array) -> Array:
    """Weather comes in spells, so yesterday's sky counts for a little."""
    measured = np.isfinite(past[-2])
    if best[-2, measured].sum() <= best[-2].sum() / 2:
        return climate
    share = past[-2, measured].sum() / best[-2, measured].sum()
    low, median, high = climate
    median = median + _MEMORY_OVER_NIGHT * (share * best[-1] - median)
    return np.array([np.minimum(low, median), median, np.maximum(high, median)])


def _nowcast(past: Array, best: Array, climate: Array) -> Array:
    """In the course of a day, the sky of the last hours tends to last for a few more."""
    measured = np.flatnonzero(np.isfinite(past[-1]))
    if not len(measured):
        return climate
    lately = measured[measured >= measured[-1] - steps_in(past, _LOOK_BACK_HOURS) + 1]
    if best[-1, lately].mean() <= _HIGH_SUN * best[-1].max():
        return climate
    share = past[-1, lately].sum() / best[-1, lately].sum()
    ahead = np.abs(np.arange(past.shape[1]) - measured[-1] + 0.5) + steps_in(past, 1)
    memory = np.exp(-ahead / steps_in(past, _MEMORY_HOURS))
    # As in an autoregression, what is remembered leaves the variance.
    median = memory * share * best[-1] + (1 - memory) * climate[1]
    return np.asarray(median + np.sqrt(1 - memory**2) * (climate - climate[1]))


def _under(sky: Array, past: Array, best: Array) -> Array:
    """From the forecast share of the clear sky's light; NaN where there is no such forecast."""
    learn = np.isfinite(past + sky) & (best > 0) & half_hourly(past)
    expected = best * sky
    if expected[learn].sum() > 0:
        expected *= past[learn].sum() / expected[learn].sum()
    forecast = np.outer(_FORECAST_ERROR, expected[-1])
    if np.isnan(forecast).all():
        return forecast
    ceiling = _CLEAREST_SKY * np.fmax(best[-1], expected[-1])
    scale, trust = best.max(), trust_in(learn.any(axis=1).sum())
    shape = np.concatenate([np.ones((*sky.shape, 1)), spline(sky, np.array([0.4, 0.7]))], axis=-1)
    terms = shape * (best / scale)[..., None]
    for row, level in enumerate(LEVELS):
        target = (past - _FORECAST_ERROR[row] * expected) / scale
        weights = fit_quantile(terms[learn], target[learn], level, _PENALTY)
        forecast[row] += trust * scale * terms[-1] @ weights
    return np.asarray(np.minimum(forecast, ceiling))
