import subprocess
import sys
from datetime import date

import numpy as np
import pandas as pd
import pvlib
import pytest

from gridflock.series.profile import Series
from gridflock.series.solar import Site, clear_sky, pv_power, sun_at
from gridflock.series.time_grid import TimeGrid

BERLIN = Site(52.52, 13.4)
MIDSUMMER = TimeGrid.for_day(date(2026, 6, 21), "Europe/Berlin", 5)


@pytest.mark.parametrize(
    ("zone", "latitude", "longitude"),
    [
        ("Australia/Sydney", -33.87, 151.21),
        ("America/New_York", 40.71, -74.01),
        ("Asia/Calcutta", 22.57, 88.36),
        ("UTC", 45, 0),
        ("Etc/GMT+5", 45, -75),
    ],
)
def test_a_time_zone_stands_in_for_a_site(zone, latitude, longitude):
    site = Site.of_timezone(zone)
    assert (site.latitude, site.longitude) == pytest.approx((latitude, longitude), abs=0.1)


def test_the_clear_sky_matches_sunrise_noon_and_sunset():
    """At midsummer in Berlin the sun rises at 04:43, is highest at 13:08 and sets at 21:33."""
    ghi = clear_sky(BERLIN, MIDSUMMER.start, MIDSUMMER.end).over(MIDSUMMER)
    hours = (np.arange(288) + 0.5) / 12
    found = hours[ghi > 0][0], hours[ghi.argmax()], hours[ghi > 0][-1]
    assert found == pytest.approx((4.72, 13.13, 21.55), abs=0.15)
    assert 850 < ghi.max() < 950


@pytest.mark.parametrize("site", [BERLIN, Site(-33.9, 151.2), Site(1, -78), Site(78, 15)])
@pytest.mark.parametrize("year", [1995, 2026, 2060])
def test_the_sun_and_the_clear_sky_match_pvlib(site, year):
    start = TimeGrid.for_day(date(year, 1, 1), "UTC", 60).start
    sky = clear_sky(site, start, start + 365 * 86400)
    instants = sky.edges[:-1:101] + 150
    times = pd.to_datetime(instants, unit="s", utc=True)
    theirs = pvlib.solarposition.spa_python(times, site.latitude, site.longitude)
    ours, zenith = sun_at(site, instants), theirs["apparent_zenith"]
    up = (zenith < 90).to_numpy()
    azimuth_error = (ours.azimuth - theirs["azimuth"] + 180) % 360 - 180
    assert np.abs(ours.zenith - zenith)[up].max() < 0.03
    assert np.abs(azimuth_error * np.sin(np.radians(zenith))).max() < 0.03
    assert np.abs((ours.day_of_year - times.day_of_year + 9) % 365 - 9).max() < 2
    np.testing.assert_allclose(sky.values[::101], pvlib.clearsky.haurwitz(zenith)["ghi"], atol=0.5)


def test_the_clear_sky_loads_no_heavy_library():
    script = """
import sys
from gridflock.series.solar import Site, clear_sky
clear_sky(Site.of_timezone("Europe/Berlin"), 0, 86400)
print(*{"pandas", "pvlib", "scipy"} & set(sys.modules))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True)
    assert (done.returncode, done.stdout.strip()) == (0, b"")


def test_the_polar_night_is_dark():
    day = TimeGrid.for_day(date(2026, 12, 21), "UTC", 60)
    assert not clear_sky(Site(78, 15), day.start, day.end).over(day).any()


def test_hourly_irradiance_gives_the_same_power_as_five_minute_irradiance():
    fine, hours = clear_sky(BERLIN, MIDSUMMER.start, MIDSUMMER.end), MIDSUMMER.with_step(3600)
    power = pv_power(Series(hours.edges, fine.over(hours)), BERLIN).values
    np.testing.assert_allclose(power, pv_power(fine, BERLIN).over(hours), atol=0.01)
    assert 5.5 < power.sum() < 7.5


@pytest.mark.parametrize(("latitude", "month"), [(45, 12), (-45, 6)])
def test_the_array_faces_the_winter_sun_on_both_sides_of_the_equator(latitude, month):
    site, day = Site(latitude, 0), TimeGrid.for_day(date(2026, month, 21), "UTC", 5)
    ghi = clear_sky(site, day.start, day.end)
    assert pv_power(ghi, site).values.sum() > 1.3 * ghi.values.sum() / 1000


def test_a_gap_in_the_irradiance_is_a_gap_in_the_power():
    noon = MIDSUMMER.start + 3600.0 * np.arange(11, 15)
    power = pv_power(Series(noon, np.array([500, np.nan, -3])), BERLIN).values
    assert power[0] > 0.3 and np.isnan(power[1]) and power[2] == 0
