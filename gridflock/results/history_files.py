"""The files of `gridflock report`: a live party's history. docs/gateway.md describes them.

They need neither pandas nor Arrow, which the agent's own distribution lacks.
"""

import csv
import json
import math
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from gridflock.results.format import as_text
from gridflock.results.staging import staged_files
from gridflock.series.time_grid import Array, TimeGrid, local

HISTORY_FORMAT = 1
HISTORY_FILES = "steps.csv", "days.csv", "homes.csv", "report.html", "history.json"
_TEXT_COLUMNS = "time", "date", "home", "min_home", "max_home"

Columns = Mapping[str, Array | Sequence[Any]]


class PartyHistory(NamedTuple):
    """Tables by name. `steps` has a row for each step of `grid`."""

    party: Literal["agent", "coordinator"]
    name: str
    grid: TimeGrid
    tables: Mapping[str, Columns]

    def column(self, table: str, name: str) -> Array:
        return np.asarray(self.tables[table][name], float)


def local_times(grid: TimeGrid) -> list[str]:
    return [local(start, grid.timezone).isoformat() for start in grid.edges[:-1]]


def staged_history(out: Path) -> AbstractContextManager[Path]:
    return staged_files(out, HISTORY_FILES, "party", "from gridflock report")


def write_history(folder: Path, history: PartyHistory) -> None:
    for name, columns in history.tables.items():
        with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            rows = (map(_cell, row) for row in zip(*columns.values(), strict=True))
            csv.writer(file, lineterminator="\n").writerows([columns, *rows])
    about = {"party": history.party, "name": history.name, **vars(history.grid)}
    text = json.dumps({"format": HISTORY_FORMAT, **about}, indent=2)
    (folder / "history.json").write_text(text + "\n", encoding="utf-8")


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return as_text(value)
    return "" if math.isnan(value) else f"{value:z.6f}".rstrip("0").rstrip(".")


def read_history(folder: Path) -> PartyHistory:
    about = json.loads((folder / "history.json").read_bytes())
    tables = {path.stem: _read_table(path) for path in folder.glob("*.csv")}
    grid = TimeGrid(*(about[key] for key in ("start", "step_seconds", "steps", "timezone")))
    return PartyHistory(about["party"], about["name"], grid, tables)


def _read_table(path: Path) -> Columns:
    with path.open(newline="", encoding="utf-8") as file:
        names, *rows = csv.reader(file)
    return {
        name: [row[index].removeprefix("'") for row in rows]
        if name in _TEXT_COLUMNS
        else np.array([float(row[index] or "nan") for row in rows])
        for index, name in enumerate(names)
    }


def by_day(grid: TimeGrid) -> dict[str, slice]:
    """The steps of each local date."""
    dates = [time[:10] for time in local_times(grid)]
    firsts = {date: dates.index(date) for date in dict.fromkeys(dates)}
    return {date: slice(first, first + dates.count(date)) for date, first in firsts.items()}


def total(values: Array) -> float:
    """The sum of the known values, or NaN if there are none."""
    return float(np.nansum(values)) if np.isfinite(values).any() else math.nan


def highest(values: Array) -> float:
    return float(np.fmax.reduce(values, initial=math.nan))
