import json

import numpy as np
import pytest
from power_grid_model import PowerGridModel
from power_grid_model.utils import json_deserialize, json_serialize

from tests.feeder.feeders import flow_of, read, refusal

ENVELOPE = {"version": "1.0", "type": "input", "is_batch": False, "attributes": {}}
KW = np.array([[9.0, -6.0]])
CABLE = {"r1": 0.05, "x1": 0.02, "c1": 1e-7, "tan1": 0, "r0": 0.2, "x0": 0.08, "c0": 0, "tan0": 0}


def branch(id_, start, end, **values):
    ends = {"from_node": start, "to_node": end, "from_status": 1, "to_status": 1}
    return {"id": id_, **ends, **values}


def load(id_, node, watts, **extra):
    powers = {"p_specified": watts, "q_specified": (0 * np.array(watts)).tolist()}
    return {"id": id_, "node": node, "status": 1, "type": 0, **powers, **extra}


def dataset(**changes):
    """A change is {id: values} for a component. A new id adds an element."""
    windings = {"u1": 1e4, "u2": 410, "winding_from": 2, "winding_to": 1, "clock": 5}
    losses = {"sn": 25e4, "uk": 0.04, "pk": 2500, "i0": 0.003, "p0": 400}
    taps = {"tap_side": 0, "tap_pos": 1, "tap_min": -2, "tap_max": 2, "tap_size": 250}
    pairs = ("aa", "ba", "bb", "ca", "cb", "cc")
    matrix = {f"{q}_{p}": 0.06 if p[0] == p[1] else 0.02 for q in "rx" for p in pairs}
    data = {
        "node": [{"id": id_, "u_rated": 400 if id_ else 1e4} for id_ in (0, 5, 4, 3, 2)],
        "source": [{"id": 10, "node": 0, "status": 1, "u_ref": 1.01, "sk": 5e7}],
        "transformer": [branch(11, 0, 5, **windings, **losses, **taps)],
        "link": [branch(12, 5, 4)],
        "line": [
            branch(13, 4, 3, **CABLE, i_n=200),
            branch(14, 4, 2, **CABLE | {"c1": 0}, to_status=0),
        ],
        "asym_line": [branch(15, 3, 2, **matrix | {"r_cc": 0.09}, c0=1e-9, c1=1e-9, i_n=90)],
        "shunt": [{"id": 16, "node": 3, "status": 1, "g1": 0, "b1": 0.02, "g0": 0, "b0": 0.01}],
        "sym_load": [load(20, 3, 9000)],
        "asym_load": [load(21, 2, [0, 0, -6000])],
    }
    for component, changed in changes.items():
        elements = {element["id"]: element for element in data.get(component, [])}
        for id_, values in changed.items():
            elements.setdefault(id_, {"id": id_}).update(values)
        data[component] = list(elements.values())
    return {**ENVELOPE, "data": data}


def saved(folder, document):
    (folder / "grid.dat").write_text(
        document if isinstance(document, str) else json.dumps(document)
    )
    return folder / "grid.dat"


@pytest.mark.parametrize("form", ["plain", "compact", "floats", "without envelope"])
def test_a_dataset_gives_what_power_grid_model_gives_for_it(tmp_path, form):
    data = json_deserialize(json.dumps(dataset()))
    expected = PowerGridModel(data).calculate_power_flow(symmetric=False)
    forms = {
        "plain": dataset(),
        "compact": json_serialize(data, use_compact_list=True),
        "floats": json.loads(json.dumps(dataset(link={12: {"x": np.nan}})), parse_int=float),
        "without envelope": dataset()["data"],
    }
    feeder = read(saved(tmp_path, forms[form]))
    assert feeder.connections == (("20", 3, "ABC"), ("21", 4, "C"))
    assert feeder.warnings == () and feeder.coordinates is None

    flow = flow_of(feeder)
    np.testing.assert_allclose(flow.bus_volts(KW)[0, 1:], expected["node"]["u"][1:], atol=1e-4)
    result = flow.solve(KW)
    assert result.volts[0, -1] == pytest.approx(expected["node"]["u"][4, 2], abs=1e-4)
    loading = result.loading[0, flow.rated.index("line 15, phase C")]
    assert loading == pytest.approx(-expected["asym_line"]["i_from"][0, 2] / 90)


