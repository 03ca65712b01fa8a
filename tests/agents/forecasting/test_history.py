import pickle
import subprocess
import sys
from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridflock.agents.forecasting.methods import (
    HISTORY_SECONDS,
    ForecastSettings,
    Weather,
    forecaster,
)
from gridflock.series.profile import Constant, DailyTable, Series
from gridflock.series.solar import Site, clear_sky
from gridflock.series.time_grid import TimeGrid
from gridflock.simulation.generated.street import StreetGenerator

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ZONE = "Europe/Berlin"
SITE = Site(52.5, 13.4)
DAY = TimeGrid.for_day(date(2026, 6, 17), ZONE, 30)
EVE = DAY.start - 3600
SPAN = TimeGrid(DAY.start - HISTORY_SECONDS, 1800, 29 * 48, ZONE)
KINDS = ["load", "pv", "heat"]
NO_WEATHER = Weather(None)
CLEAR = clear_sky(SITE, SPAN.start, SPAN.end)
SUN = CLEAR.over(SPAN).reshape(29, 48)


def history(kind, actual, weather=NO_WEATHER):
    return forecaster(ForecastSettings(method="history"), kind, actual, weather, seed=0, home="a")


def series(days):
    return Series(SPAN.edges, np.ravel(days).astype(float))


def pinball(actual, quantiles):
    error, levels = actual - np.array(quantiles), np.array([[0.1], [0.5], [0.9]])
    return np.maximum(levels * error, (levels - 1) * error).mean()


@settings(max_examples=40)
@given(
    kind=st.sampled_from(KINDS),
    seed=st.integers(0, 99),
    hours_known=st.sampled_from([0, 0.5, 3, 11, 24, 40, 100, 700]),
    gaps=st.sampled_from([0, 0.1, 0.9]),
    scale=st.sampled_from([0, 1e-6, 1, 1e6]),
    now_hour=st.sampled_from([-30, -1, 0, 12.2, 23.9]),
    given_weather=st.tuples(st.booleans(), st.booleans(), st.booleans()),
)
def test_any_past_gives_finite_ordered_quantiles_that_ignore_the_future(
    kind, seed, hours_known, gaps, scale, now_hour, given_weather
):
    rng, now = np.random.default_rng(seed), DAY.start + 3600 * now_hour

    def with_gaps(values):
        return np.where(rng.random(SPAN.steps) < gaps, np.nan, values)

    shape = SUN.ravel() / 200 if kind == "pv" else 1
    values = with_gaps(scale * shape * rng.exponential(size=SPAN.steps))
    values[SPAN.edges[:-1] < now - 3600 * hours_known] = np.nan
    air, ghi = rng.normal(15, 8, SPAN.steps), SUN.ravel() * rng.random(SPAN.steps)
    parts = [CLEAR, series(with_gaps(air)), series(with_gaps(ghi))]
    weather = Weather(*(p if on else None for p, on in zip(parts, given_weather, strict=True)))
    grid = DAY.since(now)

    low, median, high = first = history(kind, series(values), weather).forecast(grid, now)
    assert np.shape(first) == (3, grid.steps)
    assert np.isfinite(first).all()
    assert (low >= 0).all() and (low <= median).all() and (median <= high).all()

    other_future = series(np.where(SPAN.edges[1:] > now, 77.0, values))
    copy = pickle.loads(pickle.dumps(history(kind, other_future, weather)))
    np.testing.assert_array_equal(copy.forecast(grid, now), first)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("minutes", [5, 15, 30, 60])
@pytest.mark.parametrize("day", [date(2026, 3, 29), date(2026, 3, 30), date(2026, 10, 25)])
def test_a_habit_follows_the_local_clock_across_a_change(kind, minutes, day):
    habit = DailyTable((0, 2 * 60, 3 * 60, 11 * 60, 14 * 60), (0.1, 0.5, 0.1, 3.0, 0.1))
    grid = TimeGrid.for_day(day, ZONE, minutes)
    median = history(kind, habit).forecast(grid, grid.start - 3600).median
    np.testing.assert_allclose(median, habit.over(grid), atol=0.21)


def test_a_home_with_no_past_expects_a_typical_load_and_nothing_else():
    empty = Series(np.array([DAY.start]), np.array([]))
    load, pv, heat = (history(k, empty, Weather(CLEAR)).forecast(DAY, EVE) for k in KINDS)
    assert 5 < load.median.sum() * DAY.hours < 20
    assert not np.any(pv) and not np.any(heat)


def test_one_afternoon_is_enough_for_the_whole_next_day():
    afternoon = np.full((29, 48), np.nan)
    afternoon[-2, 26:] = 1
    load = history("load", series(2 * afternoon)).forecast(DAY, EVE)
    pv = history("pv", series(afternoon * SUN / 200), Weather(CLEAR)).forecast(DAY, EVE)
    np.testing.assert_allclose(load.median, 2)
    np.testing.assert_allclose(pv.median[14:40], SUN[-1, 14:40] / 200, rtol=0.3)
    assert pv.low[24] < pv.median[24] / 2


def test_load_quantiles_are_those_of_the_noise():
    shape = 1 + np.sin(np.arange(48) * np.pi / 48)
    past = shape + np.random.default_rng(0).normal(0, 0.2, (29, 48))
    offsets = np.array(history("load", series(past)).forecast(DAY, EVE)) - shape
    np.testing.assert_allclose(offsets.mean(axis=1), [-0.256, 0, 0.256], atol=0.03)


def test_load_follows_yesterday_where_similar_days_come_in_runs():
    level = np.where(np.arange(29) % 12 < 8, 0.5, 2.0)[::-1]
    level[-3:] = 2.0
    past = level[:, None] + np.random.default_rng(0).normal(0, 0.05, (29, 48))
    assert np.median(level) == 0.5
    assert history("load", series(past)).forecast(DAY, DAY.start).median.mean() > 1.6


