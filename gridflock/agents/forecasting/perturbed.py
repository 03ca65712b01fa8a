"""Forecasts made from the truth and a set error, to study what the error costs.

The conditions are those of the two-stage paper's appendix: a normalised RMSE, no bias over the
day, and bounds. Smooth noise is scaled to meet them, since as an optimisation they are not convex.
"""

from dataclasses import dataclass

import numpy as np

from gridflock.agents.forecasting.forecast import Forecast
from gridflock.series.profile import Profile
from gridflock.series.rng import keyed_rng
from gridflock.series.time_grid import Array, TimeGrid

_SHARED_VARIANCE = {"pv": 0.9, "load": 0.1, "heat": 0.0}
_SMOOTHING_HOURS = 1.0
_NOISE_HOURS = np.arange(-3.0, 29.0, 0.5)
_CLEAREST_SKY = 1.1  # Clean air and a cool wind give a tenth more than the day's best.
_WIDEST_NOISE = 1e3


@dataclass(frozen=True)
class PerturbedForecaster:
    actual: Profile
    kind: str
    error: float
    """The RMSE over a day's steps, as a share of the day's mean."""
    clear_sky: Profile | None
    seed: int
    home: str

    def forecast(self, grid: TimeGrid, now: float) -> Forecast:
        day = TimeGrid.for_day(grid.day, grid.timezone, grid.step_seconds // 60)
        first = day.index(grid.start)
        return Forecast(*self._whole(day)[:, first : first + grid.steps])

    def _whole(self, day: TimeGrid) -> Array:
        measured = self.actual.over(day)
        actual = np.nan_to_num(measured).clip(0)
        hours = (np.arange(day.steps) + 0.5) * day.hours
        # Errors are large where the quantity is, but do not copy its spikes.
        blur = _bells(hours, hours)
        size = (blur * actual).sum(axis=1) / blur.sum(axis=1) * (actual > 0)
        ceiling = self._ceiling(day, actual)
        quantiles = np.array([measured, measured, measured])
        if self.error and size.any():
            on = size > 0
            most = np.minimum(ceiling, (2 + 4 * self.error) * actual)
            squares = day.steps * (self.error * actual.mean()) ** 2
            median = _mislead(actual[on], size[on], self._noise(day, hours)[on], most[on], squares)
            below, above = np.quantile((actual[on] - median) / size[on], [0.1, 0.9])
            offsets = np.outer([min(below, 0), 0, max(above, 0)], size[on])
            quantiles[:, on] = (median + offsets).clip(0, ceiling[on])
        return quantiles

    def _noise(self, day: TimeGrid, hours: Array) -> Array:
        shared, count = _SHARED_VARIANCE[self.kind], len(_NOISE_HOURS)
        street = keyed_rng(self.seed, "forecast", self.kind, day.day).standard_normal(count)
        own = keyed_rng(self.seed, "forecast", self.kind, day.day, self.home).standard_normal(count)
        knots = shared**0.5 * street + (1 - shared) ** 0.5 * own
        return np.asarray((_bells(hours, _NOISE_HOURS) * knots).sum(axis=1))

    def _ceiling(self, day: TimeGrid, actual: Array) -> Array:
        """For PV, the clear sky, scaled to the best that the array did while the sun was high."""
        if self.kind != "pv" or self.clear_sky is None:
            return np.full(day.steps, np.inf)
        clear = np.nan_to_num(self.clear_sky.over(day))
        high = clear > 0.5 * clear.max()
        best = np.max(actual[high] / clear[high], initial=0)
        return np.asarray(np.maximum(_CLEAREST_SKY * best * clear, actual))


def _bells(hours: Array, centres: Array) -> Array:
    return np.asarray(np.exp(-0.5 * ((hours[:, None] - centres) / _SMOOTHING_HOURS) ** 2))


def _mislead(actual: Array, size: Array, noise: Array, most: Array, squares: float) -> Array:
    """From 0 to `most`, with the actual energy, and as near the summed squared error as can be."""
    from scipy.optimize import brentq

    def unbiased(scale: float) -> Array:
        # The energy is piecewise linear in a shift, and bends where a step meets a bound.
        wrong = actual + scale * size * noise
        bends = np.concatenate([-wrong / size, (most - wrong) / size])
        order = np.argsort(bends)
        slopes = np.cumsum(np.concatenate([size, -size])[order])
        energy = np.append(0, np.cumsum(slopes[:-1].clip(0) * np.diff(bends[order])))
        shift = np.interp(actual.sum(), energy, bends[order])
        return np.asarray((wrong + shift * size).clip(0, most))

    def too_much(scale: float) -> float:
        return float(np.linalg.norm(unbiased(scale) - actual) - squares**0.5)

    low, high = 0.0, 1.0
    while too_much(high) < 0:
        if high > _WIDEST_NOISE:
            return unbiased(high)
        low, high = high, 4 * high
    return unbiased(brentq(too_much, low, high, xtol=1e-10))
