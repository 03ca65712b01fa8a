"""The nets were saved by pandapower 2.14 and 3.5, and their empty tables removed.

The expected voltages and currents are those of its `runpp_3ph`, with the same changes made.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.feeder.feeders import flow_of, read, refusal

NETS = Path(__file__).parent / "nets"
KW = np.array([[12.0, 5.0, -8.0]])
VOLTS = [[236.684, 233.735, 234.976], [237.401, 232.658, 235.2], [238.501, 232.745, 234.916]]


def lane(folder, **changes):
    """The net with changes, as {index: values} for each table. A new index adds a row."""
    document = json.loads((NETS / "lane_pandapower3.json").read_text())
    for name, changed in changes.items():
        empty = {"_object": '{"columns": [], "index": [], "data": []}'}
        table = document["_object"].setdefault(name, empty)
        frame = json.loads(table["_object"])
        rows = {
            index: dict(zip(frame["columns"], row, strict=True))
            for index, row in zip(frame["index"], frame["data"], strict=True)
        }
        for index, values in changed.items():
            rows.setdefault(index, {}).update(values)
        columns = list({column: None for row in rows.values() for column in row})
        data = [[row.get(column) for column in columns] for row in rows.values()]
        table["_object"] = json.dumps({"columns": columns, "index": list(rows), "data": data})
    (folder / "lane.json").write_text(json.dumps(document))
    return folder / "lane.json"


def volts_of(path, kw=KW):
    return flow_of(read(path)).bus_volts(kw)[0, 3:]


@pytest.mark.parametrize("version", [2, 3])
def test_a_meshed_net_with_switches_and_a_tap_matches_pandapower(version):
    feeder = read(NETS / f"lane_pandapower{version}.json")
    assert feeder.buses == ("grid", "station", "busbar", "corner", "north", "end")
    assert feeder.connections == (("shop", 3, "ABC"), ("ash", 4, "B"), ("beech", 5, "A"))
    assert feeder.coordinates[4].tolist() == [120, 90]
    mag0, load, bus = feeder.warnings
    assert "mag0_percent" in mag0 and "load closed shop" in load and "bus spare" in bus

    flow = flow_of(feeder)
    np.testing.assert_allclose(flow.bus_volts(KW)[0, 3:], VOLTS, atol=0.002)
    loading = dict(zip(flow.rated, flow.solve(KW).loading[0], strict=True))
    main = [loading[f"line main, phase {phase}"] for phase in "ABC"]
    assert main == pytest.approx([-0.05201, 0.12064, 0.0532], abs=5e-5)
    assert "line tie, phase A" not in loading


@pytest.mark.parametrize(
    ("changes", "at_the_end"),
    [
        ({"trafo": {0: {"tap_side": "lv"}}}, [250.297, 244.79, 246.852]),
        ({"trafo": {0: {"vector_group": "YNyn", "shift_degree": 0}}}, [238.501, 232.744, 234.917]),
        ({"shunt": {0: {"bus": 50, "q_mvar": -0.02, "p_mw": 0.001}}}, [239.993, 234.198, 236.312]),
    ],
)
def test_other_windings_taps_and_shunts_match_pandapower(tmp_path, changes, at_the_end):
    assert volts_of(lane(tmp_path, **changes))[-1] == pytest.approx(at_the_end, abs=0.002)


def test_a_switch_s_impedance_is_kept(tmp_path):
    shunt = {0: {"bus": 50, "q_mvar": -0.02, "p_mw": 0.001}}
    volts = volts_of(lane(tmp_path, shunt=shunt, switch={0: {"z_ohm": 0.02}}), KW * [1, 0, 0])
    assert volts[:, 0] == pytest.approx([236.206, 236.265, 236.376], abs=0.002)


def test_a_zigzag_winding_has_the_zero_sequence_impedance_that_the_file_gives(tmp_path):
    path = lane(tmp_path, trafo={0: {"vector_group": "Yzn5"}})
    np.testing.assert_allclose(volts_of(path), VOLTS, atol=0.002)


def test_a_line_without_zero_sequence_data_gets_the_stated_ratio(tmp_path):
    expected = volts_of(lane(tmp_path, line={0: {"r0_ohm_per_km": 1.28, "x0_ohm_per_km": 0.32}}))
    path = lane(tmp_path, line={0: {"r0_ohm_per_km": None, "x0_ohm_per_km": None}})
    np.testing.assert_allclose(volts_of(path), expected)
    assert "no zero-sequence impedance for line main" in read(path).warnings[0]


def test_a_standard_type_s_rating_is_that_of_each_parallel_line(tmp_path):
    feeder = read(lane(tmp_path, line={0: {"std_type": "NAYY"}}), ratings_amps={"NAYY": 100})
    assert [b.rating_amps for b in feeder.branches if b.name in ("main", "side")] == [200, 200]


def test_loads_without_a_name_or_with_the_same_one_can_be_told_apart(tmp_path):
    same = {0: {"name": "home"}, 1: {"name": "home"}}
    feeder = read(lane(tmp_path, load={0: {"name": None}}, asymmetric_load=same))
    names = [connection.name for connection in feeder.connections]
    assert names == ["load0", "home#asymmetric_load0", "home#asymmetric_load1"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sgen": {0: {"name": "roof", "bus": 30}}}, "leaves out sgen roof"),
        ({"controller": {0: {}}}, "leaves out controller 0"),
        ({"load": {0: {"bus": 0}}}, "above 1 kV: load shop"),
        ({"asymmetric_load": {0: {"p_b_mw": 0}}}, "no power on any phase of load ash"),
        ({"trafo": {0: {"vector_group": None}}}, "taken as Dyn"),
        ({"trafo": {0: {"vk0_percent": None}}}, "no vk0_percent for transformer T"),
        ({"trafo": {0: {"tap_changer_type": None}}}, "tap_pos has no effect"),
        ({"bus": {40: {"in_service": False}}}, "switched off is left out: buses north and spare"),
        ({"bus": {40: {"geo": "here"}}}, "geo of bus 40 (north)"),
    ],
)
def test_what_is_assumed_or_left_out_is_warned_of(tmp_path, changes, words):
    assert words in "\n".join(read(lane(tmp_path, **changes)).warnings)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"trafo3w": {0: {"name": "T3"}}}, "trafo3w T3 cannot be modelled"),
        ({"ext_grid": {0: {"in_service": False}}}, "no ext_grid is in service"),
        ({"ext_grid": {1: {"bus": 50}}}, "ext_grid 0 and ext_grid 1 are in service"),
        ({"switch": {0: {"closed": False}}}, "with loads shop, ash and beech. Close the switch"),
        ({"bus": {70: {"name": "lost", "vn_kv": 0.4}}}, "island"),
        ({"bus": {50: {"vn_kv": 20}}}, "line far joins bus corner at 400 V and bus end at 20,000"),
        ({"load": {0: {"bus": 7}}}, "load 0 (shop) has bus = 7, which is not in the table bus"),
        ({"line": {1: {"length_km": 0}}}, "line 1 (side) has length_km = 0"),
        ({"line": {1: {"r_ohm_per_km": 0, "x_ohm_per_km": 0}}}, "line side has a resistance of 0"),
        ({"trafo": {0: {"vector_group": "Yy0"}}}, "must be Dyn, YNyn or Yzn"),
        ({"trafo": {0: {"vkr_percent": 5}}}, "vkr_percent above vk_percent"),
        ({"trafo": {0: {"tap_changer_type": "Ideal"}}}, "not a plain ratio"),
        ({"asymmetric_load": {0: {"type": "delta"}}}, "(ash) is connected between phases"),
    ],
)
def test_a_mistake_is_named(tmp_path, changes, words):
    assert words in refusal(lane(tmp_path, **changes))


def test_a_module_that_the_file_names_is_not_imported(tmp_path):
    stored = {"_module": "tabnanny", "_class": "check", "_object": "{}"}
    read(lane(tmp_path, controller={0: {"object": stored}}))
    assert "tabnanny" not in sys.modules and "pandapower" not in sys.modules
