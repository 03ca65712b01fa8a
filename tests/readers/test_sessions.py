"""Files of charging sessions, as people and programs write them."""

import csv
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet

from gridflock.config.errors import InputError
from gridflock.readers.profile_loader import ProfileLoader
from gridflock.series.sessions import SessionFile

ZONE = "Europe/Berlin"
HEADER = "home,arrive,depart,energy_kwh"
NAMES = HEADER.split(",")
ROW = "a,2026-01-12 18:00,2026-01-13 07:30,9.5"


def utc(*parts):
    return datetime(2026, *parts, tzinfo=UTC).timestamp()


SESSION = utc(1, 12, 17), utc(1, 13, 6, 30), 9.5


def load(path, home="a", **keys):
    loader = ProfileLoader(ZONE)
    return loader.sessions(SessionFile(file=path, **keys), home), loader.warnings


def test_a_home_gets_its_own_rows_in_order_and_sessions_may_touch(save):
    later, other = "a,2026-01-13 07:30,2026-01-13 09:00,0", "b,2026-01-12 19:00,2026-01-12 20:00,x"
    sessions = SESSION, (utc(1, 13, 6, 30), utc(1, 13, 8), 0)
    assert load(save([HEADER, later, other, ROW])) == (sessions, [])


@pytest.mark.parametrize(
    "content",
    [
        ["arrive,depart,energy_kwh", ROW[2:]],
        ["Energy (kWh);Departure;Arrival;Note", "9,5;13.01.2026 07:30;12.01.2026 18:00;cold"],
        [HEADER, "a,1/12/2026 6:00 PM,1/13/2026 7:30 AM,9500 Wh"],
        [HEADER, "a,2026-01-12T12:00-05:00,2026-01-13 07:30,9.5"],
        [HEADER, f"a,{SESSION[0]:.0f},{1000 * SESSION[1]:.0f},9.5"],
        [HEADER, "a,46034.75,46035.3125,9.5"],
        ["arrive (UTC),depart (UTC),energy_kwh", "2026-01-12 17:00,2026-01-13 06:30,9.5"],
        ["Exported,2026-02-01", "", HEADER, ",,,kWh", ROW, ",,,", HEADER, "Total,,,9.5"],
        f"{HEADER}\r\n{ROW}".replace(",", "\t").encode("utf-16"),
        f"{HEADER}\n{ROW}".encode("utf-8-sig"),
    ],
)
def test_the_same_session_is_read_however_it_is_written(save, content):
    assert load(save(content)) == ((SESSION,), [])


@pytest.mark.parametrize("count", [0, 1])
@pytest.mark.parametrize("zone", [None, ZoneInfo(ZONE)])
def test_workbooks_and_parquet_are_read_with_or_without_rows(tmp_path, count, zone):
    times = datetime(2026, 1, 12, 18), datetime(2026, 1, 13, 7, 30)
    book = openpyxl.Workbook()
    for row in [NAMES, [7, *times, 9.5]][: 1 + count]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    cells = [[7], *([time.replace(tzinfo=zone)] for time in times), [9.5]]
    parquet.write_table(pa.table(cells, NAMES).slice(0, count), tmp_path / "a.parquet")
    for name in ("a.xlsx", "a.parquet"):
        sessions, warnings = load(tmp_path / name, "7")
        assert sessions == (SESSION,) * count and len(warnings) == 1 - count


def test_the_id_fills_the_file_name_and_the_home_and_the_file_is_read_once(save, tmp_path):
    path, loader = save([HEADER, ROW.replace("a", "h1-van")], "h1.csv"), ProfileLoader(ZONE)
    source = SessionFile(file=tmp_path / "{id}.csv", home="{id}-van")
    assert loader.sessions(source, "h1") == (SESSION,)
    path.unlink()
    [session] = loader.sessions(SessionFile(file=path, home="h1-van", timezone="UTC"), "h2")
    assert session.arrive == utc(1, 12, 18)


def test_a_night_is_shorter_or_longer_when_the_clocks_change(save):
    rows = [
        "a,2026-03-28 20:00,2026-03-29 06:00,1",
        "a,2026-10-24 20:00,2026-10-25 02:30+01:00,1",
    ]
    sessions, _ = load(save([HEADER, *rows]))
    assert [(s.depart - s.arrive) / 3600 for s in sessions] == [9, 7.5]


