"""The page of a community's history."""

import numpy as np

from gridflock.report.history.parts import HistoryPage, HistorySection, chart, figure, rows
from gridflock.results.history_files import PartyHistory, highest, total

_MAX_HOMES = 500
_DAY_COLUMNS = {
    "date": ("Date", ""),
    "homes": ("Homes", ",.0f"),
    "rounds": ("Rounds", ".0f"),
    "peak_import_kw": ("Peak import, kW", ",.1f"),
    "peak_export_kw": ("Peak export, kW", ",.1f"),
    "missed_kwh": ("Off the commitment, kWh", ",.2f"),
}
_VOLTAGE_COLUMNS = {
    "date": ("Date", ""),
    "max_volts": ("Highest, V", ".1f"),
    "max_home": ("At", ""),
    "min_volts": ("Lowest, V", ".1f"),
    "min_home": ("At", ""),
    "loading": ("Highest loading", ".0%"),
}
_HOME_COLUMNS = {
    "home": ("Home", ""),
    "days_planned": ("Days in the plan", ".0f"),
    "steps_planned": ("Steps in the plan", ",.0f"),
    "steps_missed": ("Steps not counted", ",.0f"),
}


def community_page(history: PartyHistory) -> HistoryPage:
    grid, days, homes = history.grid, history.tables["days"], history.tables["homes"]
    names = {"Actual": "actual_kw", "Committed": "committed_kw", "A day ahead": "day_ahead_kw"}
    powers = {label: history.column("steps", name) for label, name in names.items()}
    heard = {"Homes heard": history.column("steps", "homes_heard")}
    missed_kwh = figure(total(history.column("days", "missed_kwh")))
    peak_kw = figure(highest(history.column("days", "peak_import_kw")), ",.1f")
    export_kw = figure(highest(history.column("days", "peak_export_kw")), ",.1f")
    worst = np.argsort(-history.column("homes", "steps_missed"), kind="stable")[:_MAX_HOMES]
    last_day, caption = max(grid.steps - 86400 // grid.step_seconds, 0), "kW; import is positive"
    sections = [
        HistorySection(
            "The last 24 hours",
            "Actual power is the sum of the homes' meters. A home that is not heard counts at its "
            "commitment.",
            [chart(history, caption, powers, last_day), chart(history, "Homes", heard, last_day)],
        ),
        HistorySection(
            "Day by day",
            "A peak is the highest mean of one control step.",
            [chart(history, caption, powers)] if last_day else [],
            rows({name: column[::-1] for name, column in days.items()}, _DAY_COLUMNS),
        ),
        *_transformer_sections(history, last_day),
        *_voltage_sections(history, last_day),
        HistorySection(
            "Homes",
            "A home is not counted in a step if it is silent, is late, or does not follow. "
            f"Those that missed most come first, up to {_MAX_HOMES}. homes.csv has all.",
            table=rows(
                {n: [column[i] for i in worst] for n, column in homes.items()}, _HOME_COLUMNS
            ),
        ),
    ]
    tiles = [
        ("Homes", figure(history.column("days", "homes")[-1], ",.0f"), "in the last day's plan"),
        ("Peak import", f"{peak_kw} kW", ""),
        ("Peak export", f"{export_kw} kW", ""),
        ("Off the commitment", f"{missed_kwh} kWh", "in either direction"),
    ]
    if "max_volts" in days:
        volts = figure(highest(history.column("days", "max_volts")), ".1f")
        tiles.append(("Highest voltage", f"{volts} V", "computed from the meters"))
    lead = f"The community drew at most {peak_kw} kW, and was {missed_kwh} kWh off its commitments."
    return HistoryPage(f"The community {history.name}", lead, tiles, sections)


def _transformer_sections(history: PartyHistory, last_day: int) -> list[HistorySection]:
    lines = {"Actual": history.column("steps", "actual_kw")}
    for side, sign in (("import", 1), ("export", -1)):
        if (name := f"{side}_limit_kw") in history.tables["steps"]:
            lines[f"{side.title()} limit"] = sign * history.column("steps", name)
    if len(lines) == 1:
        return []
    charts = [chart(history, f"kW, {span}", lines, first) for first, span in _spans(last_day)]
    text = "Each limit is the one that the step's dispatch went out under."
    return [HistorySection("The transformer's limits", text, charts)]


def _voltage_sections(history: PartyHistory, last_day: int) -> list[HistorySection]:
    steps, days = history.tables["steps"], history.tables["days"]
    if "max_volts" not in steps:
        return []
    names = {"Highest": "max_volts", "Lowest": "min_volts"}
    names |= {"Upper limit": "max_limit_volts", "Lower limit": "min_limit_volts"}
    lines = {label: history.column("steps", n) for label, n in names.items() if n in steps}
    extremes: dict[str, np.ufunc] = {"Highest": np.fmax, "Lowest": np.fmin}
    charts = [
        chart(history, f"V, {span}", lines, first, extremes=extremes, from_zero=False)
        for first, span in _spans(last_day)
    ]
    text = (
        "The highest and the lowest voltage at any home. They are not measured, but computed from "
        "the homes' meters by a power flow of the feeder."
    )
    table = rows({name: column[::-1] for name, column in days.items()}, _VOLTAGE_COLUMNS)
    return [HistorySection("Voltage", text, charts, table)]


def _spans(last_day: int) -> list[tuple[int, str]]:
    """The first step and the caption of each chart."""
    return [(last_day, "in the last 24 hours")] + [(0, "on all days")] * bool(last_day)