@pytest.mark.parametrize("tomorrow", [6.0, 20.0, 31.0])
def test_load_learns_heating_and_cooling_from_the_temperature(tomorrow):
    rng = np.random.default_rng(0)
    air = rng.permutation(np.linspace(4, 32, 29))[:, None] + rng.normal(0, 1, (29, 48))
    air[-1] = tomorrow
    load = 0.5 + 0.1 * (12 - air).clip(0) + 0.2 * (air - 25).clip(0)
    actual = series(load + rng.normal(0, 0.03, load.shape))
    informed = history("load", actual, Weather(None, series(air))).forecast(DAY, EVE)
    baseline = history("load", actual).forecast(DAY, EVE)
    assert informed.median.mean() == pytest.approx(load[-1, 0], rel=0.2)
    assert pinball(load[-1], informed) < pinball(load[-1], baseline)


def test_one_outlier_does_not_distort_the_forecast():
    past = np.random.default_rng(0).uniform(0.8, 1.0, (29, 48))
    for kind, days in ("load", past), ("pv", past * SUN / 200), ("heat", past):
        outlier = days.copy()
        outlier[-2, 24] = 65535
        clean, corrupted = (history(kind, series(d), Weather(CLEAR)) for d in (days, outlier))
        np.testing.assert_allclose(corrupted.forecast(DAY, EVE), clean.forecast(DAY, EVE), atol=0.6)


def cloudy_days():
    sky = np.random.default_rng(0).uniform(0.2, 1, (29, 1))
    sky[-1] = 0.25
    return sky * SUN


def test_pv_learns_the_shade_and_stays_dark_at_night():
    shade = np.where(np.arange(48) < 20, 0.2, 1)
    forecast = history("pv", series(SUN * shade / 200), Weather(CLEAR)).forecast(DAY, EVE)
    np.testing.assert_allclose(forecast.median, SUN[-1] * shade / 200, atol=0.1)
    assert not forecast.high[SUN[-1] == 0].any()


@pytest.mark.parametrize("clear", [CLEAR, None])
def test_pv_follows_an_irradiance_forecast(clear):
    ghi = cloudy_days()
    informed = history("pv", series(ghi / 200), Weather(clear, None, series(ghi)))
    baseline = history("pv", series(ghi / 200), Weather(clear))
    np.testing.assert_allclose(informed.forecast(DAY, EVE).median, ghi[-1] / 200, atol=0.1)
    assert baseline.forecast(DAY, EVE).median.sum() > 1.5 * ghi[-1].sum() / 200


def test_an_irradiance_forecast_with_no_past_is_used_too():
    ghi = cloudy_days()
    weather = Weather(CLEAR, None, Series(DAY.edges, ghi[-1]))
    median = history("pv", series(ghi / 200), weather).forecast(DAY, EVE).median
    assert median.sum() == pytest.approx(ghi[-1].sum() / 200, rel=0.15)


def test_a_dull_morning_lowers_the_afternoons_pv():
    pv, noon = history("pv", series(cloudy_days() / 200), Weather(CLEAR)), DAY.start + 12 * 3600
    before, after = pv.forecast(DAY, EVE).median[24:], pv.forecast(DAY.since(noon), noon).median
    assert after[0] < 0.7 * before[0]
    assert after[0] / before[0] < after[12] / before[12] < 1


def test_hot_water_keeps_its_energy_though_most_steps_draw_none():
    rng, past = np.random.default_rng(0), np.zeros((29, 48))
    past[np.arange(29), rng.integers(12, 20, 29)] = rng.uniform(4, 12, 29)
    forecast = history("heat", series(past)).forecast(DAY, EVE)
    daily_kwh = np.quantile(past[:-1].sum(axis=1) / 2, [0.1, 0.5, 0.9])
    np.testing.assert_allclose(np.sum(forecast, axis=1) / 2, daily_kwh, rtol=0.1)
    assert not forecast.high[20:].any()


def test_a_load_that_exports_may_be_forecast_below_zero():
    np.testing.assert_allclose(history("load", Constant(-1.0)).forecast(DAY, EVE), -1)


@pytest.mark.parametrize("kind", ["load", "pv"])
def test_generated_homes_are_forecast_better_than_by_yesterday(kind):
    generator = StreetGenerator(1, SITE, ZONE, SPAN.start, SPAN.end)
    ours, yesterdays, inside = [], [], []
    for back in range(12):
        actual = getattr(generator, kind)(f"h{back}")
        day, eve = (TimeGrid.for_day(DAY.day - timedelta(back + n), ZONE, 30) for n in (0, 1))
        low, _, high = forecast = history(kind, actual, Weather(CLEAR)).forecast(day, day.start)
        kw = actual.over(day)
        ours.append(pinball(kw, forecast))
        yesterdays.append(pinball(kw, [actual.over(eve)] * 3))
        inside.extend(((low <= kw) & (kw <= high))[kw > 0.05])
    assert np.mean(ours) < 0.8 * np.mean(yesterdays)
    assert 0.65 < np.mean(inside) < 0.92


def test_a_forecast_loads_no_heavy_library():
    script = """
import pickle, sys
forecaster, grid = pickle.load(sys.stdin.buffer)
forecaster.forecast(grid, grid.start)
print(*{"pandas", "pvlib", "scipy", "sklearn", "statsmodels"} & set(sys.modules))
"""
    sent = pickle.dumps((history("load", series(SUN), Weather(CLEAR, CLEAR)), DAY))
    done = subprocess.run([sys.executable, "-c", script], input=sent, capture_output=True)
    assert (done.returncode, done.stdout.strip()) == (0, b"")
