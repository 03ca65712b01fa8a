"""Results and sweeps that 0cfbfc5 wrote open whole."""

import csv
import json
import sqlite3
from contextlib import closing
from datetime import datetime

import pandas as pd
import pytest

import gridflock
from gridflock.cli.app import app
from gridflock.report.run_report import write_report


def cell_value(column, text):
    if text == "":
        return None
    if column == "time":
        return datetime.fromisoformat(text).isoformat()
    if column in ("day", "home", "case", "scope"):
        return text.removeprefix("'")
    return text == "true" if column == "committed" else pytest.approx(float(text), abs=1e-12)


def loaded_value(value):
    if pd.isna(value):
        return None
    return value.isoformat() if isinstance(value, pd.Timestamp) else value


def test_every_cell_of_every_table_is_loaded(released):
    results = gridflock.Results.load(released / "results")
    paths = list((released / "results").glob("*.csv"))
    assert len(paths) == 8
    for path in paths:
        with path.open(encoding="utf-8") as file:
            rows = list(csv.DictReader(file))
        assert rows
        for row, loaded in zip(rows, results[path.stem].to_dict("records"), strict=True):
            assert {column: loaded_value(loaded[column]) for column in row} == {
                column: cell_value(column, text) for column, text in row.items()
            }
    written = json.loads((released / "results/summary.json").read_text())
    assert {key: results.summary[key] for key in written} == written


def test_a_report_can_be_made_from_them(released):
    write_report(released / "results")
    page = (released / "results/report.html").read_text(encoding="utf-8")
    assert "2 homes, 25 Oct 2026" in page and "=beech" in page


def test_a_sweep_goes_on_in_the_same_folder_and_keeps_its_runs(released):
    def stored_runs():
        with closing(sqlite3.connect(released / "sweep/runs.sqlite")) as database:
            return set(database.execute("SELECT key, figures FROM runs"))

    before = stored_runs()
    options = ["--vary", "seed=3", "--plan-only", "--out", str(released / "sweep")]
    app(["sweep", str(released / "scenario.toml"), *options], standalone_mode=False)
    assert len(before) == 2 and before < stored_runs()
