"""A device with two states, installed from another package through its entry point."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

DEVICE = Path(__file__).parents[2] / "outside_devices" / "two_zone_store.py"
SCENARIO = """
timezone = "Europe/Berlin"
start = 2026-01-20
plan_minutes = 60
{keys}
tariff.buy = {{ "02:00" = 0.1, "05:00" = 0.4 }}

[[homes]]
coordinated = false
load = 0.5

[[homes.devices]]
kind = "two_zone_store"
power_kw = 4
capacity_kwh = 16
draw = {{ "06:00" = 1, "10:00" = 0 }}
"""


def simulate(folder, keys="", target="two_zone_store:TwoZoneStore"):
    """Run the command, with the package installed as pip would leave it."""
    shutil.copy(DEVICE, folder)
    package = folder / "two_zone_store-1.0.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Metadata-Version: 2.1\nName: two-zone-store\nVersion: 1.0\n")
    (package / "entry_points.txt").write_text(f"[gridflock.devices]\ntwo_zone_store = {target}\n")
    (folder / "store.toml").write_text(SCENARIO.format(keys=keys))
    # One run has processes of its own, which must find the entry point too.
    options = ["--transport", "memory"] if keys else []
    path = os.pathsep.join([str(folder), str(Path(__file__).parents[3])])
    return subprocess.run(
        [sys.executable, "-m", "gridflock", "simulate", "store.toml", "--out", "out", *options],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
        check=False,
    )


@pytest.mark.parametrize("keys", ["", "replan_minutes = 60"], ids=["one plan", "closed loop"])
def test_it_shows_in_the_plan_in_real_time_and_in_the_report(keys, tmp_path):
    done = simulate(tmp_path, keys)
    assert done.returncode == 0, done.stderr
    for table, hours in ("plan", 1), ("actual", 1 / 12):
        rows = pd.read_csv(tmp_path / "out" / f"{table}.csv")
        hour = rows.time.str[11:13].astype(int)
        assert rows.store_kw[hour.between(2, 4)].sum() * hours >= 4 - 1e-3
        assert rows.store_kw[~hour.between(2, 4)].max() < 1e-3
        assert rows.grid_kw.to_numpy() == approx(0.5 + rows.store_kw, abs=1e-6)
        held_kwh = 8 + (rows.store_kw - hour.between(6, 9)).cumsum() * hours
        assert (rows.upper_kwh + rows.lower_kwh).to_numpy() == approx(held_kwh, abs=1e-3)
        lower_kwh = rows.lower_kwh.groupby(hour).last()
        assert lower_kwh[4] > 0.1 and lower_kwh[5] == approx(lower_kwh[4] * np.exp(-2), rel=1e-3)
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    for label in "Heat store", "Heat in the upper zone", "Heat in the lower zone":
        assert label in page


@pytest.mark.parametrize(
    ("target", "words"),
    [("two_zone_store:Missing", "cannot be loaded"), ("math:pi", "is not a Device")],
)
def test_broken_entry_point_is_named(target, words, tmp_path):
    done = simulate(tmp_path, target=target)
    assert done.returncode == 2
    assert target in done.stderr and words in " ".join(done.stderr.split())
