"""The feeder's power: what happened, what was planned, and how closely the plan was followed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridflock.report import charts
from gridflock.report.charts import Chart, ChartSeries, LevelLine, bars, lines
from gridflock.report.page import PageTable, Section
from gridflock.report.run_data import SIGNS, RunData, power_column
from gridflock.report.sections import headline, problems
from gridflock.report.wording import (
    ACTUAL,
    ALONE,
    CASES,
    COMMITTED,
    COORDINATED,
    NO_CONTROL,
    OUTCOMES,
    SELF_USE,
    case_label,
    daily_series,
    excerpt_note,
    percent,
    quantity,
)
from gridflock.results import comparison

_NOTICEABLE_KWH = 0.05
_POWER_TITLE = "Import above zero, export below (kW)"
_MODES = {"none": "No correction", "individual": "Each home alone", "coordinated": "Together"}
_FIGURES = {
    "peak_import_kw": ("Peak import (kW)", ",.1f"),
    "peak_export_kw": ("Peak export (kW)", ",.1f"),
    "flatness": ("Flatness (kW²h)", ",.0f"),
    "cost": ("Cost to the homes", ",.2f"),
}
_ENERGIES = {
    "imported_kwh": ("Imported (kWh)", ",.0f"),
    "exported_kwh": ("Exported (kWh)", ",.0f"),
    "self_consumption": ("Solar used locally", ".0%"),
    "self_sufficiency": ("Load met by solar", ".0%"),
}
_FLATNESS_NOTE = (
    "Flatness adds up the square of the feeder's power, as the losses in its cables do: lower "
    "is better. Costs are bills plus battery wear, in the tariff's currency."
)
_FEEDER_TEXT = "The feeder is the line that all the homes share."


def outcome(run: RunData) -> Section:
    text = (
        f"{_FEEDER_TEXT} Self-use is what the devices do as they come: batteries store spare solar "
        "and cover the load, heaters follow their thermostats, and cars charge on arrival. Under "
        "its own control, each home runs gridflock with no coordinator. All three cases have the "
        "same load and solar."
    )
    self_use = _case_series(run, "self_use", SELF_USE)
    actual = _case_series(run, "actual", COORDINATED, width=2.5)
    own = _case_series(run, "alone_actual", ALONE, width=1.5, hidden=True)
    chart = _power_chart(run, "Power on the feeder, as it happened", [self_use, actual, own])
    _label_peaks(run, chart, [self_use, actual], "import", "export")
    colours = {"self_use": SELF_USE, "actual": COORDINATED}
    daily = [_daily_peaks_chart(run, way, colours) for way in ("import", "export") if run.is_long]
    note = f"{_FLATNESS_NOTE} They price in the change of stored energy."
    if run.has_market:
        note += f" {comparison.MARKET_NOTE}"
    if run.has_only_limits:
        text += f" {comparison.LIMITS_NOTE}"
    tables = [_cases_table(run, OUTCOMES, "actual"), _energies_table(run, OUTCOMES, "actual")]
    return Section("Feeder", text, [*daily, chart], tables, note)


def plan(run: RunData) -> Section:
    """The plans. Where what happened has no baselines, this is the section on the feeder."""
    text = [
        "With no control, batteries stand idle. Alone, each home follows its own cheapest plan. "
        "Coordinated, they plan the day together."
    ]
    alone = _case_series(run, "alone", ALONE)
    together = _case_series(run, run.day_ahead_case, COORDINATED, width=3.5)
    series = [_case_series(run, "no_control", NO_CONTROL, dash="dot"), alone, together]
    if run.is_replanned:
        series.append(_case_series(run, "coordinated", ACTUAL, width=1.25))
        text[0] += " Re-plans then revise that plan as the day goes on."
    if not run.has_market:
        series.append(_case_series(run, "self_flattened", charts.GREEN, hidden=True))
    plots = [_power_chart(run, "Power on the feeder, as planned a day ahead", series)]
    _label_peaks(run, plots[0], [alone, together], run.peak_direction_of("alone"))
    cases = [case for case in CASES if case in run.summary["cases"]]
    if run.has_self_use:
        heading, note = "Plans", ""
        text.insert(0, f"These are plans on forecasts, not results. {headline.plan_text(run)}")
        cases = [case for case in cases if case not in OUTCOMES]
    else:
        heading, note = "Feeder", _FLATNESS_NOTE
        text[0] = f"{_FEEDER_TEXT} {text[0]}"
        if "stored_value" in run.summary["cases"]["alone"]:
            note += " They price in the change of stored energy."
        if run.is_long:
            colours = {"no_control": NO_CONTROL, "alone": ALONE, "coordinated": COORDINATED}
            colours |= {"actual": ACTUAL} if run.has_actual else {}
            plots.insert(0, _daily_peaks_chart(run, run.peak_direction, colours))
    if not run.has_market:
        note += " “Each flattens itself” is what homes reach within their caps with no coordinator."
    tables = [_cases_table(run, cases, "coordinated"), _energies_table(run, cases, "coordinated")]
    return Section(heading, text, plots, tables, note)


def real_time(run: RunData) -> Section:
    steps, summary = run.community, run.summary
    series = [
        ChartSeries("Committed", steps.index, steps["committed_kw"], COMMITTED, width=5),
        ChartSeries("Actual", steps.index, steps["actual_kw"], ACTUAL, width=1.5),
    ]
    if steps["low_kw"].notna().any():
        low_kw, high_kw = steps["low_kw"], steps["high_kw"]
        series.insert(
            0, ChartSeries("Declared range", steps.index, high_kw, charts.GREY, low=low_kw)
        )
    plots = [
        _power_chart(run, "The commitment against the actual power", series),
        _deviation_chart(run),
    ]
    for chart in plots:
        chart.layout["shapes"] = problems.outage_shapes(run)
    if run.is_long and run.days["off_kwh"].sum() >= _NOTICEABLE_KWH:
        off = daily_series(run, "Off the commitment", run.days["off_kwh"], COORDINATED)
        title = "Energy off the commitment, day by day"
        plots.insert(0, bars(title, [off], "Day", "Energy (kWh)", wide=True))
    deviations = summary["deviation"]
    table = PageTable(
        ["Correction", "Off the commitment (kWh)", "Share of the committed energy"],
        [[_MODES[mode], off["kwh"], off["share"]] for mode, off in deviations.items()],
        ["", ",.1f", ".1%"],
        highlight=list(deviations).index(summary["realtime"]),
    )
    note = "The row in bold is the one that was run. The others replay the same plans and days."
    if run.is_replanned:
        note = "" if run.has_market else "The commitment is that of the last re-plan."
    if problems.outage_shapes(run):
        note += " Amber stripes mark outages."
    return Section("Real time", _deviation_text(run), plots, [table], note)


def _deviation_text(run: RunData) -> list[str]:
    deviations, mode = run.summary["deviation"], run.summary["realtime"]
    off = deviations[mode]
    result = f"The feeder strayed from its commitment by {quantity(off['kwh'], 'kWh')}"
    result += "." if off["share"] is None else f", or {percent(off['share'])} of its energy."
    if off["kwh"] < _NOTICEABLE_KWH:
        result = "The feeder kept to its commitment."
    if mode == "none":
        return [f"The homes followed their plans with no correction. {result}"]
    if (uncorrected := deviations.get("none")) and uncorrected["kwh"] >= _NOTICEABLE_KWH:
        result += f" Uncorrected, it would be off by {quantity(uncorrected['kwh'], 'kWh')}."
    how = (
        "the homes declare the range of power that they can reach, and share out the correction"
        if mode == "coordinated"
        else "each home corrects its own error"
    )
    limits = "network's" if run.enforces_feeder else "transformer's"
    if run.is_replanned and not run.has_market and mode == "coordinated":
        how = (
            "each home holds its own share as far as that costs it nothing. They share out a "
            f"correction only at the {limits} limits"
        )
    elif run.has_only_limits and mode == "coordinated":
        how = (
            "the homes declare the range of power that they can reach. They share out a correction "
            f"only at the {limits} limits, because this objective does not hold the total"
        )
    return [
        result,
        f"Forecasts miss, so in every {run.summary['control_minutes']}-minute step {how}.",
    ]


def _power_chart(run: RunData, title: str, series: list[ChartSeries]) -> Chart:
    limits = _limit_lines(run, SIGNS)
    series = series + [_limit_series(run, key) for key in run.varying_limits]
    note = excerpt_note(run, "community.csv")
    return lines(
        title, series, run.time_title, _POWER_TITLE, steps=True, levels=limits, note=note, wide=True
    )


def _case_series(run: RunData, case: str, colour: str, **style: Any) -> ChartSeries:
    power_kw = run.community[power_column(case)]
    return ChartSeries(case_label(run, case), power_kw.index, power_kw, colour, **style)


def _label_peaks(run: RunData, chart: Chart, series: list[ChartSeries], *directions: str) -> None:
    """Label each series' peak in each direction in which it has one."""
    chart.layout["annotations"] = [
        _peak_label(run, each, SIGNS[way], left=each is series[0])
        for way in directions
        for each in series
        if (SIGNS[way] * each.y).max() >= comparison.NOTICEABLE_KW
    ]
    chart.layout["xaxis"]["range"] = charts.x_positions(list(run.period))


