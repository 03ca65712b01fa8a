"""The voltage section: the feeder coloured by its worst voltage, and the voltage over time."""

from typing import Any

import numpy as np

from gridflock.report.charts import Chart, ChartSeries, Dash, LevelLine, lines
from gridflock.report.feeder_map import FeederMap
from gridflock.report.page import PageTable, Section
from gridflock.report.voltage_data import VoltageData, column
from gridflock.report.wording import (
    ALONE,
    CASES,
    COORDINATED,
    OUTCOMES,
    SELF_USE,
    case_label,
    count,
    daily_series,
    date_span,
)
from gridflock.results.voltage import home_steps_outside, optimum_text, outcome_text

_COLOURS = {"actual": COORDINATED, "coordinated": COORDINATED, "self_use": SELF_USE, "alone": ALONE}
_EXTREMES: dict[str, tuple[str, Dash]] = {
    "max_volts": ("highest", "solid"),
    "min_volts": ("lowest", "dot"),
}
_FIGURES = {
    "max_volts": ("Highest (V)", ",.2f"),
    "min_volts": ("Lowest (V)", ",.2f"),
    "home_steps_above": ("Home-steps above", ",.0f"),
    "home_steps_below": ("Home-steps below", ",.0f"),
    "spilled_kwh": ("Spilled (kWh)", ",.1f"),
}
_IF_ANY = {
    "max_loading": ("Highest loading", ".0%"),
    "steps_not_converged": ("Steps with no solution", ",.0f"),
}


def section(data: VoltageData) -> Section:
    run, own = data.run, data.cases[0]
    plots = [_daily_chart(data)] if run.is_long else []
    plots.append(_steps_chart(data))
    if column(own, "loading") in data.steps:
        plots.append(_loading_chart(data))
    plans = [case for case in CASES if case in run.summary["cases"] and case not in OUTCOMES]
    tables = [_table(data, plans, "coordinated", folded=run.has_actual)]
    minutes = f"{run.summary['plan_minutes']} minutes"
    if run.has_actual:
        tables.insert(0, _table(data, list(OUTCOMES), "actual"))
        minutes = f"{run.summary['control_minutes']} minutes, or of {minutes} in a plan"
    note = (
        "Voltages are from phase to neutral, by a full three-phase power flow. A home-step is one "
        f"home in one step of {minutes}. It counts however little the limit is passed."
    )
    text = (
        "Export raises the voltage along a line and import lowers it, most of all at the far end. "
        f"{outcome_text(run.summary)} {_baseline_text(data)} {optimum_text(run.summary)}"
    ).rstrip()
    return Section("Voltage", text, plots, tables, note, widget=("feeder_map", _map(data)))


def limit_lines(feeder: dict[str, Any]) -> list[LevelLine]:
    return [LevelLine(f"Limit, {feeder[key]:g} V", feeder[key]) for key in _EXTREMES]


def _baseline_text(data: VoltageData) -> str:
    figures = data.feeder["cases"][data.cases[1]]
    opening = "In self-use" if data.run.has_actual else "With each home alone"
    sentences = []
    if outside := figures["homes_outside"]:
        homes, steps = count(outside, "home was", "homes were"), home_steps_outside(figures)
        sentences.append(f"{opening}, {homes} outside the limits, in {count(steps, 'home-step')}.")
    if failed := figures["steps_not_converged"]:
        sentences.append(f"{opening}, the power flow has no solution in {count(failed, 'step')}.")
    return " ".join(sentences)


def _map(data: VoltageData) -> dict[str, Any]:
    drawn = FeederMap(data)
    note = (
        "The worst voltage is the one that came nearest to a limit, or went furthest past it, in "
        "the whole run. A line has that of any of its phases, even one that feeds no home there. "
        "The ring marks the worst home. Point at a home for its figures."
    )
    if not drawn.is_to_scale:
        note += " The feeder's file has no coordinates, so this is a diagram of its lines."
    return drawn.data() | {"note": note}


def _steps_chart(data: VoltageData) -> Chart:
    series = [
        ChartSeries(name, data.steps.index, data.steps[key], **style)
        for name, key, style in _extremes(data)
    ]
    title = "The highest and lowest voltage at any home"
    return _volts_chart(data, title, series, data.run.time_title, steps=True, note=_excerpt(data))


def _daily_chart(data: VoltageData) -> Chart:
    series = [
        daily_series(data.run, name, data.daily[key], **style)
        for name, key, style in _extremes(data)
    ]
    return _volts_chart(data, "The highest and lowest voltage, day by day", series, "Day")


def _extremes(data: VoltageData) -> list[tuple[str, str, dict[str, Any]]]:
    """The name, the column and the style of each line. The baseline's lie underneath."""
    return [
        (
            f"{case_label(data.run, case)}, {word}",
            column(case, key),
            {"colour": _COLOURS[case], "dash": dash, "width": 2.5 if dash == "solid" else 1.5},
        )
        for case in reversed(data.cases)
        for key, (word, dash) in _EXTREMES.items()
    ]


def _volts_chart(
    data: VoltageData, title: str, series: list[ChartSeries], x_title: str, **options: Any
) -> Chart:
    levels = limit_lines(data.feeder)
    chart = lines(title, series, x_title, "Voltage (V)", levels=levels, wide=True, **options)
    volts = np.concatenate([[level.y for level in levels], *(each.y for each in series)])
    low, high = np.nanmin(volts), np.nanmax(volts)
    # The lower limit's label hangs below its line.
    chart.layout["yaxis"]["range"] = [low - 0.1 * (high - low), high + 0.05 * (high - low)]
    return chart


def _loading_chart(data: VoltageData) -> Chart:
    steps = data.steps
    series = [
        ChartSeries(
            case_label(data.run, case),
            steps.index,
            100 * steps[column(case, "loading")],
            _COLOURS[case],
        )
        for case in reversed(data.cases)
    ]
    chart = lines(
        "The highest loading of any line or transformer that has a rating",
        series,
        data.run.time_title,
        "Current over rating (%)",
        steps=True,
        levels=[LevelLine("Rating", 100)],
        wide=True,
    )
    chart.layout["height"] = 220
    return chart


def _excerpt(data: VoltageData) -> str:
    if not data.run.is_long:
        return ""
    return (
        f"Shows {date_span(data.shown_days)}, around the worst voltage. community.csv has all "
        f"{len(data.run.days):,} days."
    )


def _table(data: VoltageData, cases: list[str], highlight: str, folded: bool = False) -> PageTable:
    rows = [data.feeder["cases"][case] for case in cases]
    figures = _FIGURES | {key: each for key, each in _IF_ANY.items() if any(r[key] for r in rows)}
    return PageTable(
        ["", *(heading for heading, _ in figures.values())],
        [
            [case_label(data.run, case), *map(row.get, figures)]
            for case, row in zip(cases, rows, strict=True)
        ],
        ["", *(spec for _, spec in figures.values())],
        caption="Voltages in the plans" if folded else "",
        highlight=cases.index(highlight),
        folded=folded,
    )
