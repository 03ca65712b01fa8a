import csv
import json
import shutil
from pathlib import Path

import pytest

import gridflock
from tests.scenarios import street

NAMES = ["=1+1", "-2", "'quoted", "NA", 'a,"b"', "x/#+", "007", "Zoë"]


def test_ids_stay_text_in_topics_and_files(tmp_path):
    scenario = street(tmp_path, homes=[{"ids": NAMES}])
    results = gridflock.simulate(scenario, plan_only=True, out=tmp_path / "out")
    assert results.costs.home.tolist() == NAMES
    assert results.rounds.answered.tolist() == [len(NAMES)]
    with (tmp_path / "out" / "costs.csv").open(encoding="utf-8") as file:
        cells = [row["home"] for row in csv.DictReader(file)]
    assert cells == ["'=1+1", "'-2", "''quoted", *NAMES[3:]]


def test_a_new_run_replaces_the_old_results_and_nothing_else(tmp_path):
    gridflock.simulate(street(tmp_path), transport="memory", out=tmp_path)
    assert (tmp_path / "actual.csv").exists()
    gridflock.simulate(street(tmp_path), transport="memory", out=tmp_path, plan_only=True)
    assert not (tmp_path / "actual.csv").exists()
    assert (tmp_path / "street.toml").exists()


def test_a_users_own_file_is_never_overwritten(tmp_path):
    (tmp_path / "actual.csv").write_text("mine")
    with pytest.raises(gridflock.InputError, match=r"actual\.csv is not a result"):
        gridflock.simulate(street(tmp_path), transport="memory", out=tmp_path)
    assert (tmp_path / "actual.csv").read_text() == "mine"


def test_results_of_format_1_open_whole():
    results = gridflock.Results.load(Path(__file__).parent / "format-1")
    assert (len(results.plan), len(results.actual), len(results.bid)) == (6, 24, 6)
    assert results.plan.time[0].isoformat() == "2026-04-22T00:00:00+02:00"
    assert results.costs.planned_cost.sum() == pytest.approx(
        results.summary["cases"]["coordinated"]["cost"]
    )


def test_results_of_a_later_format_are_refused(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "format-1", tmp_path / "later")
    (folder / "summary.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(gridflock.InputError, match="Upgrade gridflock"):
        gridflock.Results.load(folder)
