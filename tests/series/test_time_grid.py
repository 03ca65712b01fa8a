from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from gridflock.config.errors import InputError
from gridflock.series.time_grid import TimeGrid, clock_seconds


@pytest.mark.parametrize(("month", "day", "steps"), [(3, 29, 46), (6, 21, 48), (10, 25, 50)])
def test_a_day_is_as_long_as_the_local_clock_makes_it(month, day, steps):
    grid = TimeGrid.for_day(date(2026, month, day), "Europe/Berlin", 30)
    assert (grid.steps, grid.with_step(300).steps, grid.day.day) == (steps, 6 * steps, day)


def test_a_step_that_does_not_divide_the_day_is_refused():
    with pytest.raises(InputError, match=r"23\.5 hours"):
        TimeGrid.for_day(date(2026, 10, 4), "Australia/Lord_Howe", 60)


def test_what_is_left_begins_with_the_running_step():
    assert TimeGrid(0, 600, 6).since(1250) == TimeGrid(1200, 600, 4)


def test_steps_are_described_by_the_local_clock():
    grid = TimeGrid.for_day(date(2026, 6, 21), "Europe/Berlin", 60)
    chosen = np.isin(np.arange(24), [10, 11, 23])
    assert grid.describe(chosen) == "on 2026-06-21 from 10:00 to 12:00 and 23:00 to 24:00"


@pytest.mark.parametrize(
    "zone", ["Europe/Berlin", "Australia/Lord_Howe", "Asia/Kathmandu", "America/Santiago"]
)
def test_the_clock_shows_what_zoneinfo_says_all_year(zone):
    instants = np.arange(1767225600, 1767225600 + 365 * 86400, 1380)
    clocks = (datetime.fromtimestamp(at, ZoneInfo(zone)) for at in instants.tolist())
    expected = [clock.replace(tzinfo=UTC).timestamp() for clock in clocks]
    assert clock_seconds(instants, zone).tolist() == expected
