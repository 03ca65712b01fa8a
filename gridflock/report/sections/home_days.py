"""Any one home's day. The page holds the numbers packed, and draws the home that is chosen."""

from base64 import b64encode
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from gridflock.report import charts
from gridflock.report.chunks import Period, read_chunks
from gridflock.report.page import Section
from gridflock.report.run_data import MOST_DAYS, MOST_HOMES, RunData, ids, period_of
from gridflock.report.sections.homes import sample
from gridflock.report.wording import dates, day, money
from gridflock.results.format import LEVEL_COLUMNS, POWER_COLUMNS
from gridflock.series.time_grid import Array

MOST_ROWS = MOST_HOMES * 300
"""Of one table. That is a 25-hour day in 5-minute steps; finer steps are averaged to fit."""
_MOST_INT16 = 32767


def section(run: RunData) -> Section:
    days = run.days_around_peak(min(MOST_DAYS, MOST_HOMES // len(run.shown)))
    period, devices = period_of(days), (*POWER_COLUMNS, *LEVEL_COLUMNS)
    planned = ("grid_kw", *LEVEL_COLUMNS) if run.happened else devices
    tables = {"plan": _table(run, "plan", ("alone_grid_kw", *planned), period)}
    if run.happened:
        tables["actual"] = _table(run, "actual", devices, period)
    data = {
        "homes": ids(run.shown),
        "costs": [_costs(costs) for costs in run.shown.to_dict("records")],
        "first": int(np.argmax(run.shown["extra_cost"].to_numpy())),
        "days": [day(start) for start in days["start"]],
        "peakDay": day(run.days["start"].iloc[run.peak_day]),
        "edges": charts.positions([*days["start"], period[1]]),
        "clock": charts.clock(pd.DatetimeIndex(run.community.index)),
        "timeTitle": charts.literal(run.time_title),
        "tables": tables,
    }
    notes = [sample(run, "plan.csv and actual.csv")]
    if len(days) < len(run.days):
        notes.append(f"Shows {dates(days)}, around the highest peak. The CSV files have every day.")
    if run.happened and (minutes := tables["actual"]["minutes"]) > run.summary["control_minutes"]:
        notes.append(f"Actual power is averaged over {minutes} minutes.")
    notes.append(
        "The coordinator never learns a home's load, solar, charge or costs. This page has them "
        "from the simulator, so share it only with those who may see them."
    )
    several = len(run.shown) > 1
    text = "Choose a home. The one that pays the most extra is shown first." if several else ""
    return Section("One home", text, note=" ".join(filter(None, notes)), widget=("home", data))


def _costs(costs: dict[Any, float]) -> str:
    text = (
        f"Cost per day: {money(costs['alone_cost'])} alone, {money(costs['planned_cost'])} planned"
    )
    if np.isfinite(costs["cap_cost"]):
        text += f" with a cap of {money(costs['cap_cost'])}"
    if np.isfinite(costs["actual_cost"]):
        text += f", {money(costs['actual_cost'])} as it happened"
    return f"{text}."


def _table(run: RunData, name: str, columns: tuple[str, ...], period: Period) -> dict[str, Any]:
    minutes = run.summary["plan_minutes" if name == "plan" else "control_minutes"]
    values = _read(run, name, columns, period, pd.Timedelta(minutes=minutes))
    if "charge_kw" in values:
        values["battery_kw"] = values.pop("charge_kw") - values.pop("discharge_kw")
    needed = ceil(values["grid_kw"].size / MOST_ROWS)
    # Days are whole half hours, so a step that divides one begins at every midnight.
    fitting = (
        size
        for size in (1, 2, 3, 5)
        if size >= needed and (size == 1 or 30 % (size * minutes) == 0)
    )
    size = next(fitting, 1)
    packed = {}
    for column, steps in values.items():
        groups = steps.reshape(len(steps), -1, size)
        packed[column] = _packed(
            groups[:, :, -1] if column in LEVEL_COLUMNS else groups.mean(axis=2)
        )
    return {"minutes": minutes * size, "columns": packed}


def _read(
    run: RunData, name: str, columns: tuple[str, ...], period: Period, step: pd.Timedelta
) -> dict[str, Array]:
    """For each column, a row for each home that is shown."""
    homes, steps = run.shown.index, (period[1] - period[0]) // step
    values = {column: np.full((len(homes), steps), np.nan) for column in columns}
    # Every step lists the homes in the order of costs.csv.
    pattern = run.costs.index.isin(homes).tolist()
    for piece in read_chunks(
        run.folder / f"{name}.csv", ["time", "home", *columns], period, pattern
    ):
        rows = homes.get_indexer(piece["home"].cat.categories)[piece["home"].cat.codes]
        at = rows, ((piece["time"] - period[0].tz_convert("UTC")) // step).to_numpy()
        for column in columns:
            values[column][at] = piece[column].to_numpy()
    return values


def _packed(values: Array) -> list[tuple[float, str] | None]:
    """For each home a unit, and its values as 16-bit multiples of that. None if it has none."""
    present = np.isfinite(values).sum(axis=1)
    values = np.nan_to_num(values)
    units = np.abs(values).max(axis=1) / _MOST_INT16
    multiples = (values / np.where(units > 0, units, 1)[:, None]).round().astype("<i2")
    return [
        (float(f"{unit:.6g}"), b64encode(row.tobytes()).decode() if unit else "") if has else None
        for has, unit, row in zip(present, units, multiples, strict=True)
    ]
