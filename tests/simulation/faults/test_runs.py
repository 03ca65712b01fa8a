"""Faults as a user meets them: in the result files, over both transports."""

import json
from collections import Counter
from functools import cache

import numpy as np
import pandas as pd
import psutil
import pytest
from typer.testing import CliRunner

from gridflock import Scenario, simulate
from gridflock.cli.app import app
from gridflock.simulation.engine.host_router import HostRouter
from gridflock.simulation.faults.campaign.random_case import draw_case
from tests.protocol.community import TABLES

CRASHES = [
    {"who": who, "kind": "crash", "from": begin, "to": end}
    for who, begin, end in (
        ("b", "round 1", "round 2"),
        ("coordinator", "round 3", "day 0 23:05"),
        ("broker", "round 4", "day 0 23:07"),
        ("b", "03:30", "05:40"),
        ("coordinator", "07:30", "09:40"),
        ("broker", "11:30", "13:40"),
        ("c", "12:10", "12:20"),
    )
]
SMALL = ["homes.count=3", "plan_minutes=120", "control_minutes=60"]


def street(**faults):
    return Scenario.model_validate(TABLES | {"control_minutes": 60, "faults": faults})


@cache
def crashing(transport="memory", broker=None):
    faults = street(outages=CRASHES, loss=0.05, duplicate=0.1, delay_seconds=[0, 1])
    return simulate(faults, transport=transport, broker=broker)


@pytest.mark.parametrize("broker", ["mosquitto", None], ids=["mosquitto", "embedded"])
def test_killing_real_processes_gives_the_results_of_the_virtual_clock(
    broker, program, monkeypatch
):
    if broker:
        program(broker)
    virtual, crash, ended = crashing(), HostRouter.crash, []

    def recording_crash(router, name):
        before = psutil.Process().children(recursive=True)
        crash(router, name)
        ended.append((name, sum(not process.is_running() for process in before)))

    monkeypatch.setattr(HostRouter, "crash", recording_crash)
    real = crashing("mqtt", broker)
    assert ended == [(outage["who"], 1) for outage in CRASHES]
    for table in ("plan", "actual", "community", "costs", "rounds"):
        pd.testing.assert_frame_equal(real[table], virtual[table])
    assert real.summary["messages"] == virtual.summary["messages"]


def test_crashes_leave_every_row_and_an_idle_battery_while_the_agent_is_down():
    results = crashing()
    assert (len(results.plan), len(results.actual)) == (3 * 12, 3 * 24)
    assert not any("not counted" in warning for warning in results.summary["warnings"])
    crashed = results.actual.query("home == 'b' and time.dt.hour == 4")
    assert crashed[["charge_kw", "discharge_kw"]].to_numpy().tolist() == [[0, 0]]
    planned_kw = results.plan.groupby("time")["grid_kw"].sum().repeat(2)
    assert np.allclose(results.community["committed_kw"], planned_kw, atol=1e-4)


def test_the_summary_compares_with_the_run_that_has_no_faults():
    clean = simulate(street(), transport="memory")
    faulty = simulate(street(outages=[{"who": "b", "from": "round 0"}]), transport="memory")

    def flatness(results, column="grid_kw"):
        return (results.plan.groupby("time")[column].sum() ** 2).sum()

    alone, faults = flatness(clean, "alone_grid_kw"), faulty.summary["faults"]
    kept = (alone - flatness(faulty)) / (alone - flatness(clean))
    assert 0 < kept < 0.99
    assert faults["gain_kept"] == pytest.approx(kept, abs=1e-3)
    assert faults["without"]["cases"] == clean.summary["cases"]
    assert "faults" not in clean.summary


def test_an_outage_that_never_begins_is_warned_of():
    late = street(outages=[{"who": "b", "from": "round 90"}])
    warnings = simulate(late, transport="memory", plan_only=True).summary["warnings"]
    assert any("outages[0] never began" in warning for warning in warnings)


@pytest.mark.parametrize(
    "example", ["lossy-link", "coordinator-outage", "broker-restart", "half-offline"]
)
def test_an_example_traces_every_message_and_its_fate(example, tmp_path):
    options = ["--transport=memory", "--trace", f"--out={tmp_path}", *(f"--set={s}" for s in SMALL)]
    shown = CliRunner().invoke(app, ["simulate", example, *options], catch_exceptions=False)
    assert "of the gain of coordination" in shown.stdout
    lines = [json.loads(line) for line in (tmp_path / "trace.jsonl").read_text().splitlines()]
    fates = Counter(line["fate"] for line in lines)
    counted = json.loads((tmp_path / "summary.json").read_text())["messages"]
    assert fates == {fate: counted[fate] for fate in fates}
    assert fates["lost" if example == "lossy-link" else "cut_off"] > 0
    assert {line["type"] for line in lines} >= {"call", "offer", "commit", "range", "dispatch"}
    for line in lines:
        assert (line["delay_seconds"] is None) == (line["fate"] in ("lost", "cut_off"))


@pytest.mark.parametrize("seed", range(6))
def test_both_tables_have_every_row_under_random_faults(seed):
    scenario = Scenario.model_validate(draw_case(seed).scenario | {"control_minutes": 60})
    results = simulate(scenario, transport="memory")
    assert len(results.actual) == 3 * len(results.community) >= 3 * 23 * scenario.days
    for table in (results.plan, results.actual):
        assert table["grid_kw"].notna().all()
    assert results.community[["committed_kw", "actual_kw"]].notna().all(axis=None)


def test_a_fifth_of_the_messages_lost_keeps_the_gain_on_measured_homes(shared):
    changes = {"homes.count": 10, "control_minutes": 15, "faults.loss": 0.2}
    changes |= {"forecast.method": "perturbed", "forecast.error": 0.3}
    scenario = Scenario.load(shared / "scenarios" / "sydney.toml", changes)
    summary = simulate(scenario, transport="memory").summary
    assert summary["faults"]["gain_kept"] >= 0.95
    assert summary["deviation"]["coordinated"]["kwh"] <= summary["deviation"]["individual"]["kwh"]
