"""The mean of PV from history: the usual day, scaled by how the last hours compared with it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gridflock.agents.forecasting.cached_profile import CachedProfile, Memo
from gridflock.agents.forecasting.day_table import first_known, mean, without_outliers
from gridflock.agents.forecasting.mean_forecast import (
    MEAN_DAYS,
    QUARTER_SECONDS,
    QUARTERS_PER_DAY,
    MeanForecast,
    by_slot,
    history_end,
    lead_hours,
    quarters_around,
    read,
    slots_before,
    step_means,
)
from gridflock.series.profile import Profile
from gridflock.series.rolling_history import DAY_SECONDS
from gridflock.series.time_grid import Array, TimeGrid

_TWILIGHT_W_M2 = 30.0  # Bounds ratios at dawn.
_RECENT_SLOTS = 6
"""A reading's weight in the last hours' ratio falls by e in this many five-minute slots."""
_RATIO_FADE_HOURS = 20.0
_HEDGE = 0.45
"""The share of the way to a clear day. An export peak comes when the batteries fill too early."""
_HEDGE_GROWTH_HOURS = 4.0


@dataclass(frozen=True, eq=False)
class _UsualSun:
    """PV in each quarter hour of the UTC day, since the sun ignores clock changes."""

    mean_kw: Array
    clear_kw: Array
    kw_per_w_m2: Array
    """The output for each W/m² of forecast irradiance."""


class PvMean:
    """The mean of PV."""

    def __init__(
        self, actual: Profile, clear_sky: Profile | None, irradiance: Profile | None
    ) -> None:
        self._history = CachedProfile(actual, MEAN_DAYS + 2)
        self._recent = CachedProfile(actual, 2)
        self._clear_sky = clear_sky
        self._irradiance = irradiance
        self._fits: Memo[tuple[int, str], _UsualSun | None] = Memo(1)

    def expect(self, grid: TimeGrid, now: float) -> MeanForecast:
        zone = grid.timezone
        end = history_end(now, zone)
        slots = slots_before(now, 3 * 3600, zone)
        # On its first day a gateway has only that day's readings to go by.
        fit = self._fits.get((end, zone), lambda: self._fit(end, zone))
        fit = fit or self._fit(slots.end, zone)
        if fit is None:
            return MeanForecast(np.zeros(grid.steps), np.zeros(grid.steps))
        past = quarters_around(slots.start, slots.end, zone)
        ahead = quarters_around(grid.start, grid.end, zone)
        measured = read(self._recent, slots)
        expected = by_slot(self._usual(fit, past), past, slots)
        weights = np.exp(-np.arange(slots.steps)[::-1] / _RECENT_SLOTS) * np.isfinite(measured)
        floor = 0.04 * fit.clear_kw.max() * weights.sum() + 1e-9
        ratio = (weights @ np.fmax(measured, 0) + floor) / (weights @ expected + floor)
        usual, clear = self._usual(fit, ahead), fit.clear_kw[_utc_columns(ahead)]
        clear = np.maximum(clear, usual)
        lead = lead_hours(ahead, slots.end)
        kw = np.minimum(usual * (1 + (ratio - 1) * np.exp(-lead / _RATIO_FADE_HOURS)), clear)
        hedge = _HEDGE * (1 - np.exp(-lead / _HEDGE_GROWTH_HOURS)) * (clear - kw)
        means, hedged = (step_means(each, ahead, grid) for each in (kw, kw + hedge))
        hedged[0] = means[0]
        return MeanForecast(means, hedged)

    def _usual(self, fit: _UsualSun, quarters: TimeGrid) -> Array:
        column = _utc_columns(quarters)
        if self._irradiance is None:
            return fit.mean_kw[column]
        kw = fit.kw_per_w_m2[column] * read(self._irradiance, quarters).clip(0)
        return np.where(np.isnan(kw), fit.mean_kw[column], kw)

    def _fit(self, end: int, zone: str) -> _UsualSun | None:
        end -= end % QUARTER_SECONDS
        past = quarters_around(end - MEAN_DAYS * DAY_SECONDS, end, zone)
        kw = without_outliers(read(self._history, past).reshape(-1, QUARTERS_PER_DAY)).clip(0)
        if not (kw > 0).any():
            return None
        sky = read(self._clear_sky, past).reshape(kw.shape)
        # The days' lengths change, so each day is scaled to the last one's sun.
        today = kw * first_known((sky[-1] + _TWILIGHT_W_M2) / (sky + _TWILIGHT_W_M2), 1.0)
        # For a time of day not yet measured, the array is taken to lie flat.
        flat = _gain(kw.ravel(), sky.ravel()) * sky[-1]
        mean_kw = first_known(mean(today), flat, 0.0)
        clear_kw = first_known(np.fmax.reduce(today, axis=0), mean_kw)
        light = read(self._irradiance, past).reshape(kw.shape).clip(0)
        gain = first_known(_gain(kw, light), _gain(kw.ravel(), light.ravel()))
        shift = end // QUARTER_SECONDS % QUARTERS_PER_DAY
        return _UsualSun(*(np.roll(each, shift) for each in (mean_kw, clear_kw, gain)))


def _utc_columns(quarters: TimeGrid) -> NDArray[np.int_]:
    return (quarters.start // QUARTER_SECONDS + np.arange(quarters.steps)) % QUARTERS_PER_DAY


def _gain(kw: Array, w_m2: Array) -> Array:
    """The output for each W/m² along the first axis, or NaN where there was hardly any light."""
    both = np.isfinite(kw + w_m2)
    light = np.where(both, w_m2, 0).sum(axis=0)
    light = np.where(light > _TWILIGHT_W_M2, light, np.nan)
    return np.asarray(np.where(both, kw, 0).sum(axis=0) / light)
