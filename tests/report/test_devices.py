"""The report draws the devices from their columns, checked against the result files."""

import json
import shutil

import pytest

from gridflock import Results
from gridflock.report import chunks
from gridflock.report.run_report import write_report
from tests.report.runs import ODD_COLUMN, ODD_LABEL, body, chart, home_data, simulated, visible_text

POWERS = "Power of all homes, by device"


def by_home(out, column, table="actual"):
    return Results.load(out)[table].pivot(index="time", columns="home", values=column)


def test_the_streets_powers_are_the_homes_sums_in_each_plan_step(devices_run):
    traces = chart(devices_run, POWERS)
    columns = {"Car charging": "ev_kw", "Heat pump": "heat_pump_kw", ODD_LABEL: "odd_power"}
    for label, column in (columns | {"plain_kw": "plain_kw"}).items():
        hourly_kw = by_home(devices_run, column).sum(axis=1).resample("h").mean()
        assert traces[label]["y"][:-1] == pytest.approx(list(hourly_kw), abs=1e-4)
    assert sum(traces["Car charging"]["y"][:-1]) == pytest.approx(10 + 7.4, abs=1e-3)


def test_a_column_with_no_label_is_not_in_the_page(devices_run):
    assert by_home(devices_run, "hidden_kw").to_numpy().any()
    assert "hidden_kw" not in body(devices_run)


def test_temperatures_are_a_mean_and_a_range_and_energies_a_sum(devices_run):
    indoor_c = by_home(devices_run, "indoor_c")[["car", "hurried"]][1::2]
    traces = chart(devices_run, "Indoor temperature")
    assert traces["Mean of the homes"]["y"] == pytest.approx(list(indoor_c.mean(axis=1)), abs=1e-3)
    assert traces["Lowest to highest"]["low"] == pytest.approx(list(indoor_c["hurried"]), abs=1e-3)
    assert traces["Lowest to highest"]["y"] == pytest.approx(list(indoor_c["car"]), abs=1e-3)
    needed_kwh = by_home(devices_run, "ev_needed_kwh").sum(axis=1)[1::2]
    [total] = chart(devices_run, "Energy that the cars still need").values()
    assert total["y"] == pytest.approx(list(needed_kwh), abs=1e-3)


def test_a_column_may_have_any_name(devices_run):
    assert by_home(devices_run, ODD_COLUMN).equals(by_home(devices_run, "odd_state"))
    assert ODD_COLUMN in visible_text(devices_run)


def test_unserved_energy_is_among_the_warnings(devices_run, plain_run):
    warnings = visible_text(devices_run).rpartition("Warnings")[2]
    assert "ev_unserved_kwh 2.60 1 2.60 hurried" in warnings
    assert "could not be served" not in visible_text(plain_run)


def test_a_plan_alone_is_drawn_with_its_unserved_hot_water(tmp_path):
    heater = {"power_kw": 1, "capacity_kwh": 2, "demand": 3}
    homes = [{"ids": ["cold"], "water_heaters": [heater]}]
    out = simulated(tmp_path, homes=homes, plan_only=True, plan_minutes=30)
    assert sum(chart(out, POWERS)["Water heating"]["y"][:-1]) == pytest.approx(48, abs=0.01)
    kwh = by_home(out, "unserved_kw", "plan")["cold"].sum() / 2
    assert kwh > 40 and f"unserved_kw {kwh:.2f} 1 {kwh:.2f} cold" in visible_text(out)


def test_a_chunk_may_end_within_a_step(devices_run, tmp_path, monkeypatch):
    out = shutil.copytree(devices_run, tmp_path / "copy")
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 4000)
    write_report(out)
    assert body(out) == body(devices_run)


def test_results_that_declare_no_columns_draw_the_fixed_ones(devices_run, tmp_path):
    out = shutil.copytree(devices_run, tmp_path / "copy")
    summary = json.loads((out / "summary.json").read_text())
    del summary["columns"]
    (out / "summary.json").write_text(json.dumps(summary))
    write_report(out)
    data = home_data(out)
    assert [each["column"] for each in data["states"]] == ["soc", "tank_kwh"]
    labels = ["Load", "Solar", "Battery, charging above zero", "Curtailed", "Water heating"]
    assert [each["label"] for each in data["powers"]] == labels
    assert POWERS not in body(out)
