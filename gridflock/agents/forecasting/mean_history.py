"""Means from history: the usual day, fitted once a day, and corrected by the last hours."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from gridflock.agents.forecasting.cached_profile import CachedProfile, Memo
from gridflock.agents.forecasting.day_table import DAYS, first_known, mean
from gridflock.agents.forecasting.mean_forecast import (
    QUARTER_SECONDS,
    MeanForecast,
    history_end,
    known_mean,
    lead_hours,
    local_seconds,
    quarters_around,
    read,
    slots_before,
    step_means,
)
from gridflock.series.profile import Profile
from gridflock.series.rolling_history import DAY_SECONDS
from gridflock.series.time_grid import Array, TimeGrid

_COLUMNS = DAY_SECONDS // QUARTER_SECONDS
_OUTLIER_FACTOR = 10
_ENOUGH_DAYS = 6
_MEAN_DAYS = 14
_TYPICAL_LOAD_KW = 0.7
_HALF_HOUR_SLOTS = 6

# The share of each past error that carries over, by lead time. The columns are the errors of the
# last half hour, of the last three hours, of the last day, and of the same time yesterday.
_LEAD_HOURS = 0.25, 0.75, 1.75, 3.75, 7.75, 18
_HOME_SHARES = np.array(
    [
        [0.55, 0.07, 0.13, 0.05],
        [0.28, 0.14, 0.19, 0.08],
        [0.14, 0.12, 0.23, 0.10],
        [0.06, 0.07, 0.25, 0.10],
        [0.03, 0.02, 0.25, 0.11],
        [0.01, 0.02, 0.15, 0.13],
    ]
)
_STREET_SHARES = np.array(
    [
        [0.74, 0.09, 0.06, 0.06],
        [0.56, 0.15, 0.08, 0.11],
        [0.40, 0.16, 0.09, 0.19],
        [0.24, 0.14, 0.10, 0.27],
        [0.10, 0.07, 0.15, 0.31],
        [0.05, 0.06, 0.02, 0.36],
    ]
)
"""The same for the sum of many homes, where chance cancels and the weather's part remains."""
_LOAD_HEDGE = 0.0
_PV_HEDGE = 0.4
_HE = 0.0
_ST = 1.0
_PVFADE = 10.0

_HEATING_BELOW_CELSIUS, _COOLING_ABOVE_CELSIUS = 16.0, 22.0
_TEMPERATURE_PENALTY = 100.0  # In K²: a slope needs about a day that is 1 K off the usual.
_TWILIGHT_W_M2 = 30.0  # Bounds ratios at dawn.


@dataclass(frozen=True, eq=False)
class _UsualWeek:
    """The mean of each quarter hour of the local clock, for a weekday and for a weekend day."""

    kw: Array
    spread_kw: Array
    """For each quarter hour, the standard deviation from day to day."""
    lowest_kw: float
    kw_per_kelvin: Array
    """The slopes of heating and of cooling."""
    usual_kelvin: Array
    """For each quarter hour, the heating and cooling degrees that `kw` already includes."""


