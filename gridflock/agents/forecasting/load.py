"""Load forecasts: the usual quantiles for the time of day, corrected by spline regression.

The splines follow the market papers (Correa-Florez et al., 2018).
"""

import numpy as np

from gridflock.agents.forecasting.day_table import (
    QUANTILE_LEVELS,
    first_known,
    half_hourly,
    history_weight,
    mean,
    other_days,
    previous_days,
    quantiles,
    with_neighbours,
)
from gridflock.agents.forecasting.regression import fit_quantile, spline
from gridflock.series.time_grid import Array

TYPICAL_KW = np.array([0.15, 0.5, 2.0])
"""The quantiles before anything is measured: about those of Ausgrid's solar homes."""

_PENALTY = 6.0
_SCALE_KELVIN = 3.0  # In the penalty, a slope over this span equals one over the mean load.
_EXTRAPOLATE_KELVIN = 3.0


def load_quantiles(past: Array, celsius: Array) -> Array:
    """The three quantiles, in kW, for each time of day in the last row of `past`."""
    known = np.isfinite(past)
    if not known.any():
        return np.outer(TYPICAL_KW, np.ones(past.shape[1]))
    usual, scale = _usual_quantiles(past), float(np.abs(past[known]).mean()) or 1.0
    last_week = previous_days(past, 7)
    week = first_known(quantiles(last_week)[1], usual[1])
    yesterday = first_known(last_week[0], week)
    training = known & half_hourly(past) & (np.isfinite(last_week).sum(axis=0) >= 2)
    splines = [_load_spline((kw - usual[1]) / scale) for kw in (yesterday, week)]
    splines += _temperature_terms(celsius, known)

    forecast = usual[:, -1].copy()
    for row, level in enumerate(QUANTILE_LEVELS):
        # The usual interval includes variation that the splines explain, so the fit may narrow it.
        spread = (usual[row] - usual[1]) / scale
        terms = np.concatenate([*splines, spread[..., None]], axis=-1)
        target = (past - usual[row]) / scale
        weights = fit_quantile(terms[training], target[training], level, _PENALTY)
        forecast[row] += scale * terms[-1] @ weights
    return forecast.clip(min(past[known].min(), 0), None)


def _usual_quantiles(past: Array) -> Array:
    """For each day, the quantiles of the other days at that time.

    A day is left out of its own quantiles, so the splines learn from errors of the size that the
    forecast will make. A narrow window suits appliances on timers, and a wide one suits people.
    """
    rest = other_days(past)
    near = np.concatenate(list(with_neighbours(rest)))
    narrow, wide = quantiles(rest), quantiles(near)
    usual = (first_known(narrow, wide) + wide) / 2
    all_day = quantiles(past.reshape(-1, 1, 1))
    # One or two days show no spread, so the interval is widened towards the whole day's.
    weight = history_weight(np.isfinite(rest).sum(axis=0))
    widest = np.stack([np.fmin(usual[0], all_day[0]), usual[1], np.fmax(usual[2], all_day[2])])
    return first_known(weight * usual + (1 - weight) * widest, all_day)


def _load_spline(excess: Array) -> Array:
    """A spline that is zero at the usual load, with knots there and one mean load higher."""
    return spline(excess, np.array([0.0, 1.0]))


def _temperature_terms(celsius: Array, known: Array) -> list[Array]:
    """A spline of the temperature, minus its mean on the days that the usual load came from."""
    observed = np.where(known, celsius, np.nan)
    if np.isnan(observed).all() or np.isnan(celsius[-1]).all():
        return []
    clipped = celsius.clip(
        np.nanmin(observed) - _EXTRAPOLATE_KELVIN, np.nanmax(observed) + _EXTRAPOLATE_KELVIN
    )
    terms = spline(
        clipped / _SCALE_KELVIN, np.nanquantile(observed, [0.2, 0.5, 0.8]) / _SCALE_KELVIN
    )
    anomaly = terms - mean(np.where(known[..., None], terms, np.nan))
    # The usual load is a median, so a constant term covers its offset from the mean.
    return [np.nan_to_num(anomaly), np.isfinite(celsius)[..., None].astype(float)]
