"""`gridflock sweep`: one scenario with every combination of the values given."""

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from gridflock.config.errors import InputError
from gridflock.report.charts import Chart
from gridflock.report.rendering import number
from gridflock.simulation import examples, overrides
from gridflock.simulation.engine.run import ProgressCallback, no_progress
from gridflock.simulation.scenario import Scenario
from gridflock.studies import output, plots
from gridflock.studies.columns import heading, spec_of
from gridflock.studies.experiment import Experiment, Finding, run_experiments
from gridflock.studies.measures.rounds import simulated
from gridflock.studies.trial import Trial
from gridflock.studies.workers import Workers

MAX_RUNS = 10_000
_FIGURES = (
    *("rounds", "flatness_alone", "flatness", "flatness_actual"),
    *("peak_import_kw", "peak_export_kw", "cost_alone", "cost", "cost_actual"),
    *("market_cost", "market_cost_actual", "deviation_kwh", "deviation_share"),
    *("max_volts", "max_volts_actual", "spilled_kwh", "spilled_kwh_actual", "cpu_seconds"),
)
_CHARTED = (
    "market_cost",
    "flatness",
    "peak_import_kw",
    "cost",
    "deviation_kwh",
    "max_volts",
    "spilled_kwh",
)
_MAX_SERIES = 12

Grid = Mapping[str, Sequence[Any]]


def parse(settings: Sequence[str]) -> Grid:
    """Parse each `KEY=A,B,C`. A value is read as by `--set`, so it may be a list or a table."""
    grid: dict[str, list[Any]] = {}
    for setting in settings:
        key, _, text = (part.strip() for part in setting.partition("="))
        texts = list(_split(text))
        if not key or not all(texts):
            raise InputError(
                f"--vary {setting}: write it as KEY=A,B,C, like forecast.error=0.1,0.2,0.3."
            )
        if key in grid:
            raise InputError(f"--vary {key} is given twice. List all its values in one.")
        grid[key] = [overrides.parse(f"{key}={each}")[1] for each in texts]
    if not grid:
        raise InputError("A sweep needs --vary KEY=A,B,C, like --vary forecast.error=0.1,0.2,0.3.")
    if (runs := math.prod(map(len, grid.values()))) > MAX_RUNS:
        raise InputError(f"--vary makes {runs:,} runs, and the most is {MAX_RUNS:,}. Give fewer.")
    return grid


def _split(text: str) -> Iterator[str]:
    """Split at each comma that is outside brackets and quotes."""
    depth = start = 0
    for token in re.finditer(r""""(?:\\.|[^"\\])*"|'[^']*'|[][{},]""", text):
        depth += (token[0] in "[{") - (token[0] in "]}")
        if token[0] == "," and not depth:
            yield text[start : token.start()].strip()
            start = token.end()
    yield text[start:].strip()


def run_sweep(
    source: str,
    grid: Grid,
    out: Path,
    workers: Workers,
    *,
    changes: Mapping[str, Any],
    plan_only: bool = False,
    progress: ProgressCallback = no_progress,
) -> dict[str, Finding]:
    """Run every combination in `grid`. All their settings are checked before the first runs."""
    path = examples.resolve(source).absolute()
    findings = run_experiments(
        {"sweep": _sweep(path, grid, changes, plan_only)}, out, workers, progress
    )
    lead = f"Every combination of {' and '.join(grid)}, run in memory."
    about = " ".join([f"sweep of {path.name}", *(f"--set {k}={v}" for k, v in changes.items())])
    output.write(out, findings, f"A sweep of {path.name}", [lead], about)
    return findings


def _sweep(path: Path, grid: Grid, changes: Mapping[str, Any], plan_only: bool) -> Experiment:
    points = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    runs = yield [
        Trial({}, simulated, _load(path, changes, point), realtime=not plan_only)
        for point in points
    ]
    table = pd.DataFrame({key: _labels([point[key] for point in points]) for key in grid})
    table = table.join(runs[[column for column in _FIGURES if column in runs]])
    ys = [column for column in _CHARTED if column in table]
    best = table.iloc[int(table[ys[0]].argmin())]
    where = " and ".join(f"{key} = {number(best[key])}" for key in grid)
    return Finding(
        "Results",
        "Figures are those of the coordinated plan, unless their heading says otherwise.",
        f"{heading(ys[0])} is least, at {number(best[ys[0]], spec_of(ys[0]))}, with {where}.",
        table,
        [_chart(table, list(grid), column) for column in ys],
    )


def _load(path: Path, changes: Mapping[str, Any], point: dict[str, Any]) -> Scenario:
    try:
        return Scenario.load(path, {**changes, **point})
    except InputError as error:
        text = str(error)
        for key in point:
            text = text.replace(f"--set {key}:", f"--vary {key}:")
        raise InputError(*text.splitlines()) from None


def _labels(values: list[Any]) -> list[Any]:
    """The values themselves if all are numbers, or else each as text."""
    if all(type(value) in (int, float) for value in values):
        return values
    return [
        json.dumps(value, default=str) if isinstance(value, bool | list | dict) else str(value)
        for value in values
    ]


def _chart(table: pd.DataFrame, keys: list[str], y: str) -> Chart:
    """The first key runs along x, and each combination of the others is a series."""
    x, others = keys[0], keys[1:]
    names = [
        ", ".join(f"{key} = {number(row[key])}" for key in others) or heading(y)
        for row in table.to_dict("records")
    ]
    shown = list(dict.fromkeys(names))
    title = heading(y) + (f", first {_MAX_SERIES} series" if len(shown) > _MAX_SERIES else "")
    rows = table.assign(series=names).loc[lambda rows: rows["series"].isin(shown[:_MAX_SERIES])]
    if all(not isinstance(value, str) and math.isfinite(value) for value in rows[x]):
        return plots.lines(title, rows.sort_values(x, kind="stable"), x, y, "series")
    return plots.bars(title, rows, x, y, "series")
