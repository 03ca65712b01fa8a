"""Transformer limits that vary in time, in each form that a setting can take."""

import json
from datetime import date
from math import inf

import pyarrow as pa
import pytest
from pyarrow import parquet

import gridflock
from gridflock.config.errors import InputError
from gridflock.config.toml import load
from gridflock.coordinator.limits.transformer import TransformerLimits
from gridflock.coordinator.settings import CoordinatorSettings
from gridflock.readers.profile_loader import ProfileLoader
from gridflock.series.time_grid import TimeGrid
from tests.scenarios import street

ZONE = "Europe/Berlin"
WEDNESDAY, SATURDAY = (TimeGrid.for_day(date(2026, 6, day), ZONE, 60) for day in (10, 13))
DIMMED = [150] * 17 + [40] * 2 + [150] * 5
ONLY_DIMMED = [inf] * 17 + [40] * 2 + [inf] * 5


def read(folder, toml, csv=""):
    """The limits and the warnings. In `csv`, `|` ends a row and `@` stands for Wednesday."""
    if csv:
        (folder / "limit.csv").write_text(csv.replace("|", "\n").replace("@", "2026-06-10 "))
    (folder / "c.toml").write_text(toml)
    files, settings = ProfileLoader(ZONE), load(CoordinatorSettings, folder / "c.toml")
    return TransformerLimits.read(settings, files, (WEDNESDAY.start, WEDNESDAY.end)), files.warnings


def from_file(folder, csv, keys="", grid=WEDNESDAY):
    limits, warnings = read(folder, f'import_limit_kw = {{ file = "limit.csv" {keys} }}', csv)
    return limits.over(grid).import_limit_kw.tolist(), warnings


@pytest.mark.parametrize(
    ("value", "wednesday", "saturday"),
    [
        ("40", [40] * 24, None),
        ("inf", [inf] * 24, None),
        ('{ "17:00" = 40, "19:00" = inf }', ONLY_DIMMED, None),
        ('{ "17:59" = 40, "18:01" = 1e30 }', ONLY_DIMMED, None),
        ('{ weekdays = { "17:00" = 40, "19:00" = 150 }, weekend = inf }', DIMMED, [inf] * 24),
        ('[40, { "17:00" = 0, "19:00" = 110 }]', DIMMED, None),
        ('[40, { "17:00" = 0, "19:00" = inf }]', ONLY_DIMMED, None),
        ('[30, { file = "limit.csv" }]', DIMMED, [150] * 24),
    ],
)
def test_each_form_gives_the_lowest_limit_in_each_step(tmp_path, value, wednesday, saturday):
    limits, _ = read(
        tmp_path, f"export_limit_kw = {value}", "time,kw|@00:00,120|@17:00,10|@19:00,120"
    )
    assert limits.over(WEDNESDAY).export_limit_kw.tolist() == wednesday
    assert limits.over(SATURDAY).export_limit_kw.tolist() == (saturday or wednesday)
    assert limits.over(WEDNESDAY).import_limit_kw.tolist() == [inf] * 24


def test_a_constant_stays_a_float():
    assert repr(CoordinatorSettings(import_limit_kw=40).import_limit_kw) == "40.0"


@pytest.mark.parametrize(
    ("csv", "expected"),
    [
        ("time,limit|@00:00,150|@17:00,40|@19:00,150", DIMMED),
        ("time,limit|@19:00,150|@00:00,150|@17:00,40", DIMMED),
        ("@00:00,150|@17:59:58,40|@18:00:01,150", DIMMED),
        ("time,limit|@00:00,40", [40] * 24),
        ("time,limit|@00:00,inf", [inf] * 24),
        ("time,limit|@00:00,0|@12:00,0", [0] * 24),
        ("time,limit|@00:00,unlimited|@17:00,40|@19:00,None", ONLY_DIMMED),
        ("time,limit|@00:00,1e30|@17:00,40|@19:00,999999999999999", ONLY_DIMMED),
        ("time,limit|@00:00,9999|@17:00,40|@19:00,1e6", [9999] * 17 + [40] * 2 + [1e6] * 5),
        ("time,limit_w|@00:00,150000|@17:00,40000|@19:00,150000", DIMMED),
        ("time,limit (MVA)|@00:00,0.15|@17:00,0.04|@19:00,0.15", DIMMED),
        ("time,limit_kva|@00:00,150|@17:00,40|@19:00,150", DIMMED),
        ("time,limit|@00:00,inf|@17:00,40000 W|@19:00,inf", ONLY_DIMMED),
        (
            "Zeit;Limit [kW]|10.06.2026 00:00;150,0|10.06.2026 17:00;40,0|10.06.2026 19:00;150",
            DIMMED,
        ),
        ("time,limit|2026-06-09T22:00Z,150|2026-06-10T15:00Z,40|2026-06-10T17:00Z,150", DIMMED),
        ("time,limit,reason|@00:00,150,none|@17:00,40,works|@19:00,150,none", DIMMED),
        ("time,export_kw,import_kw|@00:00,1,150|@17:00,2,40|@19:00,3,150", DIMMED),
        ("start,end,limit|@17:00,@19:00,40", ONLY_DIMMED),
        ("start,end,limit|@17:00,@19:00,40|@18:00,@19:00,90", ONLY_DIMMED),
        ("start,end,limit|@00:00,,150|@17:00,@19:00,40", DIMMED),
        ("until,limit|@17:00,150|@19:00,40|@23:00,150", [inf] * 15 + DIMMED[15:]),
        # Read as a load, the rising column would be a counter, and the missing hour interpolated.
        (
            "time,limit|" + "|".join(f"@{h:02}:00,{h * h}" for h in range(24) if h != 9),
            [64 if h == 9 else h * h for h in range(24)],
        ),
    ],
)
def test_a_files_rows_are_taken_as_written(tmp_path, csv, expected):
    assert from_file(tmp_path, csv)[0] == pytest.approx(expected)