class DemandMean:
    """The mean of load or hot water."""

    def __init__(
        self, actual: Profile, temperature: Profile | None, kind: Literal["load", "heat"]
    ) -> None:
        self._history = CachedProfile(actual, DAYS + 2)
        self._recent = CachedProfile(actual, 2)
        self._temperature = temperature
        self._kind = kind
        self._fits: Memo[tuple[int, str], _UsualWeek | None] = Memo(1)

    def expect(self, grid: TimeGrid, now: float) -> MeanForecast:
        zone = grid.timezone
        end = history_end(now, zone)
        fit = self._fits.get((end, zone), lambda: self._fit(end, zone))
        slots = slots_before(now, DAY_SECONDS, zone)
        measured = read(self._recent, slots)
        if fit is None:
            prior = _TYPICAL_LOAD_KW if self._kind == "load" else 0.0
            level = known_mean(measured) if np.isfinite(measured).any() else prior
            return MeanForecast(np.full(grid.steps, level), np.full(grid.steps, level))
        ahead = quarters_around(grid.start, grid.end, zone)
        usual = self._usual(fit, ahead)
        if self._kind == "heat":
            # A shower says nothing about the next hour.
            return MeanForecast(step_means(usual, ahead, grid), step_means(usual, ahead, grid))
        past = quarters_around(slots.start, slots.end, zone)
        error = measured - _by_slot(self._usual(fit, past), past, slots)
        lead = lead_hours(ahead, slots.end)
        errors = _past_errors(error, lead)
        kw, street_kw = (usual + _carried(errors, lead, s) for s in (_HOME_SHARES, _STREET_SHARES))
        street_kw = _ST * street_kw + (1 - _ST) * kw
        means, hedged = (
            step_means(each.clip(fit.lowest_kw), ahead, grid) for each in (kw, street_kw)
        )
        hedge = _LOAD_HEDGE * fit.spread_kw[_calendar(ahead)[1]]
        hedge = hedge + _HE * max(errors[1][0], 0) * np.exp(-lead / 8)
        hedged[1:] += step_means(hedge, ahead, grid)[1:]
        return MeanForecast(means, hedged)

    def _usual(self, fit: _UsualWeek, quarters: TimeGrid) -> Array:
        weekend, column = _calendar(quarters)
        kw: Array = fit.kw[weekend, column]
        if self._temperature is None:
            return kw
        unusual = _degrees(read(self._temperature, quarters)) - fit.usual_kelvin[column]
        return np.asarray(kw + np.nan_to_num(unusual) @ fit.kw_per_kelvin)

    def _fit(self, end: int, zone: str) -> _UsualWeek | None:
        past = quarters_around(end - DAYS * DAY_SECONDS, end, zone)
        kw = _without_outliers(read(self._history, past)[-DAYS * _COLUMNS :].reshape(DAYS, -1))
        kw = kw.ravel()
        if np.isnan(kw).all():
            return None
        weekend, column = (each[-len(kw) :] for each in _calendar(past))
        extra = _weekend_extra(kw, weekend, column)
        as_weekday = kw - weekend * extra[column]
        weights = np.where(np.arange(len(kw)) >= len(kw) - _MEAN_DAYS * _COLUMNS, 1.0, 1e-9)
        weekday = first_known(_by_column(as_weekday, column, weights), known_mean(kw))

        degrees = _degrees(read(self._temperature, past)[-len(kw) :])
        degrees[np.isnan(kw)] = np.nan
        usual_kelvin = np.stack([_by_column(each, column, weights) for each in degrees.T], axis=1)
        terms = np.nan_to_num(degrees - usual_kelvin[column])
        slopes = np.linalg.solve(
            terms.T @ terms + _TEMPERATURE_PENALTY * np.eye(2),
            terms.T @ np.nan_to_num(as_weekday - weekday[column]),
        )
        lowest = min(float(np.nanmin(kw)), 0.0)
        week = np.maximum([weekday, weekday + extra], lowest)
        variance = _by_column((as_weekday - weekday[column]) ** 2, column, np.ones(len(kw)))
        return _UsualWeek(
            week, np.sqrt(np.nan_to_num(variance)), lowest, slopes.astype(float), usual_kelvin
        )


def _past_errors(error_kw: Array, lead: Array) -> Array:
    """From the last day's errors by slot: a row for each column of the tables of shares."""
    around = np.ones(3 * _HALF_HOUR_SLOTS) / (3 * _HALF_HOUR_SLOTS)
    by_slot = np.convolve(np.nan_to_num(error_kw), around, "same")
    errors = np.empty((4, len(lead)))
    errors[:3] = [[known_mean(error_kw[-n * _HALF_HOUR_SLOTS :])] for n in (1, 6, 48)]
    errors[3] = by_slot[(lead % 24 / 24 * len(by_slot)).astype(int)]
    return errors


def _carried(errors: Array, lead: Array, shares: Array) -> Array:
    return np.asarray(([np.interp(lead, _LEAD_HOURS, each) for each in shares.T] * errors).sum(0))


def _without_outliers(days: Array) -> Array:
    """A row for each day, without the readings that are far above every other day's peak."""
    second_peak = np.sort(np.nan_to_num(np.abs(days)).max(axis=1))[-2]
    if np.isfinite(days).any(axis=1).sum() < _ENOUGH_DAYS or not second_peak:
        return days
    return np.where(np.abs(days) > _OUTLIER_FACTOR * second_peak, np.nan, days)


