"""Quantiles of a home's load: the usual for the time of day, and the market papers' splines."""

import numpy as np

from gridflock.agents.forecasting.day_table import (
    LEVELS,
    around,
    before,
    first_known,
    half_hourly,
    mean,
    others,
    quantiles,
    trust_in,
)
from gridflock.agents.forecasting.regression import fit_quantile, spline
from gridflock.series.time_grid import Array

TYPICAL_KW = np.array([0.15, 0.5, 2.0])
"""The quantiles before anything is measured: about those of Ausgrid's solar homes."""

_PENALTY = 6.0
_KELVIN = 3.0  # The penalty treats a slope over this span like one over the mean load.
_REACH_KELVIN = 3.0


def load_quantiles(past: Array, celsius: Array) -> Array:
    """The three quantiles for the last row of `past`, by the clock."""
    known = np.isfinite(past)
    if not known.any():
        return np.outer(TYPICAL_KW, np.ones(past.shape[1]))
    usual, scale = _usual(past), float(np.abs(past[known]).mean()) or 1.0
    last_week = before(past, 7)
    week = first_known(quantiles(last_week)[1], usual[1])
    yesterday = first_known(last_week[0], week)
    learn = known & half_hourly(past) & (np.isfinite(last_week).sum(axis=0) >= 2)
    splines = [_bent((kw - usual[1]) / scale) for kw in (yesterday, week)]
    splines += _temperature(celsius, known)

    forecast = usual[:, -1].copy()
    for row, level in enumerate(LEVELS):
        # The usual interval holds what the splines explain, so the fit may narrow it.
        spread = (usual[row] - usual[1]) / scale
        terms = np.concatenate([*splines, spread[..., None]], axis=-1)
        target = (past - usual[row]) / scale
        weights = fit_quantile(terms[learn], target[learn], level, _PENALTY)
        forecast[row] += scale * terms[-1] @ weights
    return forecast.clip(min(past[known].min(), 0), None)


def _usual(past: Array) -> Array:
    """For each day, the quantiles of the other days at that time.

    A day is left out of its own quantiles, so the splines learn from errors of the size that the
    forecast will make. Timers keep to the minute and people do not, hence two windows.
    """
    rest = others(past)
    near = np.concatenate(list(around(rest)))
    sharp, blurred = quantiles(rest), quantiles(near)
    usual = (first_known(sharp, blurred) + blurred) / 2
    anytime = quantiles(past.reshape(-1, 1, 1))
    # One or two days show no spread, so the interval leans on the whole day's until there are more.
    trust = trust_in(np.isfinite(rest).sum(axis=0))
    widest = np.stack([np.fmin(usual[0], anytime[0]), usual[1], np.fmax(usual[2], anytime[2])])
    return first_known(trust * usual + (1 - trust) * widest, anytime)


def _bent(excess: Array) -> Array:
    """A spline that is zero at the usual load, and bends there and at one mean load more."""
    return spline(excess, np.array([0.0, 1.0]))


def _temperature(celsius: Array, known: Array) -> list[Array]:
    """A spline of the temperature, less its mean on the days that the usual load came from."""
    seen = np.where(known, celsius, np.nan)
    if np.isnan(seen).all() or np.isnan(celsius[-1]).all():
        return []
    reach = celsius.clip(np.nanmin(seen) - _REACH_KELVIN, np.nanmax(seen) + _REACH_KELVIN)
    terms = spline(reach / _KELVIN, np.nanquantile(seen, [0.2, 0.5, 0.8]) / _KELVIN)
    unusual = terms - mean(np.where(known[..., None], terms, np.nan))
    # The usual load is a median, so a constant must bridge the way to the mean.
    return [np.nan_to_num(unusual), np.isfinite(celsius)[..., None].astype(float)]
