"""The generated outdoor temperature."""

import pickle
from datetime import date

import numpy as np
import pandas as pd
import pytest

from gridflock.series.solar import Site
from gridflock.series.time_grid import TimeGrid, midnight
from gridflock.simulation.generated.street import StreetGenerator

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

HAMELIN, SYDNEY = (Site(52.1, 9.4), "Europe/Berlin"), (Site(-33.9, 151.2), "Australia/Sydney")
JANUARY, JULY = slice(0, 31), slice(181, 212)


def year(site, zone, seed=0):
    """°C by day and by hour, on the clock of 1 January."""
    grid = TimeGrid(midnight(date(2019, 1, 1), zone), 3600, 365 * 24, zone)
    return StreetGenerator(seed, site, zone, 0, 1).outdoor().over(grid).reshape(365, 24)


def statistics(celsius):
    means = pd.Series(celsius.mean(axis=1))
    anomaly = means - means.rolling(45, center=True).mean()
    return {
        "mean": means.mean(),
        "seasons": means.std(),
        "spells": anomaly.std(),
        "daily cycle": np.ptp(celsius.mean(axis=0)),
        "persistence": anomaly.autocorr(),
    }


def test_the_weather_is_like_that_measured_near_hamelin(shared):
    measured = pd.read_csv(shared / "data/heat/wpuq_22_homes_hourly.csv")["outdoor_c"]
    real = statistics(measured.interpolate().to_numpy()[: 700 * 24].reshape(-1, 24))
    generated = statistics(np.concatenate([year(*HAMELIN, seed) for seed in range(4)]))
    assert generated == pytest.approx(real, rel=0.3)


@pytest.mark.parametrize(("place", "january", "july"), [(HAMELIN, 1, 18), (SYDNEY, 23, 13)])
def test_the_seasons_follow_the_latitude_and_afternoons_are_warmest(place, january, july):
    celsius = np.mean([year(*place, seed) for seed in range(4)], axis=0)
    assert celsius[JANUARY].mean() == pytest.approx(january, abs=3)
    assert celsius[JULY].mean() == pytest.approx(july, abs=3)
    by_hour = celsius.mean(axis=0)
    assert 14 <= by_hour.argmax() <= 16 and 2 <= by_hour.argmin() <= 6


def test_weather_lasts_for_days_and_never_jumps():
    celsius = year(*HAMELIN)
    found = statistics(celsius)
    assert 1.5 < found["spells"] < 4.5 and found["persistence"] > 0.6
    assert np.abs(np.diff(celsius.ravel())).max() < 2.5


def test_days_with_more_pv_have_a_larger_swing():
    site, zone = SYDNEY
    grid = TimeGrid(midnight(date(2019, 5, 20), zone), 3600, 60 * 24, zone)
    street = StreetGenerator(0, site, zone, grid.start, grid.end)
    celsius, pv = (p.over(grid).reshape(-1, 24) for p in (street.outdoor(), street.pv("a")))
    swing = celsius[:-1, 15] - (celsius[:-1, 3] + celsius[1:, 3]) / 2
    assert np.corrcoef(swing, pv[:-1].sum(axis=1))[0, 1] > 0.6


@pytest.mark.parametrize("latitude", [-90, 0, 78])
def test_any_latitude_gives_sound_values(latitude):
    assert (np.abs(year(Site(latitude, -179), "UTC")) < 50).all()


def test_the_temperature_depends_on_the_seed_and_not_on_the_grid():
    site, zone = HAMELIN
    day = TimeGrid.for_day(date(2019, 3, 31), zone, 5)
    sent = pickle.dumps(StreetGenerator(0, site, zone, day.start, day.end).outdoor())
    hourly = pickle.loads(sent).over(day).reshape(23, 12).mean(axis=1)
    np.testing.assert_allclose(hourly, year(site, zone)[89, :23])
    assert not np.allclose(hourly, year(site, zone, seed=1)[89, :23])
