"""The section on one home's day. The page holds packed data, and draws the selected home."""

from base64 import b64encode
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from gridflock.report import charts
from gridflock.report.chunks import Period, read_chunks
from gridflock.report.page import Section
from gridflock.report.run_data import MAX_DAYS, MAX_HOMES, RunData, home_ids, period_of
from gridflock.report.sections.homes import sample_note
from gridflock.report.wording import date_span, day, money
from gridflock.results.format import LEVEL_COLUMNS, POWER_COLUMNS
from gridflock.series.time_grid import Array

MAX_ROWS = MAX_HOMES * 300
"""Per table: a 25-hour day in 5-minute steps for each home. Finer steps are averaged to fit."""
_MAX_INT16 = 32767


def section(run: RunData) -> Section:
    days = run.days_around_peak(min(MAX_DAYS, MAX_HOMES // len(run.shown_costs)))
    period, devices = period_of(days), (*POWER_COLUMNS, *LEVEL_COLUMNS)
    planned = ("grid_kw", *LEVEL_COLUMNS) if run.has_actual else devices
    tables = {"plan": _table(run, "plan", ("alone_grid_kw", *planned), period)}
    if run.has_actual:
        tables["actual"] = _table(run, "actual", devices, period)
    data = {
        "homes": home_ids(run.shown_costs),
        "costs": [_costs_text(costs) for costs in run.shown_costs.to_dict("records")],
        "first": int(np.argmax(run.shown_costs[run.ranked_cost].to_numpy())),
        "days": [day(start) for start in days["start"]],
        "peakDay": day(run.days["start"].iloc[run.peak_day]),
        "edges": charts.x_positions([*days["start"], period[1]]),
        "clock": charts.utc_offsets(pd.DatetimeIndex(run.community.index)),
        "timeTitle": charts.escape_markup(run.time_title),
        "tables": tables,
    }
    notes = [sample_note(run, "plan.csv and actual.csv")]
    if len(days) < len(run.days):
        notes.append(
            f"Shows {date_span(days)}, around the highest peak. The CSV files have every day."
        )
    if run.has_actual and (minutes := tables["actual"]["minutes"]) > run.summary["control_minutes"]:
        notes.append(f"Actual power is averaged over {minutes} minutes.")
    notes.append(
        "The coordinator never learns a home's load, solar, charge or costs. This page has them "
        "from the simulator, so share it only with those who may see them."
    )
    several = len(run.shown_costs) > 1
    text = "Choose a home. The one that pays the most extra is shown first." if several else ""
    return Section("One home", text, note=" ".join(filter(None, notes)), widget=("home", data))


def _costs_text(costs: dict[Any, float]) -> str:
    if "over_self_use" in costs:
        return (
            f"Bill per day, with stored energy priced in: {money(costs['actual_cost'])} as it "
            f"happened, {money(costs['self_use_cost'])} in self-use, and "
            f"{money(costs['alone_actual_cost'])} under its own control."
        )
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
    needed = ceil(values["grid_kw"].size / MAX_ROWS)
    # A day is a whole number of half hours, so steps that divide 30 minutes align with midnight.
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
    homes, steps = run.shown_costs.index, (period[1] - period[0]) // step
    values = {column: np.full((len(homes), steps), np.nan) for column in columns}
    # Every step lists the homes in the order of costs.csv.
    row_mask = run.costs.index.isin(homes).tolist()
    for chunk in read_chunks(
        run.folder / f"{name}.csv", ["time", "home", *columns], period, row_mask
    ):
        rows = homes.get_indexer(chunk["home"].cat.categories)[chunk["home"].cat.codes]
        at = rows, ((chunk["time"] - period[0].tz_convert("UTC")) // step).to_numpy()
        for column in columns:
            values[column][at] = chunk[column].to_numpy()
    return values


def _packed(values: Array) -> list[tuple[float, str] | None]:
    """For each home, a scale and its values as 16-bit multiples of it; None if it has no values."""
    present = np.isfinite(values).sum(axis=1)
    values = np.nan_to_num(values)
    units = np.abs(values).max(axis=1) / _MAX_INT16
    multiples = (values / np.where(units > 0, units, 1)[:, None]).round().astype("<i2")
    return [
        (float(f"{unit:.6g}"), b64encode(row.tobytes()).decode() if unit else "") if has else None
        for has, unit, row in zip(present, units, multiples, strict=True)
    ]
