import numpy as np
import pytest

from gridflock.feeder import limits
from tests.feeder.feeders import STREET, flow_of, read, refusal, street_volts, write

LINES = STREET["Lines"]
SEMICOLONS = LINES.replace(",", ";")
NO_ZERO_SEQUENCE = "Name,R1,X1,Units\nmain,0.2,0.07,km\nthin,0.6,0.08,km\n"


@pytest.fixture(scope="module")
def volts(tmp_path_factory):
    return street_volts(write(tmp_path_factory.mktemp("street")))


def test_the_street_is_read_as_written(tmp_path):
    feeder = read(write(tmp_path))
    assert feeder.buses == ("SourceBus", "station", "joint", "corner", "end", "spare")
    assert feeder.source_bus == 0 and feeder.warnings == ()
    assert feeder.connections == (("ash", 4, "A"), ("beech", 4, "B"), ("cedar", 3, "ABC"))
    branches = [(b.from_bus, b.to_bus, b.length_m, b.is_transformer) for b in feeder.branches]
    assert branches[:2] == [(0, 1, None, True), (1, 2, 100, False)]
    np.testing.assert_array_equal(feeder.coordinates[4:], [[150.5, -200], [np.nan, np.nan]])


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda text: f"# A comment, with commas,,\n! Another\n\n{text},,,\n",
        lambda text: "\ufeff" + text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace(",", " , ").replace("=", " = "),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t"),
        lambda text: f"High Street feeder\n{text}",
        str.upper,
    ],
    ids=["comments", "bom-crlf", "cr", "spaces", "semicolons", "tabs", "title", "capitals"],
)
def test_the_files_are_read_however_they_were_saved(tmp_path, volts, rewrite):
    write(tmp_path, **{name: rewrite(text) for name, text in STREET.items()})
    assert street_volts(tmp_path) == pytest.approx(volts)
    assert read(tmp_path).coordinates[4].tolist() == [150.5, -200]


@pytest.mark.parametrize(
    "changes",
    [
        {"Lines": ("100,m", "0.1,km")},
        {"Lines": ("100,m", "328.084,ft")},
        {"Lines": ("100,m", "0.328084,kft")},
        {"Lines": ("100,m", "0.0621371,mi")},
        {"LineCodes": ("0.2,0.07,0.8,0.3,0,0,km", "0.06096,0.021336,0.24384,0.09144,0,0,kft")},
        {"Source": "voltage=11000V\npu=1.02\nisc3=3 kA\nisc1=2500"},
        {"Lines": ("L2,joint,corner,ABC,50,m,thin", "L2,JOINT,corner,abcn,50,M,Thin")},
        {"Lines": None, "LINES": LINES, "LineCodes": None, "linecode": STREET["LineCodes"]},
    ],
)
def test_other_units_and_spellings_give_the_same_voltages(tmp_path, volts, changes):
    assert street_volts(write(tmp_path, **changes)) == pytest.approx(volts, abs=1e-4)


def test_coordinates_and_their_header_are_optional(tmp_path):
    assert read(write(tmp_path, Buscoords=None)).coordinates is None
    feeder = read(write(tmp_path, Buscoords="station 3 4\nnowhere 1 1"))
    assert feeder.coordinates[1].tolist() == [3, 4] and "bus nowhere" in feeder.warnings[0]


def test_a_source_at_low_voltage_needs_no_transformer(tmp_path):
    feeder = read(write(tmp_path, Transformer=None, Source="Voltage=0.4\nBus=corner"))
    at_cedar = flow_of(feeder).solve(np.array([[5.0, 0, 9]])).volts[0, 2:]
    assert at_cedar == pytest.approx(400 / 3**0.5, abs=1e-3)
    assert "no ISC3" in feeder.warnings[0]


def test_what_is_assumed_or_left_out_is_warned_of(tmp_path):
    folder = write(tmp_path / "a", LineCodes=NO_ZERO_SEQUENCE, Capacitors="Name\nC1")
    left_out, assumed = read(folder).warnings
    assert "Capacitors.csv" in left_out and "main" in assumed and "4 times" in assumed
    written_out = write(tmp_path / "b", LineCodes=("0.8,0.3", "0.8,0.28"))
    codes = written_out / "LineCodes.csv"
    codes.write_text(codes.read_text().replace("2.1,0.3", "2.4,0.32"))
    assert street_volts(folder) == pytest.approx(street_volts(written_out))