def test_dates_and_decimal_settle_an_ambiguous_file(save):
    path = save([HEADER, 'a,02/03/2026 18:00,02/03/2026 19:00,"1,250"'])
    with pytest.raises(InputError, match=r"row 2 .* Set `dates`"):
        load(path)
    with pytest.raises(InputError, match=r"row 2 .* Set `decimal`"):
        load(path, dates="mdy")
    assert load(path, dates="mdy", decimal=",")[0] == ((utc(2, 3, 17), utc(2, 3, 18), 1.25),)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (HEADER, "it has no sessions"),
        (["arrive;depart;energy_kwh", "", ";;"], "it has no sessions"),
        ([HEADER, ROW], "no row has the home b, so that car never charges. Its homes are a."),
    ],
)
def test_a_home_without_rows_gets_a_warning(save, content, warning):
    sessions, [text] = load(save(content), "b")
    assert sessions == () and text.startswith(f"data.csv: {warning}")


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        ("a,2026-01-13 07:29,2026-01-13 09:00,1", "row 3 overlaps row 5"),
        ("a,2026-01-14 08:00,2026-01-14 08:00,1", "row 3 .* depart, which is not after"),
        ("a,2026-01-14 18:00,2026-01-14 08:00,1", "row 3 .* depart, which is not after"),
        ("a,2026-01-14 08:00,2026-01-14 09:00,-1", 'row 3 has "-1" for energy_kwh. Write'),
        ("a,2026-01-14 08:00,2026-01-14 09:00,inf", 'row 3 has "inf" for energy_kwh'),
        ("a,2026-01-14 08:00,2026-01-14 09:00", "row 3 has no energy_kwh"),
        ("a,2026-01-14 08:00,2026-01-14 09:00,1,5", "row 3 has more cells"),
        ("a,,2026-01-14 09:00,1", "row 3 has no arrive. Write"),
        ("a,2026-02-30 08:00,2026-03-01 09:00,1", 'row 3 has "2026-02-30 08:00" for arrive'),
        ("a,18:00,07:00,1", 'row 3 has "18:00" for arrive'),
        ("a,,,", "row 3 has no arrive"),
        (",2026-01-14 08:00,2026-01-14 09:00,1", "row 3 has no home"),
        ("a,2026-03-29 02:30,2026-03-29 09:00,1", "row 3 .* Europe/Berlin skip"),
        ("a,2026-10-24 20:00,2026-10-25 02:30,1", "row 3 .* show twice. Add its UTC offset"),
        ("a,2026-01-14 08:00,2126-01-14 09:00,1", "from row 5 to row 3 it spans"),
    ],
)
def test_a_wrong_row_is_named_by_its_line(save, row, complaint):
    with pytest.raises(InputError, match=f"data.csv: {complaint}"):
        load(save(["Wallbox", HEADER, row, "", ROW]))


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (["home,arrive,depart,energy_wh", ROW], "no column energy_kwh, only home, arrive"),
        (["home,arrive,energy_kwh"], "no column depart"),
        ([ROW], "no column arrive"),
        ([f"{HEADER},arrival", ROW], "2 columns for arrive"),
        ([HEADER, ",,,Wh", ROW], "marked as Wh"),
        ([HEADER, "a,2026-01-12,2026-01-13,1"], "arrive has dates but no times of day"),
        ([HEADER, "a,soon,later,1"], 'row 2 has "soon" for arrive'),
        ([HEADER, *[ROW] * 50], "more faults than these 10"),
    ],
)
def test_a_wrong_table_is_explained(save, content, complaint):
    with pytest.raises(InputError, match=complaint):
        load(save(content))


def test_measured_sessions_are_those_that_the_standard_library_reads(shared):
    path, expected = shared / "data/cars/sessions_on_sydney_winter.csv", {}
    if not path.exists():
        pytest.skip("the measured sessions are absent")
    for home, *times, kwh in list(csv.reader(path.read_text().splitlines()))[1:]:
        instants = (datetime.fromisoformat(time).timestamp() for time in times)
        expected.setdefault(home, []).append((*instants, float(kwh)))
    loader, source = ProfileLoader(ZONE), SessionFile(file=path)
    for home, sessions in expected.items():
        assert list(loader.sessions(source, home)) == sorted(sessions)
    assert not loader.warnings
