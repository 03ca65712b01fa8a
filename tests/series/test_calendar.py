"""Quantities by day and by month, from the settings file to their values."""

import pickle
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from gridflock.config.errors import InputError
from gridflock.config.settings import Settings
from gridflock.config.toml import load
from gridflock.readers.live_profile import LiveProfile, LiveQuantity
from gridflock.readers.profile_loader import ProfileLoader
from gridflock.series.quantity import Quantity
from gridflock.series.time_grid import TimeGrid, midnight

ZONE = "Europe/Berlin"
MONDAY = date(2026, 1, 5)
PEAK = '{ "07:00" = 0.40, "22:00" = 0.15 }'


class Prices(Settings):
    buy: Quantity = 0.0
    live: LiveQuantity = 0.0


@pytest.fixture
def read(tmp_path):
    def read(text, key="buy"):
        (tmp_path / "a.toml").write_text(f"{key} = {text}", encoding="utf-8")
        return load(Prices, tmp_path / "a.toml")

    return read


@pytest.fixture
def profile(read):
    return lambda text: ProfileLoader(ZONE).profile(read(text).buy, "price")


def days(first, count):
    return TimeGrid(midnight(first, ZONE), 86400, count, ZONE)


def test_a_week_has_weekday_and_weekend_rates(profile):
    means = profile(f"{{ weekdays = {PEAK}, weekend = 0.15 }}").over(days(MONDAY, 7))
    assert 24 * means == pytest.approx([15 * 0.40 + 9 * 0.15] * 5 + [3.6] * 2)


@pytest.mark.parametrize(
    ("text", "week"),
    [
        ('{ "mon-fri" = 1, sat = 2, sun = 3 }', [1, 1, 1, 1, 1, 2, 3]),
        ('{ "fri-mon" = 1, "Tues \N{EN DASH} Thursday" = 2 }', [1, 2, 2, 2, 1, 1, 1]),
        ('{ "mon, wed, weekends" = 1, "tue,thu-fri" = 2 }', [1, 2, 1, 2, 2, 1, 1]),
        ('{ weekday = { "mon-thu" = 1, fri = 2 }, weekend = 3 }', [1, 1, 1, 1, 2, 3, 3]),
        ("[10, { weekdays = 1, weekend = -2 }]", [11, 11, 11, 11, 11, 8, 8]),
    ],
)
def test_days_are_named_singly_in_ranges_and_in_lists(profile, text, week):
    assert profile(text).over(days(MONDAY, 7)).tolist() == week


@pytest.mark.parametrize("zone", [ZONE, "Australia/Sydney", "America/Santiago", "Asia/Kathmandu"])
@pytest.mark.parametrize(
    "text",
    [
        f'{{ "nov-feb" = {{ weekdays = {PEAK}, weekend = 1 }}, jul = 2, "mar-jun,aug-oct" = 3 }}',
        f'{{ weekdays = {{ "nov-feb" = {PEAK}, jul = 2, "mar-jun,aug-oct" = 3 }}, '
        'weekend = { "November-February" = 1, jul = 2, "mar-jun" = 3, "aug-oct" = 3 } }',
    ],
)
def test_a_leap_year_follows_the_local_clock_with_either_nesting(profile, text, zone):
    def price(instant):
        clock = datetime.fromtimestamp(instant, ZoneInfo(zone))
        if 3 <= clock.month <= 10:
            return 2 if clock.month == 7 else 3
        return 1 if clock.weekday() >= 5 else 0.40 if 7 <= clock.hour < 22 else 0.15

    grid = TimeGrid(midnight(date(2027, 12, 30), zone), 3600, 370 * 24, zone)
    sent = pickle.loads(pickle.dumps(profile(text)))
    assert sent.over(grid).tolist() == [price(start) for start in grid.edges[:-1]]


def test_the_last_time_covers_the_early_hours_of_its_own_day(profile):
    prices = profile('{ fri = { "07:00" = 4, "22:00" = 1 }, "sat-thu" = 2 }')
    hourly = prices.over(days(date(2026, 1, 9), 2).with_step(3600))
    assert hourly.tolist() == [1] * 7 + [4] * 15 + [1] * 2 + [2] * 24


@pytest.mark.parametrize(("sunday", "hours"), [(date(2026, 3, 29), 0), (date(2026, 10, 25), 2)])
def test_a_rate_in_the_hour_of_a_clock_change_is_skipped_or_repeated(profile, sunday, hours):
    prices = profile('{ sun = { "02:00" = 1, "03:00" = 0 }, "mon-sat" = 9 }')
    assert prices.over(TimeGrid.for_day(sunday, ZONE, 60)).sum() == hours