def _peak_label(run: RunData, series: ChartSeries, sign: int, *, left: bool) -> dict[str, Any]:
    """`left` asks for the left side of the peak, so that labels at one time do not overlap."""
    at = int(np.argmax(sign * series.y.to_numpy()))
    # Close to either end, the label would run off the chart.
    early, late = at < 0.15 * len(series.x), at > 0.85 * len(series.x)
    return {
        "x": charts.x_positions(series.x[[-1 if late and len(run.days) == 1 else at]])[0],
        "y": float(series.y.iloc[at]),
        "text": f"<b>{quantity(series.y.iloc[at], 'kW')}</b>",
        "font": {"color": series.colour, "size": 13},
        "bgcolor": "rgba(255, 255, 255, 0.7)",
        "xanchor": "right" if late or (left and not early) else "left",
        "yshift": 13 * sign,
        "showarrow": False,
    }


def _limit_lines(run: RunData, signs: dict[str, int]) -> list[LevelLine]:
    return [
        LevelLine(f"{direction.title()} limit, {limit_kw:,g} kW", sign * limit_kw)
        for direction, sign in signs.items()
        if (limit_kw := run.summary[f"{direction}_limit_kw"]) is not None
        and f"{direction}_limit_kw" not in run.varying_limits
    ]


def _limit_series(run: RunData, key: str) -> ChartSeries:
    """A limit that varies in time, with a gap wherever there is none."""
    direction = key.removesuffix("_limit_kw")
    limit_kw = SIGNS[direction] * run.community[key]
    # A step is drawn up to the next point, so the last one before a gap needs a point at its end.
    ends_kw = limit_kw.shift()[limit_kw.isna()].dropna()
    points = pd.concat([ends_kw, limit_kw]).sort_index(kind="stable")
    name = f"{direction.title()} limit"
    return ChartSeries(name, points.index, points, charts.INK, "dash", width=1.5)


