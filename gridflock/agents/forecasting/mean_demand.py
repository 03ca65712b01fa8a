"""The mean of a demand from history: the usual week, corrected by the last hours."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from gridflock.agents.forecasting.cached_profile import CachedProfile, Memo
from gridflock.agents.forecasting.day_table import DAYS, first_known, without_outliers
from gridflock.agents.forecasting.mean_forecast import (
    MEAN_DAYS,
    QUARTER_SECONDS,
    QUARTERS_PER_DAY,
    MeanForecast,
    by_slot,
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
_HEDGE = 0.25
"""In standard deviations. An import peak comes when the batteries empty too early."""

_HEATING_BELOW_CELSIUS, _COOLING_ABOVE_CELSIUS = 16.0, 22.0
_TEMPERATURE_PENALTY = 100.0  # In K²: a slope needs about a day that is 1 K off the usual.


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
        error = measured - by_slot(self._usual(fit, past), past, slots)
        errors = _past_errors(error, lead_hours(ahead, slots.end))
        carried_kw = (_shares(ahead, slots.end) * errors).sum(axis=1)
        kw, street_kw = np.maximum(usual + carried_kw, fit.lowest_kw)
        street_kw = street_kw + _HEDGE * fit.spread_kw[_calendar(ahead)[1]]
        means, hedged = (step_means(each, ahead, grid) for each in (kw, street_kw))
        hedged[0] = means[0]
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
        kw = without_outliers(
            read(self._history, past)[-DAYS * QUARTERS_PER_DAY :].reshape(DAYS, -1)
        )
        kw = kw.ravel()
        if np.isnan(kw).all():
            return None
        weekend, column = (each[-len(kw) :] for each in _calendar(past))
        extra = _weekend_extra(kw, weekend, column)
        as_weekday = kw - weekend * extra[column]
        weights = np.where(np.arange(len(kw)) >= len(kw) - MEAN_DAYS * QUARTERS_PER_DAY, 1.0, 1e-9)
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
    smoothed = np.convolve(np.nan_to_num(error_kw), around, "same")
    errors = np.empty((4, len(lead)))
    errors[:3] = [[known_mean(error_kw[-n * _HALF_HOUR_SLOTS :])] for n in (1, 6, 48)]
    errors[3] = smoothed[(lead % 24 / 24 * len(smoothed)).astype(int)]
    return errors


@lru_cache(maxsize=2)
def _shares(ahead: TimeGrid, now: int) -> Array:
    """Both tables of shares, for each quarter hour ahead. All homes share the result."""
    lead, tables = lead_hours(ahead, now), (_HOME_SHARES, _STREET_SHARES)
    return np.array([[np.interp(lead, _LEAD_HOURS, each) for each in table.T] for table in tables])


@lru_cache(maxsize=4)
def _calendar(quarters: TimeGrid) -> tuple[NDArray[np.int_], NDArray[np.int_]]:
    """For each quarter hour, 1 on Saturday and Sunday, and its number in the local day."""
    day, column = np.divmod(local_seconds(quarters) // QUARTER_SECONDS, QUARTERS_PER_DAY)
    return ((day + 3) % 7 >= 5).astype(int), column  # 1 January 1970 was a Thursday.


def _by_column(values: Array, column: NDArray[np.int_], weights: Array) -> Array:
    """The weighted mean at each time of day. NaN where there is no value."""
    weights = weights * np.isfinite(values)
    total = np.bincount(column, weights, QUARTERS_PER_DAY)
    sums = np.bincount(column, weights * np.nan_to_num(values), QUARTERS_PER_DAY)
    return np.asarray(sums / np.where(total > 0, total, np.nan))


def _weekend_extra(kw: Array, weekend: NDArray[np.int_], column: NDArray[np.int_]) -> Array:
    """What a weekend adds at each time of day, less the share that chance would explain.

    This is James and Stein's shrinkage. Eight weekend days of a noisy home differ from its
    weekdays mostly by chance, and planning on that would do harm.
    """
    masks = [(weekend == kind) * 1.0 for kind in (0, 1)]
    means = np.array([_by_column(kw, column, mask) for mask in masks])
    counts = np.array(
        [np.bincount(column, mask * np.isfinite(kw), QUARTERS_PER_DAY) for mask in masks]
    )
    squares = np.bincount(column, np.nan_to_num(kw - means[weekend, column]) ** 2, QUARTERS_PER_DAY)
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
