"""Damaged, ambiguous or oversized files give a warning or an error."""

import io
import zipfile
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridflock.config.errors import InputError
from gridflock.readers import limits
from gridflock.readers.summary import summarise
from gridflock.series.quantity import FileSource

START = datetime(2026, 6, 1, tzinfo=UTC)


def table(values, heading="a", minutes=30, start=START):
    times = (start + timedelta(minutes=minutes * i) for i in range(len(values)))
    rows = (
        f"{time.isoformat()},{v}" for time, v in zip(times, values, strict=True) if v is not None
    )
    return [f"time,{heading}", *rows]


def hours(first, last):
    return START.timestamp() + first * 3600, START.timestamp() + last * 3600


@pytest.mark.parametrize("bad", ["NaN", "inf", "-inf", "true", "oops", "", "#DIV/0!", "1e400"])
def test_an_hour_of_bad_values_is_filled_and_more_is_refused_with_its_row(read, bad):
    series, (warning,) = read(table([1, bad, bad, 4, 2]), span=hours(0, 2.5))
    assert series.values.tolist() == [1, 2, 3, 4, 2]
    assert "from 2026-06-01 02:30 to 03:30 (row 3" in warning
    with pytest.raises(InputError, match=r"a has no values from 2026-06-01 02:30 to 04:00 \(row 3"):
        read(table([1, bad, bad, bad, 2]), span=hours(0, 2.5))


def test_rows_left_out_are_a_gap_and_not_a_longer_interval(read):
    series, (warning,) = read(table([1, 1, None, 1, 1], "kWh"))
    assert series.values.tolist() == [2] * 5 and "03:00 to 03:30" in warning


def test_a_change_of_resolution_is_no_gap(read):
    fine = table([0.25] * 12, minutes=15, start=START + timedelta(hours=8))
    series, warnings = read(table([1] * 8, "kWh", 60) + fine[1:])
    assert (series.values.tolist(), series.edges[-1], warnings) == ([1] * 20, hours(0, 11)[1], [])


def test_a_loggers_late_stamps_keep_their_grid(inspect):
    lines = [f"2026-06-01T00:{i * 5:02}:0{i % 4}Z,100" for i in range(1, 12)]
    summary = inspect(["time,Wh", *lines])
    assert (summary["start"], summary["step_minutes"]) == ("2026-06-01T00:05:00Z", 5)


def test_irregular_samples_reach_to_the_ends_of_the_span(read):
    lines = [f"2026-06-01T00:{clock}Z,2" for clock in ("00:07", "03:19", "31:02", "58:44")]
    series, _ = read(["time,kW", *lines], span=hours(0, 1))
    assert tuple(series.edges[[0, -1]]) == hours(0, 1) and set(series.values) == {2}


def test_a_pv_gap_is_zero_at_night_and_refused_by_day(read):
    night = [None] * 14
    evening = START + timedelta(hours=19)
    series, (warning,) = read(table([3, 0.1, *night, 0.1, 3], start=evening), "pv")
    assert series.values.tolist() == [3, 0.1, 0, 0.1, 3] and "night" in warning
    with pytest.raises(InputError, match="Gaps over 1 hour"):
        read(
            table([3, 0.1, *night, 0.1, 3], start=START + timedelta(hours=5)),
            "pv",
            span=hours(5, 14),
        )


@pytest.mark.parametrize(
    ("values", "kind", "keys"),
    [
        ([800, 750, 820], "load", {}),
        ([0.8, 0.7, 2.5], "load", {"unit": "W"}),
        ([0, 3200, 0], "pv", {}),
        ([85, 70, 90], "price", {}),
        ([0.21, 0.3, 0.1], "price", {"unit": "EUR/MWh"}),
    ],
)
def test_a_mistaken_unit_draws_a_warning_that_names_the_key(read, values, kind, keys):
    assert "`unit`" in read(table(values), kind, **keys)[1][0]


@pytest.mark.parametrize("keys", [{"unit": "W"}, {"unit": "kW"}, {"scale": 0.001}])
def test_a_stated_unit_or_scale_silences_the_warning(read, keys):
    assert read(table([800, 750, 820]), **keys)[1] == []


def test_a_rising_column_draws_a_warning_unless_the_unit_is_set(read):
    lines = table(np.cumsum([0, 1, 2, 1, 3, 1, 2, 2, 1, 3]) / 10, "kWh", 60)
    series, (warning,) = read(lines)
    assert series.values.sum() == pytest.approx(1.6) and "kWh per interval" in warning
    for unit, kwh in (("kWh per interval", 7.4), ("kWh counter", 1.6)):
        series, warnings = read(lines, unit=unit)
        assert (series.values.sum(), warnings) == (pytest.approx(kwh), [])


@pytest.mark.parametrize("glitch", [0, 99999, "unavailable"])
def test_a_counters_glitch_adds_no_energy(read, glitch):
    series, _ = read(table([5000, 5001, 5002, glitch, 5004, 5005, 5006], "kWh"))
    assert set(series.values) == {2}


def test_a_new_meter_makes_a_gap_and_no_spike(read):
    series, warnings = read(table([5000, 5001, 5002, 300, 301, 302, 303], "kWh"))
    assert set(series.values) == {2} and warnings