def test_extra_information_gives_names_places_and_phases(tmp_path):
    document = dataset(
        node={2: {"Name": "end", "x": 3, "y": 4}},
        line={13: {"extra": {"name": "main", "length_m": 250, "code": "NAYY"}}},
        asym_load={21: {"name": "ash", "phases": "B"}},
    )
    feeder = read(saved(tmp_path, document), ratings_amps={"NAYY": 150})
    assert feeder.buses[4] == "end" and feeder.coordinates[4].tolist() == [3, 4]
    assert feeder.connections[1] == ("ash", 4, "B")
    line = feeder.branches[1]
    assert (line.name, line.length_m, line.rating_amps) == ("main", 250, 150)


def test_a_load_that_a_converter_split_is_one_connection(tmp_path):
    parts = {
        id_: load(id_, 3, 0, id_reference={"table": "load", "name": kind, "index": 0})
        for id_, kind in ((20, "const_power"), (30, "const_impedance"), (40, "const_current"))
    }
    feeder = read(saved(tmp_path, dataset(sym_load=parts)))
    assert [connection.name for connection in feeder.connections] == ["20", "21"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sym_gen": {30: load(30, 3, 1000, name="roof")}}, "leaves out sym_gen roof"),
        ({"transformer_tap_regulator": {30: {"status": 1}}}, "taps stay where they are"),
        ({"line": {13: {"r0": None, "x0": None, "c0": None}}}, "impedance for line 13"),
        ({"asym_load": {21: {"p_specified": [0, 0, 0]}}}, "no power on any phase of load 21"),
        ({"sym_load": {20: {"status": 0}}}, "out of service: load 20"),
    ],
)
def test_what_is_assumed_or_left_out_is_warned_of(tmp_path, changes, words):
    (warning,) = read(saved(tmp_path, dataset(**changes))).warnings
    assert words in warning


@pytest.mark.parametrize(
    ("document", "words"),
    [
        (dataset(source={10: {"status": 0}}), "exactly one source, but none is"),
        (dataset(three_winding_transformer={30: {}}), "three_winding_transformer 30 cannot"),
        (dataset(asym_line={15: {"from_status": 0}}), "to bus 2, with load 21"),
        (dataset(sym_load={20: {"node": 9, "name": "ash"}}), "ash (id 20)"),
        (dataset(sym_load={20: {"id": 13}}), "not unique"),
        (dataset(line={13: {"r1": -1}}), "line 13 has a resistance of -1"),
        (dataset(line={13: {"r1": "high"}}), "line/0/r1"),
        (dataset(transformer={11: {"sn": None}}), "'sn' is missing"),
        (dataset(transformer={11: {"winding_from": 0, "clock": 0}}), "earthed star"),
        (dataset(shunt={16: {"b1": 1e308}}), "fails even with no load"),
        (dataset() | {"type": "sym_output"}, "Give its input dataset"),
        (ENVELOPE | {"data": {"node": [[1, 400]]}}, "node is damaged"),
        (json.dumps(dataset())[:200], "the JSON is broken"),
        ('{"a":' * 100_000, "the JSON is broken"),
        ({"features": []}, "JSON of an unknown kind"),
        ("Name,Bus1,Bus2", "Give a folder of CSV files"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_mistake_is_named(tmp_path, document, words):
    assert words in refusal(saved(tmp_path, document))


def test_a_missing_file_gets_a_suggestion(tmp_path):
    saved(tmp_path, dataset())
    assert "no such file or folder. Did you mean grid.dat?" in refusal(tmp_path / "grid.dta")
