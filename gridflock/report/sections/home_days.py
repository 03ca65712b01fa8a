"""The section on one home's day. The page holds packed data, and draws the selected home."""

from base64 import b64encode
from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from gridflock.report import charts, voltage_data
from gridflock.report.chunks import Period, read_chunks
from gridflock.report.device_columns import DrawnColumn, names_to_read
from gridflock.report.page import Section
from gridflock.report.run_data import MAX_HOMES, RunData, home_ids, period_of
from gridflock.report.sections.homes import sample_note
from gridflock.report.sections.voltage import limit_lines
from gridflock.report.voltage_data import VoltageData
from gridflock.report.wording import date_span, day, money, quantity
from gridflock.results.format import VOLTS_COLUMNS
from gridflock.series.time_grid import Array

MAX_ROWS = MAX_HOMES * 300
"""Per table: a 25-hour day in 5-minute steps for each home. Finer steps are averaged to fit."""
_COLUMNS_PER_ROW = 8
"""Rows with more filled columns than this count for more."""
_MAX_INT16 = 32767
_GRID, _ALONE = DrawnColumn("grid_kw", "Grid"), DrawnColumn("alone_grid_kw", "Planned alone")
_VOLTS = [DrawnColumn(name, "Voltage", "V") for name in VOLTS_COLUMNS]


def section(run: RunData) -> Section:
    days, columns = run.days_of_homes, run.drawn_columns
    period, states = period_of(days), [column for column in columns if not column.is_power]
    volts = _VOLTS if run.has_voltages else []
    planned = [_GRID, _ALONE, *(states if run.has_actual else columns), *volts[:1]]
    tables = {"plan": _table(run, "plan", planned, period)}
    if run.has_actual:
        tables["actual"] = _table(run, "actual", [_GRID, *columns, *volts], period)
    data = {
        "homes": home_ids(run.shown_costs),
        "costs": [_costs_text(costs) for costs in run.shown_costs.to_dict("records")],
        "first": int(np.argmax(run.shown_costs[run.ranked_cost].to_numpy())),
        "days": [day(start) for start in days["start"]],
        "peakDay": day(run.days["start"].iloc[run.peak_day]),
        "edges": charts.x_positions([*days["start"], period[1]]),
        "clock": charts.utc_offsets(pd.DatetimeIndex(run.community.index)),
        "timeTitle": charts.escape_markup(run.time_title),
        "powers": [_power(column) for column in columns if column.is_power],
        "states": list(map(_state, states)),
        "tables": tables,
    }
    if run.has_voltages:
        data["voltage"] = {
            "levels": [vars(level) for level in limit_lines(run.summary["feeder"])],
            "places": _places(VoltageData(run)),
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


def _places(data: VoltageData) -> list[str]:
    """For each home that is shown, where it is connected and what it spilled."""
    (distances, unit), spilled = data.distances, voltage_data.column(data.cases[0], "spilled_kwh")
    homes = data.homes.assign(distance=distances).set_index("home")
    return [
        f"It is on {home['connection']}, phase {home['phases']}, {home['distance']:,.0f} {unit} "
        f"from the transformer. Solar spilled in the whole run: {quantity(home[spilled], 'kWh')}."
        for home in homes.loc[home_ids(data.run.shown_costs)].to_dict("records")
    ]


def _power(column: DrawnColumn) -> dict[str, Any]:
    line = {"color": column.colour, "dash": column.dash}
    return {"column": column.name, "label": column.label, "line": line}


def _state(column: DrawnColumn) -> dict[str, Any]:
    return {
        "column": column.name,
        "label": column.label,
        "title": charts.escape_markup(column.axis_title),
        "scale": column.scale,
        "fromZero": not column.is_mean,
    }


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


def _table(
    run: RunData, name: str, columns: Sequence[DrawnColumn], period: Period
) -> dict[str, Any]:
    minutes = run.summary["plan_minutes" if name == "plan" else "control_minutes"]
    values = _read(run, name, columns, period, pd.Timedelta(minutes=minutes))
    filled = sum(np.nan_to_num(each).any(axis=1).mean() for each in values.values())
    needed = ceil(values["grid_kw"].size * max(filled / _COLUMNS_PER_ROW, 1) / MAX_ROWS)
    # A day is a whole number of half hours, so steps that divide 30 minutes align with midnight.
    sizes = [size for size in (1, 2, 3, 5) if size == 1 or 30 % (size * minutes) == 0]
    size = next((size for size in sizes if size >= needed), sizes[-1])
    packed = {}
    for column in columns:
        groups = values[column.name].reshape(len(run.shown_costs), -1, size)
        packed[column.name] = _packed(_joined(run, column, groups))
    return {"minutes": minutes * size, "columns": packed}


def _joined(run: RunData, column: DrawnColumn, groups: Array) -> Array:
    """One value for each group of steps: the mean power, the last level, or the worst voltage."""
    if not (run.has_voltages and column in _VOLTS):
        return groups.mean(axis=2) if column.is_power else groups[:, :, -1]
    feeder = run.summary["feeder"]
    away = np.abs(groups - (feeder["min_volts"] + feeder["max_volts"]) / 2)
    return np.take_along_axis(groups, away.argmax(axis=2, keepdims=True), axis=2)[:, :, 0]


def _read(
    run: RunData, name: str, columns: Sequence[DrawnColumn], period: Period, step: pd.Timedelta
) -> dict[str, Array]:
    """For each column, a row for each home that is shown."""
    homes, steps = run.shown_costs.index, (period[1] - period[0]) // step
    values = {column.name: np.full((len(homes), steps), np.nan) for column in columns}
    # Every step lists the homes in the order of costs.csv.
    row_mask = run.costs.index.isin(homes).tolist()
    for chunk in read_chunks(
        run.folder / f"{name}.csv", ["time", "home", *names_to_read(columns)], period, row_mask
    ):
        rows = homes.get_indexer(chunk["home"].cat.categories)[chunk["home"].cat.codes]
        at = rows, ((chunk["time"] - period[0].tz_convert("UTC")) // step).to_numpy()
        for column in columns:
            values[column.name][at] = column.values(chunk)
    return values


def _packed(values: Array) -> list[tuple[float, str] | int | None]:
    """For each home, a scale and its values as 16-bit multiples of it; None if it has no values.

    A home with the values of an earlier one, such as the weather, has that home's position instead.
    """
    present = np.isfinite(values).sum(axis=1)
    values = np.nan_to_num(values, posinf=0, neginf=0)
    units = np.abs(values).max(axis=1) / _MAX_INT16
    multiples = (values / np.where(units > 0, units, 1)[:, None]).round().astype("<i2")
    packed: list[tuple[float, str] | int | None] = []
    first_with: dict[tuple[float, str], int] = {}
    for home, (has, unit, row) in enumerate(zip(present, units, multiples, strict=True)):
        own = float(f"{unit:.6g}"), b64encode(row.tobytes()).decode() if unit else ""
        first = first_with.setdefault(own, home) if unit else home
        packed.append((own if first == home else first) if has else None)
    return packed