def _calendar(quarters: TimeGrid) -> tuple[NDArray[np.int_], NDArray[np.int_]]:
    """For each quarter hour, 1 on Saturday and Sunday, and its number in the local day."""
    day, column = np.divmod(local_seconds(quarters) // QUARTER_SECONDS, _COLUMNS)
    return ((day + 3) % 7 >= 5).astype(int), column  # 1 January 1970 was a Thursday.


def _by_slot(values: Array, quarters: TimeGrid, slots: TimeGrid) -> Array:
    first = (slots.start - quarters.start) // slots.step_seconds
    return values.repeat(QUARTER_SECONDS // slots.step_seconds)[first : first + slots.steps]


def _by_column(values: Array, column: NDArray[np.int_], weights: Array) -> Array:
    """The weighted mean at each time of day. NaN where there is no value."""
    weights = weights * np.isfinite(values)
    total = np.bincount(column, weights, _COLUMNS)
    sums = np.bincount(column, weights * np.nan_to_num(values), _COLUMNS)
    return np.asarray(sums / np.where(total > 0, total, np.nan))


def _weekend_extra(kw: Array, weekend: NDArray[np.int_], column: NDArray[np.int_]) -> Array:
    """What a weekend adds at each time of day, less the share that chance would explain.

    This is James and Stein's shrinkage. Eight weekend days of a noisy home differ from its
    weekdays mostly by chance, and planning on that would do harm.
    """
    masks = [(weekend == kind) * 1.0 for kind in (0, 1)]
    means = np.array([_by_column(kw, column, mask) for mask in masks])
    counts = np.array([np.bincount(column, mask * np.isfinite(kw), _COLUMNS) for mask in masks])
    squares = np.bincount(column, np.nan_to_num(kw - means[weekend, column]) ** 2, _COLUMNS)
    usable = (counts >= 2).all(axis=0)
    extra = np.where(usable, means[1] - means[0], 0.0)
    if not extra.any():
        return extra
    counts = counts[:, usable]
    chance = squares[usable] / (counts.sum(axis=0) - 2) * (1 / counts).sum(axis=0)
    return np.asarray(extra * max(1 - chance.sum() / (extra**2).sum(), 0))


def _degrees(celsius: Array) -> Array:
    """The kelvin of heating and of cooling, along a new last axis."""
    both = [_HEATING_BELOW_CELSIUS - celsius, celsius - _COOLING_ABOVE_CELSIUS]
    return np.maximum(np.stack(both, axis=-1), 0)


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
        self._history = CachedProfile(actual, _MEAN_DAYS + 2)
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
        expected = _by_slot(self._usual(fit, past), past, slots)
        weights = np.exp(-np.arange(slots.steps)[::-1] / 12) * np.isfinite(measured)
        floor = 0.05 * fit.clear_kw.max() * weights.sum() + 1e-9
        ratio = (weights @ np.fmax(measured, 0) + floor) / (weights @ expected + floor)
        usual, clear = self._usual(fit, ahead), fit.clear_kw[_utc_columns(ahead)]
        clear = np.maximum(clear, usual)
        kw = usual * (1 + (ratio - 1) * np.exp(-lead_hours(ahead, slots.end) / _PVFADE))
        kw = np.minimum(kw, clear)
        means, hedged = (
            step_means(each, ahead, grid) for each in (kw, kw + _PV_HEDGE * (clear - kw))
        )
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
        past = quarters_around(end - _MEAN_DAYS * DAY_SECONDS, end, zone)
        kw = _without_outliers(read(self._history, past).reshape(-1, _COLUMNS)).clip(0)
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
        shift = end // QUARTER_SECONDS % _COLUMNS
        return _UsualSun(*(np.roll(each, shift) for each in (mean_kw, clear_kw, gain)))


def _utc_columns(quarters: TimeGrid) -> NDArray[np.int_]:
    return (quarters.start // QUARTER_SECONDS + np.arange(quarters.steps)) % _COLUMNS


def _gain(kw: Array, w_m2: Array) -> Array:
    """The output for each W/m² along the first axis, or NaN where there was hardly any light."""
    both = np.isfinite(kw + w_m2)
    light = np.where(both, w_m2, 0).sum(axis=0)
    light = np.where(light > _TWILIGHT_W_M2, light, np.nan)
    return np.asarray(np.where(both, kw, 0).sum(axis=0) / light)