def _deviation_chart(run: RunData) -> Chart:
    steps, series = run.community, []
    colours = {"none": NO_CONTROL, "individual": ALONE, "coordinated": COORDINATED}
    for mode in run.summary["deviation"]:
        ran = mode == run.summary["realtime"]
        off_kw = steps["actual_kw" if ran else f"{mode}_kw"] - steps["committed_kw"]
        series.append(
            ChartSeries(_MODES[mode], steps.index, off_kw, colours[mode], width=3 if ran else 1)
        )
    title = "How far off" + (", with each kind of correction" if len(series) > 1 else "")
    return lines(title, series, run.time_title, "Actual less committed (kW)", steps=True, wide=True)


def _daily_peaks_chart(run: RunData, direction: str, colours: dict[str, str]) -> Chart:
    series = [
        daily_series(
            run,
            case_label(run, case),
            run.days[f"{case}_{direction}"],
            colour,
            width=3 if colour == COORDINATED else 2,
        )
        for case, colour in colours.items()
    ]
    title, y_title = f"Peak {direction}, day by day", f"Peak {direction} (kW)"
    limit = _limit_lines(run, {direction: 1})
    return lines(title, series, "Day", y_title, levels=limit, wide=not run.has_self_use)


def _cases_table(run: RunData, cases: Sequence[str], highlight: str) -> PageTable:
    summary = run.summary
    figures = _FIGURES | ({"market_cost": ("Market cost", ",.2f")} if run.has_market else {})
    rows = {case_label(run, case): comparison.case_figures(summary, case) for case in cases}
    # The central optimum is a plan, so it goes with the plans.
    if "coordinated" in cases and (best := summary.get("optimum")):
        rows["Central optimum"] = comparison.optimum_figures(best)
    return PageTable(
        ["", *(heading for heading, _ in figures.values())],
        [[name, *map(case.get, figures)] for name, case in rows.items()],
        ["", *(spec for _, spec in figures.values())],
        highlight=cases.index(highlight),
    )


def _energies_table(run: RunData, cases: Sequence[str], highlight: str) -> PageTable:
    indices = run.summary["indices"]
    return PageTable(
        ["", *(heading for heading, _ in _ENERGIES.values())],
        [[case_label(run, case), *map(indices[case].get, _ENERGIES)] for case in cases],
        ["", *(spec for _, spec in _ENERGIES.values())],
        caption="Energy through the feeder",
        highlight=cases.index(highlight),
        folded=True,
    )
