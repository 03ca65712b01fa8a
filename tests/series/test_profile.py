from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridflock.series.profile import DailyTable, Series
from gridflock.series.time_grid import TimeGrid


@given(st.sets(st.integers(1, 7199), max_size=30), st.sampled_from([60, 900, 3600]))
def test_resampling_keeps_energy(cuts, step):
    edges = np.array([0, *sorted(cuts), 7200], dtype=float)
    values = np.sin(edges[:-1]) + 2
    means = Series(edges, values).over(TimeGrid(0, step, 7200 // step))
    assert means.sum() * step == pytest.approx(values @ np.diff(edges))


def test_a_step_that_is_not_wholly_known_is_nan():
    series = Series(np.array([0.0, 60, 90, 120, 200]), np.array([1, 2, np.nan, 3]))
    np.testing.assert_array_equal(series.over(TimeGrid(0, 60, 4)), [1, np.nan, 3, np.nan])


def test_a_daily_table_follows_the_local_clock_on_a_long_day():
    grid = TimeGrid.for_day(date(2026, 4, 5), "Australia/Sydney", 60)
    prices = DailyTable((18 * 60, 20 * 60 + 30), (1.0, 0.0)).over(grid)
    assert prices.tolist() == [0] * 19 + [1, 1, 0.5] + [0] * 3
