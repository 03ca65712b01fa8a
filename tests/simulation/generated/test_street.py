import pickle
import subprocess
import sys
from datetime import date

import numpy as np
import pandas as pd
import pytest

from gridflock.series.solar import Site
from gridflock.series.time_grid import TimeGrid, midnight
from gridflock.simulation.generated.street import StreetGenerator

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ZONE = "Australia/Sydney"
SYDNEY = Site(-33.9, 151.2)
SUMMER, WINTER = date(2013, 1, 7), date(2012, 7, 2)
KINDS = ["load", "pv", "hot_water"]


def homes(kind, first, days, count, minutes=30, site=SYDNEY, **options):
    """kW by home, day and step."""
    grid = TimeGrid(midnight(first, ZONE), 60 * minutes, days * 1440 // minutes, ZONE)
    profile = getattr(StreetGenerator(0, site, ZONE, grid.start, grid.end), kind)
    kw = [profile(f"h{number}", **options).over(grid) for number in range(count)]
    return np.reshape(kw, (count, days, -1))


def load_statistics(kw):
    return {
        "daily kWh": 24 * np.median(kw.mean(axis=(1, 2))),
        "spread of homes": np.std(np.log(kw.mean(axis=(1, 2)))),
        "daily peak": np.median(kw.max(axis=2)),
        "base load": np.median(np.quantile(kw, 0.05, axis=2)),
        "coincidence": np.mean(kw.mean(axis=0).max(axis=1) / kw.max(axis=2).mean(axis=0)),
    }


def test_loads_are_like_those_of_real_homes():
    kw = homes("load", SUMMER, 7, 40, minutes=5)
    found = load_statistics(kw)
    assert 8 < found["daily kWh"] < 20
    assert 2 < found["daily peak"] < 6
    assert 0.05 < found["base load"] < 0.3
    assert 0.2 < found["spread of homes"] < 0.6
    assert 0.25 < found["coincidence"] < 0.6
    assert 17 < kw.mean(axis=(0, 1)).argmax() / 12 < 21


@pytest.mark.parametrize(("season", "first"), [("summer", SUMMER), ("winter", WINTER)])
def test_a_street_is_like_ausgrids(shared, season, first):
    """Ausgrid's loads include water heaters, which spread a short hot-water draw over time."""

    def measured(kind):
        frame = pd.read_csv(shared / f"data/ausgrid/{season}_{kind}.csv", index_col=0)
        return frame.to_numpy().T.reshape(100, 21, 48)

    load, water = (homes(kind, first, 7, 50) for kind in ("load", "hot_water"))
    generated, real = load_statistics(load + water), load_statistics(measured("load"))
    assert (
        load_statistics(load)["daily peak"] < real.pop("daily peak") < generated.pop("daily peak")
    )
    assert generated == pytest.approx(real, rel=0.5)
    kwp = pd.read_csv(shared / "data/ausgrid/homes.csv")["pv_kwp"].to_numpy()
    real_yield = np.mean(measured("pv").mean(axis=(1, 2)) / kwp)
    assert homes("pv", first, 21, 30, kwp=1).mean() == pytest.approx(real_yield, rel=0.2)


def test_clouds_pass_over_the_whole_street():
    kw = homes("pv", SUMMER, 10, 12, minutes=5, kwp=1)
    by_day = kw[:, :, 120:192]
    weather = (by_day - by_day.mean(axis=1, keepdims=True)).reshape(12, -1)
    assert np.corrcoef(weather).min() > 0.8
    assert np.abs(np.diff(by_day)).max() > 0.2
    assert kw.max() <= 1 and not kw[:, :, :60].any()


def test_hot_water_comes_in_bursts_of_a_few_kwh_a_day():
    kw = homes("hot_water", WINTER, 7, 20, minutes=5)
    assert 2.5 < 24 * kw.mean() < 8
    assert (kw > 0).mean() < 0.1 and kw.min() == 0


@pytest.mark.parametrize("latitude", [-90, 0, 78])
def test_any_latitude_gives_sound_values(latitude):
    for kind in KINDS:
        kw = homes(kind, SUMMER, 1, 3, site=Site(latitude, 151))
        assert ((kw >= 0) & (kw < 40)).all()


@pytest.mark.parametrize("kind", KINDS)
def test_a_home_depends_on_the_seed_and_its_id_and_not_on_the_span(kind):
    day = TimeGrid.for_day(SUMMER, ZONE, 5)

    def kw(seed, home, margin=0):
        street = StreetGenerator(seed, SYDNEY, ZONE, day.start - margin, day.end + margin)
        return getattr(street, kind)(home).over(day)

    np.testing.assert_allclose(kw(0, "a", margin=9 * 86400), kw(0, "a"))
    assert not np.allclose(kw(1, "a"), kw(0, "a"))
    assert not np.allclose(kw(0, "b"), kw(0, "a"))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("day", "hours"), [(date(2026, 4, 5), 25), (date(2026, 10, 4), 23)])
def test_energy_is_the_same_at_any_step_when_the_clocks_change(kind, day, hours):
    fine, coarse = (TimeGrid.for_day(day, ZONE, minutes) for minutes in (5, 60))
    profile = getattr(StreetGenerator(0, SYDNEY, ZONE, fine.start, fine.end), kind)("a")
    means = profile.over(fine).reshape(hours, 12).mean(axis=1)
    np.testing.assert_allclose(profile.over(coarse), means, equal_nan=False)


def test_another_process_gets_the_same_home_with_numpy_alone():
    script = """
import pickle, sys
profiles, day = pickle.load(sys.stdin.buffer)
kw = [profile.over(day) for profile in profiles]
pickle.dump((kw, {"pandas", "pvlib", "scipy"} & set(sys.modules)), sys.stdout.buffer)
"""
    day = TimeGrid.for_day(SUMMER, ZONE, 5)
    profiles = [
        getattr(StreetGenerator(0, SYDNEY, ZONE, day.start, day.end), k)("a") for k in KINDS
    ]
    sent = pickle.dumps((profiles, day))
    done = subprocess.run([sys.executable, "-c", script], input=sent, capture_output=True)
    kw, heavy = pickle.loads(done.stdout)
    np.testing.assert_array_equal(kw, [profile.over(day) for profile in profiles])
    assert not heavy
