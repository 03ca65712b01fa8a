import pytest

import gridflock
from gridflock.simulation import examples


def test_a_copy_keeps_the_voltage_that_self_use_passes(tmp_path):
    scenario = gridflock.Scenario.load(examples.copy("feeder", tmp_path), {"control_minutes": 30})
    assert scenario.feeder.file.parent == tmp_path
    summary = gridflock.simulate(scenario, transport="memory").summary
    cases = summary["feeder"]["cases"]
    assert cases["self_use"]["max_volts"] > 258 and cases["alone"]["max_volts"] > 254
    assert cases["actual"]["max_volts"] <= 253.01 and not summary["warnings"]


def test_a_folder_of_the_same_name_is_left_alone(tmp_path):
    (tmp_path / "feeder").mkdir()
    with pytest.raises(gridflock.InputError, match="Choose another folder"):
        examples.copy("feeder", tmp_path)
    assert [path.name for path in tmp_path.rglob("*")] == ["feeder"]
