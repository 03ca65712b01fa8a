"""Forecasts made by adding a set error to the actual values, to study what the error costs.

The conditions are those of the appendix of Rigo-Mariani and Debusschere (2024): a normalised RMSE,
no bias over the day, and bounds. As an optimisation problem they are not convex, so smooth noise
is scaled to meet them.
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
_CLEAR_SKY_FACTOR = 1.1  # Clean air and a cool wind give a tenth more than the day's best.
_MAX_NOISE_SCALE = 1e3


@dataclass(frozen=True)
class PerturbedForecaster:
    """Adds smooth noise to the actual values. Part of the noise is common to all homes."""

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
        return Forecast(*self._whole_day(day)[:, first : first + grid.steps])

    def _whole_day(self, day: TimeGrid) -> Array:
        measured = self.actual.over(day)
        actual = np.nan_to_num(measured).clip(0)
        hours = (np.arange(day.steps) + 0.5) * day.hours
        # Errors are large where the quantity is, but do not copy its spikes.
        kernel = _gaussian_kernel(hours, hours)
        size = (kernel * actual).sum(axis=1) / kernel.sum(axis=1) * (actual > 0)
        ceiling = self._ceiling(day, actual)
        quantiles = np.array([measured, measured, measured])
        if self.error and size.any():
            active = size > 0
            upper = np.minimum(ceiling, (2 + 4 * self.error) * actual)
            squares = day.steps * (self.error * actual.mean()) ** 2
            median = _perturb(
                actual[active],
                size[active],
                self._noise(day, hours)[active],
                upper[active],
                squares,
            )
            below, above = np.quantile((actual[active] - median) / size[active], [0.1, 0.9])
            offsets = np.outer([min(below, 0), 0, max(above, 0)], size[active])
            quantiles[:, active] = (median + offsets).clip(0, ceiling[active])
        return quantiles

    def _noise(self, day: TimeGrid, hours: Array) -> Array:
        shared, count = _SHARED_VARIANCE[self.kind], len(_NOISE_HOURS)
        common = keyed_rng(self.seed, "forecast", self.kind, day.day).standard_normal(count)
        own = keyed_rng(self.seed, "forecast", self.kind, day.day, self.home).standard_normal(count)
        knots = shared**0.5 * common + (1 - shared) ** 0.5 * own
        return np.asarray((_gaussian_kernel(hours, _NOISE_HOURS) * knots).sum(axis=1))

    def _ceiling(self, day: TimeGrid, actual: Array) -> Array:
        """For PV, the clear-sky curve, scaled to the array's best yield while the sun is high."""
        if self.kind != "pv" or self.clear_sky is None:
            return np.full(day.steps, np.inf)
        clear = np.nan_to_num(self.clear_sky.over(day))
        high = clear > 0.5 * clear.max()
        best = np.max(actual[high] / clear[high], initial=0)
        return np.asarray(np.maximum(_CLEAR_SKY_FACTOR * best * clear, actual))


def _gaussian_kernel(hours: Array, centres: Array) -> Array:
    return np.asarray(np.exp(-0.5 * ((hours[:, None] - centres) / _SMOOTHING_HOURS) ** 2))


def _perturb(actual: Array, size: Array, noise: Array, upper: Array, squares: float) -> Array:
    """Add noise, with a sum of squared errors as near to `squares` as possible.

    The result stays between 0 and `upper`, and has the same energy as `actual`.
    """
    from scipy.optimize import brentq

    def unbiased(scale: float) -> Array:
        # The energy is piecewise linear in a shift, with a break where a step meets a bound.
        noisy = actual + scale * size * noise
        breaks = np.concatenate([-noisy / size, (upper - noisy) / size])
        order = np.argsort(breaks)
        slopes = np.cumsum(np.concatenate([size, -size])[order])
        energy = np.append(0, np.cumsum(slopes[:-1].clip(0) * np.diff(breaks[order])))
        shift = np.interp(actual.sum(), energy, breaks[order])
        return np.asarray((noisy + shift * size).clip(0, upper))

    def excess_error(scale: float) -> float:
        return float(np.linalg.norm(unbiased(scale) - actual) - squares**0.5)

    low, high = 0.0, 1.0
    while excess_error(high) < 0:
        if high > _MAX_NOISE_SCALE:
            return unbiased(high)
        low, high = high, 4 * high
    return unbiased(brentq(excess_error, low, high, xtol=1e-10))
