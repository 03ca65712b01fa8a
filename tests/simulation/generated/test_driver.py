"""Generated charging sessions."""

import csv
from datetime import date, datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from gridflock.series.solar import Site
from gridflock.series.time_grid import midnight
from gridflock.simulation.generated.street import StreetGenerator

ZONE = "Australia/Sydney"
DAY, DAYS = 86400, 84
START = midnight(date(2012, 7, 2), ZONE)


def street(seed=0, start=START, days=DAYS, zone=ZONE):
    return StreetGenerator(seed, Site(-33.9, 151.2), zone, start, start + days * DAY)


@pytest.fixture(scope="module")
def cars():
    return [street().sessions(f"h{number}") for number in range(150)]


def statistics(cars, zone=ZONE):
    """Amounts, and quartiles of the local hours."""
    sessions = [session for car in cars for session in car]
    arrive, depart, kwh = np.transpose(sessions)
    clocks = [[datetime.fromtimestamp(t, ZoneInfo(zone)) for t in s[:2]] for s in sessions]
    mornings = [leaves for comes, leaves in clocks if leaves.date() > comes.date()]

    def quartiles(times, weekend):
        hours = [t.hour + t.minute / 60 for t in times if (t.weekday() >= 5) == weekend]
        return np.quantile(hours, [0.25, 0.5, 0.75])

    amounts = {
        "sessions a day": len(sessions) / len(cars) / DAYS,
        "kWh a day": kwh.sum() / len(cars) / DAYS,
        "median kWh": np.median(kwh),
        "large kWh": np.quantile(kwh, 0.9),
        "median stay": np.median(depart - arrive) / 3600,
        "overnight": len(mornings) / len(sessions),
    }
    hours = {
        "weekday arrival": quartiles([comes for comes, _ in clocks], False),
        "weekend arrival": quartiles([comes for comes, _ in clocks], True),
        "weekday departure": quartiles(mornings, False),
        "weekend departure": quartiles(mornings, True),
    }
    return amounts, hours


def test_drivers_are_like_the_measured_ones(shared, cars):
    measured = {}
    text = (shared / "data/cars/sessions_on_sydney_winter.csv").read_text()
    for home, *times, kwh in list(csv.reader(text.splitlines()))[1:]:
        instants = (datetime.fromisoformat(time).timestamp() for time in times)
        measured.setdefault(home, []).append((*instants, float(kwh)))
    (amounts, hours), (real_amounts, real_hours) = statistics(cars), statistics(measured.values())
    assert amounts == pytest.approx(real_amounts, rel=0.15)
    for name, quartiles in real_hours.items():
        assert hours[name] == pytest.approx(quartiles, abs=1.5), name


@pytest.mark.parametrize("zone", [ZONE, "America/Los_Angeles"])
def test_cars_come_in_the_local_evening_and_leave_later_at_the_weekend(zone):
    amounts, hours = statistics([street(zone=zone).sessions(f"h{n}") for n in range(50)], zone)
    assert 16.5 < hours["weekday arrival"][1] < 19
    assert 7 < hours["weekday departure"][1] < 9 < 10.5 < hours["weekend departure"][1] < 13
    # 10,000 to 18,000 km a year at 0.2 kWh a km.
    assert 5.5 < amounts["kWh a day"] < 10


def test_some_drivers_charge_weekly_and_others_on_most_days(cars):
    days = [len({(session.arrive - START) // DAY for session in car}) for car in cars]
    assert min(days) < DAYS / 5 and DAYS * 0.75 < max(days) < DAYS


@pytest.mark.parametrize("power_kw", [2.3, 11])
@pytest.mark.parametrize("zone", [ZONE, "America/Santiago"])
def test_a_year_of_sessions_is_in_order_and_can_be_served(zone, power_kw):
    for car in range(10):
        sessions = street(days=365, zone=zone).sessions("a", car, power_kw)
        assert all(first.depart < second.arrive for first, second in pairwise(sessions))
        arrive, depart, kwh = np.transpose(sessions)
        assert ((kwh > 0) & (kwh < power_kw * (depart - arrive) / 3600)).all()


def test_any_span_gives_the_same_whole_sessions():
    for car in range(5):
        whole = street(start=START - 30 * DAY, days=60).sessions("a", car)
        for start in range(START - 28 * DAY, START + 28 * DAY, 11 * 3600):
            expected = tuple(s for s in whole if s.depart > start and s.arrive < start + DAY)
            assert street(start=start, days=1).sessions("a", car) == expected
            assert street().sessions("a", car, span=(start, start + DAY)) == expected


def test_each_seed_home_and_car_has_its_own_driver():
    keys = (0, "a", 0), (1, "a", 0), (0, "b", 0), (0, "a", 1)
    assert len({street(seed).sessions(home, car) for seed, home, car in keys}) == len(keys)
