"""The example of docs/devices.md, dropped into a copy of the package."""

import re
import shutil
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import pandas as pd
import pytest
from pytest import approx

import gridflock
from gridflock.agents.devices.device import KINDS

DOC = Path(__file__).parents[3] / "docs" / "devices.md"


def code_block(language):
    return re.search(f"```{language}\n(.*?)```", DOC.read_text(encoding="utf-8"), re.DOTALL)[1]


def test_car_charges_what_it_drives_and_only_at_home(tmp_path):
    shutil.copytree(Path(gridflock.__file__).parent, tmp_path / "gridflock")
    (tmp_path / "gridflock/agents/devices/car.py").write_text(code_block("python"))
    (tmp_path / "cars.toml").write_text(code_block("toml"))
    command = ["simulate", "cars.toml", "--transport", "memory", "--out", "out"]
    subprocess.run([sys.executable, "-m", "gridflock", *command], cwd=tmp_path, check=True)
    for table, hours in ("plan", 0.5), ("actual", 1 / 12):
        rows = pd.read_csv(tmp_path / "out" / f"{table}.csv")
        assert rows.groupby("home").car_kw.sum().to_numpy() * hours == approx([12] * 3, abs=1e-2)
        assert not rows.car_kw[rows.time.str[11:16].between("08:00", "17:59")].any()
        assert rows.car_level.iloc[-3:].to_numpy() == approx(0.8, abs=1e-3)
        assert (rows.load_kw - rows.pv_kw + rows.car_kw - rows.grid_kw).abs().max() < 1e-3


@pytest.mark.parametrize(
    ("right", "wrong", "advice"),
    [
        ("power_kw", "power_kwh", "not a key of a car. Did you mean power_kw?"),
        ('"car"', '"cat"', "needs a known kind. The kinds are: car."),
        ("= 7", "= -7", "power_kw is -7, but it must be above 0."),
    ],
)
def test_mistake_in_an_added_device_is_named(right, wrong, advice, tmp_path):
    (tmp_path / "cars.toml").write_text(code_block("toml").replace(right, wrong))
    with patch.dict(KINDS, clear=True), pytest.raises(gridflock.InputError) as refusal:
        exec(code_block("python"), {"__name__": __name__})
        gridflock.Scenario.load(tmp_path / "cars.toml")
    assert "homes[0].devices[0]" in str(refusal.value) and advice in str(refusal.value)
