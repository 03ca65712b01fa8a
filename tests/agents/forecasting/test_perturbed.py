import pickle
from datetime import date, timedelta

import numpy as np
import pytest

from gridflock.agents.forecasting.methods import ForecastSettings, Weather, forecaster
from gridflock.series.profile import Constant, Series
from gridflock.series.solar import Site, clear_sky
from gridflock.series.time_grid import TimeGrid
from gridflock.simulation.generated.street import StreetGenerator

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ZONE = "Europe/Berlin"
SITE = Site(52.5, 13.4)
DAYS = [TimeGrid.for_day(date(2026, 3, 25) + timedelta(n), ZONE, 30) for n in range(8)]
DAY = DAYS[0]
GENERATOR = StreetGenerator(0, SITE, ZONE, DAY.start, DAYS[-1].end)
CLEAR = clear_sky(SITE, GENERATOR.start, GENERATOR.end)
PROFILES = {"load": GENERATOR.load, "pv": GENERATOR.pv, "heat": GENERATOR.hot_water}


def perturbed(kind, actual, error=0.3, seed=0, home="a"):
    settings = ForecastSettings(method="perturbed", error=error)
    return forecaster(settings, kind, actual, Weather(CLEAR), seed=seed, home=home)


def forecast_error(kind, home, day, error=0.3):
    actual = PROFILES[kind](home)
    return perturbed(kind, actual, error, home=home).forecast(day, 0).median - actual.over(day)


@pytest.mark.parametrize("kind", PROFILES)
@pytest.mark.parametrize("error", [0.05, 0.3])
def test_the_error_is_as_set_with_no_bias_and_within_bounds(kind, error):
    for number, day in enumerate(DAYS):
        home = f"h{number}"
        profile = PROFILES[kind](home)
        actual = profile.over(day)
        low, median, high = perturbed(kind, profile, error, home=home).forecast(day, 0)
        rmse = np.sqrt(np.mean((median - actual) ** 2))
        assert rmse == pytest.approx(error * actual.mean(), rel=1e-3)
        assert median.sum() == pytest.approx(actual.sum())
        assert (low >= 0).all() and (low <= median).all() and (median <= high).all()
        assert (median <= (2 + 4 * error) * actual + 1e-9).all()


@pytest.mark.parametrize("kind", ["load", "pv"])
def test_the_error_is_smooth_and_the_interval_holds_most_steps(kind):
    errors = np.concatenate([forecast_error(kind, "a", day) for day in DAYS])
    assert np.corrcoef(errors[1:], errors[:-1])[0, 1] > 0.8
    profile = PROFILES[kind]("a")
    low, _, high = perturbed(kind, profile).forecast(DAY, 0)
    actual = profile.over(DAY)
    assert 0.7 < ((low <= actual) & (actual <= high))[actual > 0].mean() < 0.95


@pytest.mark.parametrize("error", [0.3, 1.0])
def test_pv_stays_under_the_clear_sky(error):
    clear = CLEAR.over(DAY) / 200
    actual = Series(DAY.edges, clear * np.where(np.arange(48) % 6, 0.5, 1))
    forecast = perturbed("pv", actual, error).forecast(DAY, 0)
    assert (forecast.high <= 1.1 * clear + 1e-9).all()
    assert forecast.median.sum() == pytest.approx(actual.values.sum())


def test_pv_errors_add_up_across_homes_and_load_errors_cancel():
    def share_left_in_mean(kind):
        errors = np.array(
            [np.hstack([forecast_error(kind, h, d) for d in DAYS[:3]]) for h in "abcdefghijkl"]
        )
        return errors.mean(axis=0).std() / errors.std(axis=1).mean()

    assert share_left_in_mean("pv") > 0.8
    assert share_left_in_mean("load") < 0.55


def test_the_rest_of_a_day_is_the_rest_of_the_same_forecast():
    load, noon = perturbed("load", GENERATOR.load("a")), DAY.start + 12 * 3600
    rest = pickle.loads(pickle.dumps(load)).forecast(DAY.since(noon), noon)
    np.testing.assert_array_equal(rest, np.array(load.forecast(DAY, 0))[:, 24:])


def test_another_seed_gives_another_error():
    one, other = (perturbed("load", Constant(1.0), seed=s).forecast(DAY, 0) for s in (0, 1))
    assert np.abs(one.median - other.median).mean() > 0.1


@pytest.mark.parametrize(("kw", "error"), [(0.0, 0.3), (2.0, 0.0), (-1.0, 0.0), (-1.0, 0.3)])
def test_no_error_or_no_use_gives_the_truth(kw, error):
    np.testing.assert_allclose(perturbed("load", Constant(kw), error).forecast(DAY, 0), kw)
