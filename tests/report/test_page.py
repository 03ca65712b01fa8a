import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridflock.report import chunks
from gridflock.report.charts import histogram
from gridflock.report.rendering import number


@pytest.mark.parametrize(
    ("value", "spec", "text"),
    [
        (None, "", "–"),
        (math.nan, ".1f", "–"),
        (-0.001, "+.2f", "0.00"),
        (-1234.5, ",.1f", "−1,234.5"),
        (123456.7, "", "123,457"),
        (0.256, ".0%", "26%"),
        ("-x", ".1f", "-x"),
    ],
)
def test_a_cell_is_formatted_by_its_spec(value, spec, text):
    assert number(value, spec) == text


@given(st.lists(st.floats(-1e6, 1e6) | st.just(math.nan), max_size=30))
def test_a_histogram_counts_every_value_once(values):
    [trace] = histogram("", {"": values}, "", "").traces
    assert sum(trace["y"]) == np.isfinite(values).sum()
    assert len(trace["y"]) <= 22


@pytest.mark.parametrize("hours", [(0, 25), (2, 3), (3, 4), (24, 99), (-9, 1), (40, 50)])
@pytest.mark.parametrize("quote", ["", '"'])
def test_a_period_is_found_without_reading_what_precedes_it(tmp_path, monkeypatch, hours, quote):
    times = pd.date_range("2026-10-25", periods=25, freq="h", tz="Europe/Berlin")
    rows = [
        f"{quote}{time.isoformat()}{quote},{home},{hour if hour >= hours[0] else 'unreadable'}\n"
        for hour, time in enumerate(times)
        for home in "ab"
    ]
    (tmp_path / "table.csv").write_text("time,home,hour\n" + "".join(rows))
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 200)
    period = tuple(times[0] + pd.Timedelta(hours=hour) for hour in hours)
    found = pd.concat(chunks.read_chunks(tmp_path / "table.csv", (), period, [False, True]))
    assert list(found["hour"]) == [hour for hour in range(25) if hours[0] <= hour < hours[1]]
    assert set(found["home"]) <= {"b"}
