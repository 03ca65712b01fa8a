"""Forecasts of the mean from history, against series whose means are known."""

from datetime import date

import numpy as np
import pytest
from pytest import approx

from gridflock.agents.forecasting.mean import mean_forecaster, overload_forecaster
from gridflock.agents.forecasting.methods import ForecastSettings, Weather, forecaster
from gridflock.series.profile import Constant, DailyTable, Series
from gridflock.series.time_grid import TimeGrid

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ZONE = "Europe/Berlin"
WEDNESDAY = TimeGrid.for_day(date(2026, 6, 17), ZONE, 30)
NOON = WEDNESDAY.start + 12 * 3600
SPAN = TimeGrid(WEDNESDAY.start - 28 * 86400, 1800, 30 * 48, ZONE)
AHEAD = TimeGrid(NOON, 1800, 48, ZONE)
SUN = np.tile(4 * np.sin((np.arange(48) + 0.5 - 12) * np.pi / 24).clip(0), 30)
AT_NOON = SPAN.index(NOON)
KINDS = "load", "pv", "heat"


def quantiles(kind, actual, method="history", **weather):
    settings = ForecastSettings(method=method)
    return forecaster(settings, kind, actual, Weather(None, **weather), seed=0, home="a")


def expect(kind, values, grid=AHEAD, now=NOON, **weather):
    actual = Series(SPAN.edges, values) if isinstance(values, np.ndarray) else values
    return mean_forecaster(quantiles(kind, actual, **weather), actual, kind).expect(grid, now)


@pytest.mark.parametrize("kind", KINDS)
def test_nothing_from_now_on_is_used(kind):
    values = (0.2 + SUN) * np.random.default_rng(0).uniform(0.5, 1.5, SPAN.steps)
    changed = np.where(np.arange(SPAN.steps) >= AT_NOON, 9.0, values)
    assert np.array_equal(expect(kind, values), expect(kind, changed))


def test_a_skewed_load_is_forecast_at_its_mean_and_not_its_median():
    values = np.where(np.random.default_rng(0).random(SPAN.steps) < 0.2, 3.2, 0.2)
    assert expect("load", values).mean.mean() == approx(0.8, abs=0.12)


def test_an_unusual_load_is_expected_to_last_a_while():
    values = np.full(SPAN.steps, 0.5)
    values[AT_NOON - 4 :] = 2.5
    mean = expect("load", values).mean
    assert 1.4 < mean[0] < 2.5 and 0.5 < mean[8] < 0.9
    assert (np.diff(mean[:16]) < 0).all()


def test_a_shower_says_nothing_about_the_next_hour():
    values = np.full(SPAN.steps, 0.1)
    values[AT_NOON - 1] = 6
    assert expect("heat", values).mean == approx(0.1)


def test_a_dark_morning_lowers_the_afternoon_more_than_tomorrow():
    values = SUN * np.where(np.arange(SPAN.steps) >= AT_NOON - 24, 0.2, 1)
    forecast, usual = expect("pv", values), SUN[AT_NOON : AT_NOON + 48]
    assert forecast.mean[0] == approx(0.25 * usual[0], rel=0.2)
    assert 0.7 * usual[-1] < forecast.mean[-1] < usual[-1]
    assert forecast.mean[usual == 0] == approx(0)
    assert (forecast.mean <= forecast.hedged).all() and (forecast.hedged <= usual + 1e-9).all()


def test_the_hedge_is_larger_where_the_load_varies_more():
    evening = np.tile(np.repeat([0, 1, 0], [36, 6, 6]), 30)
    swing = np.repeat(np.resize([-1, 1], 30), 48)
    forecast = expect("load", 1 + 0.9 * evening * swing * (np.arange(SPAN.steps) < AT_NOON - 48))
    hedge = forecast.hedged - forecast.mean
    assert hedge[12:18].min() > 0.05 and hedge[24:40] == approx(0, abs=0.01)


def test_a_forecast_of_heat_raises_the_load_that_followed_the_temperature():
    celsius = np.repeat(np.random.default_rng(0).uniform(22, 34, 30), 48)
    celsius[AT_NOON:] = 38
    temperature = Series(SPAN.edges, celsius)
    mean = expect("load", 0.5 + 0.1 * (celsius - 22), temperature=temperature).mean
    assert mean == approx(2.1, abs=0.1)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("known_hours", [0, 1, 30])
def test_little_or_no_history_gives_a_finite_forecast(kind, known_hours):
    values = np.where(np.arange(SPAN.steps) >= AT_NOON - 2 * known_hours, 0.3, np.nan)
    forecast = np.array(expect(kind, values))
    assert ((forecast >= 0) & (forecast <= 0.7)).all()


def test_gaps_and_one_wild_reading_leave_the_forecast_alone():
    values = np.where(np.random.default_rng(0).random(SPAN.steps) < 0.3, np.nan, 0.5)
    values[AT_NOON - 100] = 900
    assert expect("load", values).mean == approx(0.5)


def test_habits_follow_the_local_clock_through_a_clock_change():
    day = TimeGrid.for_day(date(2026, 10, 25), ZONE, 30)
    habit = DailyTable((0, 18 * 60, 20 * 60), (0.2, 2.0, 0.2))
    assert expect("load", habit, day, day.start).mean == approx(habit.over(day))


@pytest.mark.parametrize("method", ["history", "perfect"])
def test_a_short_peak_above_the_contract_is_forecast_although_its_step_s_mean_is_below(method):
    load = DailyTable((0, 18 * 60, 18 * 60 + 10), (0.6, 7.0, 0.6))
    actual = {"load": load, "pv": Constant(0.0)}
    given = {kind: quantiles(kind, each, method) for kind, each in actual.items()}
    overload_kw = overload_forecaster(given, actual, 4.0, 300).expect(AHEAD, NOON).mean
    assert overload_kw[12] == approx(3 * 10 / 30)
    assert not overload_kw[:11].any() and not overload_kw[14:].any()