def test_the_last_row_holds_past_the_end_of_the_file(tmp_path):
    csv = "time,limit|" + "|".join(f"@{hour:02}:00,{100 - hour}" for hour in range(24))
    assert from_file(tmp_path, csv, grid=SATURDAY) == ([77] * 24, [])


def test_an_order_keeps_its_local_end_across_a_clock_change(tmp_path):
    day = TimeGrid.for_day(date(2026, 3, 29), ZONE, 60)
    found, _ = from_file(tmp_path, "start,end,kw|2026-03-29 01:00,2026-03-29 04:00,40", grid=day)
    assert found == [inf, 40, 40] + [inf] * 20


def test_a_share_is_scaled_and_no_limit_stays_none(tmp_path):
    csv, keys = "time,limit %|@00:00,inf|@17:00,-20|@19:00,inf", ', unit = "kW", scale = -2'
    assert from_file(tmp_path, csv, keys)[0] == ONLY_DIMMED


def test_json_and_parquet_can_say_no_limit(tmp_path):
    times, kw = [f"2026-06-10T{hour:02}:00+02:00" for hour in (0, 17, 19)], [inf, 40.0, inf]
    parquet.write_table(pa.table({"time": times, "kw": kw}), tmp_path / "limit.csv")
    assert from_file(tmp_path, "")[0] == ONLY_DIMMED
    records = [{"time": time, "kw": each} for time, each in zip(times, kw, strict=True)]
    assert from_file(tmp_path, json.dumps(records))[0] == ONLY_DIMMED


@pytest.mark.parametrize(
    ("csv", "expected", "warning"),
    [
        ("time,kw|@00:00,40|@12:00,|@23:00,40", [40] * 24, "row 3 has no kw, so the limit before"),
        ("time,kw|@17:00,40|@19:00,inf", ONLY_DIMMED, "before its first row, 2026-06-10 17:00"),
        ("time,kw|2025-06-10 17:00,40", [40] * 24, "so 40 kW holds throughout"),
    ],
)
def test_a_likely_mistake_in_a_file_gets_a_warning(tmp_path, csv, expected, warning):
    found, [text] = from_file(tmp_path, csv)
    assert found == expected and warning in text


@pytest.mark.parametrize(
    ("csv", "problem"),
    [
        ("time,kw|@00:00,40|@12:00,-5", "row 3 has '-5', which gives a limit below 0"),
        ("time,kw|@00:00,40|@12:00,-999", "row 3 has '-999', which gives a limit below 0"),
        ("time,kw|@00:00,40|@12:00,4O", "row 3 has '4O', which is not a number"),
        ("time,kw|@00:00,40|@01:00,40|@25:61,30", "row 4 has a limit, but no time"),
        ("time,kwh|@00:00,40", "its column is kwh, but a limit is a power"),
        ("time,limit %|@00:00,60", "its column is limit %, but a limit is a power"),
        ("time,north,south|@00:00,1,2", "Set `column` to one of north, south"),
        ("start,end,kw|@19:00,@17:00,40", "row 2 has '40', but does not end after it starts"),
        ("start,end,kw|@17:00,@19:00,9|@20:00,@25:61,9", "row 3 has an end that cannot be read"),
        ("time,kw|2026-03-29 02:30,40", "which the clocks of Europe/Berlin skip"),
        ("time,kw", "no rows with a date and a value"),
        ("", "No such file"),
    ],
)
def test_a_bad_file_gets_an_error_that_names_the_key(tmp_path, csv, problem):
    with pytest.raises(InputError, match=r"^coordinator\.import_limit_kw: .*limit\.csv") as raised:
        from_file(tmp_path, csv)
    assert problem in str(raised.value)


@pytest.mark.parametrize(
    "value",
    ["-1", "nan", '"40"', "[]", "[40, -1]", '{ "17:00" = -1 }', '{ "25:00" = 1 }', "{ mon = 1 }"],
)
def test_a_bad_setting_gets_an_error_that_names_the_key(tmp_path, value):
    with pytest.raises(InputError, match=r"^c\.toml: import_limit_kw"):
        read(tmp_path, f"import_limit_kw = {value}")


def test_a_simulated_street_keeps_limits_from_a_file_and_a_table(tmp_path):
    (tmp_path / "orders.csv").write_text("start,end,kw\n2026-04-22 03:00,2026-04-22 05:00,0.1")
    limits = {"import_limit_kw": {"file": "orders.csv"}}
    limits["export_limit_kw"] = {"12:00": 0.5, "13:00": inf}
    actual = gridflock.simulate(street(tmp_path, coordinator=limits), transport="memory").actual
    total_kw = actual.groupby("time")["grid_kw"].sum().to_numpy()
    assert total_kw[6:10].max() <= 0.11 < total_kw[:6].max()
    assert total_kw[24:26].min() >= -0.51 > total_kw[26:].min()