def test_a_step_across_the_end_of_a_month_takes_the_mean(profile):
    step = TimeGrid(midnight(date(2026, 4, 1), ZONE) - 900, 3600, 1, ZONE)
    assert profile('{ "nov-mar" = 8, "apr-oct" = 4 }').over(step) == pytest.approx([5])


def test_a_live_party_reads_the_same_table(read):
    settings, warnings = read(f"{{ weekdays = {PEAK}, weekend = 0.1 }}", "live"), []
    assert Prices.model_validate(settings.model_dump()) == settings
    live = LiveProfile("buy", settings.live, "price", ZONE, warnings.append)
    grid = days(date(2026, 1, 9), 2).with_step(3600)
    expected = [0.15] * 7 + [0.40] * 15 + [0.15] * 2 + [0.1] * 24
    np.testing.assert_array_equal(live.prices(grid, grid.start), expected)
    assert not warnings


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("{ weekdays = 1 }", "buy has no value for sat, sun. Give each day a value."),
        ('{ "nov-mar" = 1, "may-oct" = 2 }', "buy has no value for apr."),
        ('{ weekdays = 1, "fri-sun" = 2 }', "buy has fri in both weekdays and fri-sun. Keep"),
        ('{ "jan-dec" = { sat = 1, weekdays = 2 } }', "buy.jan-dec has no value for sun."),
        ('{ weekend = { "fri-sun" = 1 }, weekdays = 2 }', "buy.weekend does not apply to fri"),
        ("{ weekdys = 1, weekend = 2 }", "buy.weekdys is not a day or a month. Did you mean weekd"),
        ('{ "nov-mrach" = 1 }', "buy.nov-mrach is not a day or a month. Did you mean march?"),
        ("{ winter = 1 }", "buy.winter is not a day or a month. Write days like"),
        ('{ "mon-wed-fri" = 1 }', "buy.mon-wed-fri is not a day or a month. Write"),
        ('{ "mon-sun" = 1, scale = 2 }', "buy.scale is not a day or a month."),
        ('{ "mon-mar" = 1 }', "buy.mon-mar names both days and months."),
        ("{ weekend = 1, jul = 2 }", "buy has the days weekend beside the months jul. Put"),
        ('{ weekend = 1, "07:00" = 2 }', "buy.07:00 is a time beside days or months. Put"),
        ('{ "mon-sun" = { "25:00" = 1 } }', "buy.mon-sun has '25:00', but a local time"),
        ('{ "mon-sun" = { "07:00" = nan } }', "buy.mon-sun.07:00 is nan, but it must be a finite"),
        ('{ "mon-sun" = {} }', "buy.mon-sun is empty."),
        ('{ "mon-sun" = "0.3" }', 'buy.mon-sun is "0.3", but it must be a number, without quotes'),
        ('{ "mon-sun" = true }', "buy.mon-sun is true, but it must be a number"),
        ('{ "mon-sun" = 1e12 }', "but it must be at most 1,000,000,000"),
        ('{ "mon-sun" = { file = "a.csv" } }', "buy.mon-sun must be a number, or a table of"),
        ('[1, { "mon-sun" = [1, 2] }]', "buy[1].mon-sun must be a number, or a table of"),
        ("{ " + ".".join(["mon-sun"] * 50) + " = 1 }", "is nested too deeply."),
    ],
)
def test_a_mistake_gets_one_error_that_names_its_key(read, text, complaint):
    with pytest.raises(InputError) as error:
        read(text)
    [problem] = error.value.problems
    assert complaint in problem


def test_all_mistakes_are_reported_at_once(read):
    with pytest.raises(InputError) as error:
        read('{ jan = { weekdays = 1 }, feb = { wekend = 1 }, "apr-dec" = "1" }')
    keys = [problem.split()[1] for problem in error.value.problems]
    assert keys == ["buy", "buy.jan", "buy.feb.wekend", "buy.apr-dec"]


@pytest.mark.parametrize("text", ['{ flie = "a.csv" }', "{ scale = 2 }"])
def test_a_table_that_is_meant_as_a_file_is_explained_as_one(read, text):
    with pytest.raises(InputError, match=r"buy\.file is missing"):
        read(text)