def test_duplicates_count_once_and_are_reported(inspect):
    lines = table([1, 2, 1, 2])
    summary = inspect([*lines, lines[2]])
    assert (summary["total_kwh"], summary["duplicates"]) == (3, ["2026-06-01T00:30:00Z"])


REFUSED = {
    "day or the month": ["time,kW", "03/04/2026 00:00,1", "03/04/2026 01:00,2"],
    "thousands separator": ["time;W", "2026-06-01 00:00;1.234", "2026-06-01 01:00;950"],
    "skip. Set `timezone`": ["time,kW", *(f"2026-03-29 0{hour}:00,1" for hour in range(5))],
    "time in row 3": ["time,kW", "2026-06-01 00:00,1", "2026-06-31 01:00,1", "2026-06-01 02:00,1"],
    "more cells": ["time,kW", "2026-06-01 00:00,1,5", "2026-06-01 01:00,2,5"],
    "same time": table([1, 2, 1, 2]) + table([3, 4, 3, 4])[1:],
    "Set `column` to one of a, b": table(["1,2", "2,1"], "a,b"),
    "no unit of load": table([1, 2], "Price (EUR/MWh)"),
    "opens a quote": table([1, '"2', 1, 2]),
    "no rows with a date": ["time,kW"],
    "empty": b"",
    "PDF": b"%PDF-1.7",
    "not valid JSON": '{"a": [1,',
    "nested too deeply": "[" * 100_000,
    "Parquet file is damaged": b"PAR1 and no more",
    "workbook is damaged": b"PK\x03\x04 and no more",
    "entities": '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>',
    "limit is 20,000": ["time,kW", "1926-06-01 00:00,1", "2026-06-01 00:00,1"],
    "limit is 50,000": table(["1," * 50_000] * 2, "a," * 50_000),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusal_names_the_file_and_the_cause(read, cause):
    with pytest.raises(InputError, match=rf"^data\.csv: .*{cause}"):
        read(REFUSED[cause])


def test_keys_settle_the_order_of_dates_and_the_decimal_mark(inspect):
    lines = ["time;W", "03/04/2026 00:00;1.234", "03/04/2026 01:00;766"]
    summary = inspect(lines, timezone="UTC", dates="mdy", decimal=",")
    assert (summary["start"], summary["total_kwh"]) == ("2026-03-04T00:00:00Z", 2)


def test_times_without_a_zone_need_one(inspect):
    with pytest.raises(InputError, match="`timezone`"):
        inspect(["time,kW", "2026-06-01 00:00,1", "2026-06-01 01:00,2"])


def test_a_file_past_the_size_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(InputError, match="2,049 MiB of data, and the limit is 2,048"):
        summarise(FileSource(file=tmp_path / "huge.csv"))


def test_a_workbook_is_measured_before_it_is_unpacked(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_DOCUMENT_BYTES", 2**20)
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(3 * 2**20))
    with pytest.raises(InputError, match="3 MiB of data, and the limit is 1"):
        read(stream.getvalue())


CELLS = [
    *("2026-06-01", "2026-03-29 02:00", "2026-06-01T00:30Z", "25/10/2026 02:00", "1780272000"),
    *("00:30", "24:00", "00:00 - 00:30", "1", "2", "0,5", "-3.25", "5000", "", "x", '"', "2 kW"),
]
NAMES = ["time", "end", "date", "hour", "home", "kWh", "price", "unit", "counter", ""]


@settings(max_examples=150)
@given(
    st.lists(st.sampled_from(NAMES), max_size=4),
    st.lists(st.lists(st.sampled_from(CELLS), min_size=2, max_size=4), max_size=5),
)
def test_any_table_is_read_or_refused_and_never_crashes(read, names, rows):
    with suppress(InputError):
        series, _ = read([";".join(row) for row in (names, *rows)])
        assert (np.diff(series.edges) > 0).all() and len(series.edges) == len(series.values) + 1


def test_irregular_power_is_held_from_each_sample_to_the_next(inspect):
    samples = {0: 6, 1: 3, 5: 0.6, 15: 1.2, 20: 0.3, 40: 9}
    summary = inspect(["time,kW", *(f"2026-06-01T00:{i:02}Z,{kw}" for i, kw in samples.items())])
    assert (summary["total_kwh"], summary["gaps"]) == (pytest.approx(0.6), [])


@pytest.mark.parametrize(
    ("note", "hours_early"),
    [
        ("Time zone: Europe/London", 1),
        ("All times in UTC", 0),
        ("utc_offset_seconds,timezone\n32400,Asia/Tokyo\n", 9),
        ("Export time: 12:00 UTC", 2),
    ],
)
def test_a_note_gives_the_zone_only_if_it_is_about_the_rows(read, note, hours_early):
    series, _ = read([note, "time,kW", "2026-06-01 00:00,1", "2026-06-01 01:00,2"])
    assert series.edges[0] == START.timestamp() - 3600 * hours_early


def test_one_day_under_spanish_headings_is_day_first_with_a_warning(read):
    series, (warning,) = read(["Fecha;kW", "01/06/2026 02:00;1", "01/06/2026 03:00;2"])
    assert series.edges[0] == START.timestamp() and "day first" in warning