def test_a_single_phase_line_adds_the_drop_of_its_phase_and_neutral(tmp_path):
    lines, loads = LINES + "S1,end,house,C,40,m,thin", "Name,Bus,phases\nh,house,C"
    feeder = read(write(tmp_path, Lines=lines, Loads=loads))
    flow = flow_of(feeder)
    end, house = flow.bus_volts(np.array([[5.0]]))[0, [4, 6]]
    loop_ohms = 0.04 * (2 * (0.6 + 0.08j) + 2.1 + 0.3j) / 3
    assert end[2] == pytest.approx(abs(house[2] + loop_ohms * 5e3 / house[2]))
    assert np.isnan(house[:2]).all()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"Lines": ("L3,end,corner", "L3,end,far")}, "buses end and far, with loads ash and beech"),
        ({"Lines": LINES + "L5,p,q,ABC,5,m,main"}, "an island: nothing joins the source"),
        ({"Lines": ("thin", "thinn")}, "'thinn', which Lines.csv gives for lines L2 and L4. Did"),
        ({"Loads": ("corner", "corners")}, "cedar (Loads.csv, row 4) is on bus 'corners'"),
        ({"Loads": ("beech", "ASH")}, "has the same name as load ash (Loads.csv, row 2)"),
        ({"Lines": ("L2", "L1")}, "line L1 (Lines.csv, row 3) has the same name"),
        ({"LineCodes": ("thin", "main")}, "line code main (LineCodes.csv, row 3) has the same"),
        (
            {"Lines": ("50,m", "0,m")},
            "L2 (Lines.csv, row 3) has Length = '0', but it must be above",
        ),
        ({"Lines": ("50,m", "-50,m")}, "Length = '-50', but it must be above 0"),
        ({"Lines": ("50,m", "nan,m")}, "Length = 'nan', but it must be a plain number"),
        ({"Lines": ("50,m", "50,yd")}, "Units = 'yd', but it must be one of m, km, ft, kft, mi"),
        ({"Lines": ("50,m", "50,5,m")}, "L2 (Lines.csv, row 3) has more cells than the header"),
        ({"Lines": ("Length", "Size")}, "Lines.csv has no column Length"),
        ({"Lines": ("L4,corner,spare", "L4,end,end")}, "line L4 begins and ends at bus end"),
        ({"Lines": ("L4,corner,spare", "L4,end,SourceBus")}, "transformer TR1 is wound for"),
        (
            {"Lines": ("corner,ABC,200", "corner,A,200")},
            "load beech is on phase B, which the lines",
        ),
        ({"Lines": LINES + "L5,end,joint,A,5,m,main"}, "L5 has only phase A, and is in a loop"),
        ({"LineCodes": ("0.6,0.08", "0,0")}, "thin (LineCodes.csv, row 3) has R1 = 0 and X1 = 0"),
        ({"LineCodes": ("0.6", "-0.6")}, "R1 = '-0.6', but it must be 0 or more"),
        ({"LineCodes": ("km", "m")}, "Check the units of lengths and impedances"),
        ({"Loads": ("end,A,wye", "end,D,wye")}, "ash (Loads.csv, row 2) has phases = 'D'"),
        ({"Loads": ("end,A,wye", "end,AB,delta")}, "is connected between two phases"),
        ({"Loads": ("3,corner", "1,corner")}, "has numPhases = 1 but phases = ABC"),
        ({"Loads": "Name,Bus,phases"}, "it has no load"),
        ({"Loads": ""}, "Loads.csv has no columns Name, Bus and phases"),
        ({"Source": None, "Loads": None}, "lacks Source.csv and Loads.csv"),
        ({"Source": "pu=1"}, "Source.csv has no Voltage"),
        ({"Source": ("11 kV", "11 A")}, "in the wrong unit"),
        ({"Source": ("11 kV", "33 kV")}, "joins bus SourceBus at 33,000 V"),
        ({"Source": ("1.02", "102")}, "would get 102.00 times the rated voltage"),
        ({"Source": ("2500", "9000")}, "ISC1 too high"),
        ({"Transformer": None}, "add a transformer in Transformer.csv"),
        ({"Transformer": ("TR1,3", "TR1,1")}, "has fewer than three phases"),
        ({"Lines": ("50,m", '"1,200",m')}, "Length = '1,200', but it must be a plain number"),
        ({"Lines": SEMICOLONS.replace("50", "1.200").replace("30", "0,5")}, "Length = '1.200'"),
        ({"Transformer": ("Delta,Wye", "Delta,Delta")}, "earthed star"),
    ],
)
def test_a_mistake_is_named(tmp_path, changes, words):
    assert words in refusal(write(tmp_path, **changes))


def test_mistakes_are_listed_together_up_to_twenty(tmp_path):
    loads = "Name,Bus,phases\n" + "".join(f"h{i},far{i},A\n" for i in range(50))
    problems = refusal(write(tmp_path, Lines=("50,m", "0,m"), Loads=loads)).splitlines()
    assert "L2" in problems[0] and "h0" in problems[1]
    assert len(problems) == 21 and problems[-1].endswith("there are 31 more problems.")


@pytest.mark.parametrize(
    ("file", "row", "count", "words"),
    [
        ("Lines", "M{0},p{0},q{0},ABC,1,m,main\n", 10_000, "20,006 buses, but the limit is 20,000"),
        ("Lines", "M{0},end,joint,ABC,1,m,main\n", 501, "501 loops, but the limit is 500"),
        ("Loads", "h{0},1,end,A,wye\n", 998, "1,001 loads, but the limit is 1,000"),
    ],
)
def test_a_feeder_past_the_stated_size_is_refused(tmp_path, file, row, count, words):
    text = STREET[file] + "".join(map(row.format, range(count)))
    assert words in refusal(write(tmp_path, **{file: text}))


def test_a_file_past_the_stated_size_is_refused(tmp_path):
    with (write(tmp_path) / "Lines.csv").open("ab") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    assert "50,000,001 bytes in Lines.csv" in refusal(tmp_path)
