"""The feeder and real-time sections: the planned power, and how closely it was followed."""

from typing import Any

import numpy as np

from gridflock.report import charts
from gridflock.report.charts import Chart, ChartSeries, LevelLine, bars, lines
from gridflock.report.page import PageTable, Section
from gridflock.report.run_data import RunData
from gridflock.report.sections import problems
from gridflock.report.wording import (
    ACTUAL,
    ALONE,
    CASES,
    COMMITTED,
    COORDINATED,
    NO_CONTROL,
    daily_series,
    excerpt_note,
    percent,
    quantity,
)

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


def plan(run: RunData) -> Section:
    text = (
        "The feeder is the line that all the homes share. With no control, batteries stand idle. "
        "Alone, each home follows its own cheapest plan. Coordinated, they plan the day together."
    )
    steps = run.community
    series = [
        ChartSeries(CASES["no_control"], steps.index, steps["no_control_kw"], NO_CONTROL, "dot"),
        ChartSeries(CASES["alone"], steps.index, steps["alone_kw"], ALONE),
        ChartSeries(CASES["coordinated"], steps.index, steps["planned_kw"], COORDINATED, width=3.5),
    ]
    if not run.has_market:
        flattened = steps["self_flattened_kw"]
        series.append(
            ChartSeries(CASES["self_flattened"], steps.index, flattened, charts.GREEN, hidden=True)
        )
    plots = [_power_chart(run, "Power on the feeder, as planned a day ahead", series)]
    plots[0].layout["annotations"] = [_peak_label(run, series[1]), _peak_label(run, series[2])]
    plots[0].layout["xaxis"]["range"] = charts.x_positions(list(run.period))
    note = (
        "Flatness adds up the square of the feeder's power, as the losses in its cables do: lower "
        "is better. Costs are bills plus battery wear, in the tariff's currency."
    )
    if not run.has_market:
        note += " “Each flattens itself” is what homes reach within their caps with no coordinator."
    if run.is_long:
        plots.insert(0, _daily_peaks_chart(run))
    return Section("Feeder", text, plots, [_cases_table(run), _energies_table(run)], note)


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
    if (uncorrected_kwh := deviations["none"]["kwh"]) >= _NOTICEABLE_KWH:
        result += f" Uncorrected, it would be off by {quantity(uncorrected_kwh, 'kWh')}."
    how = (
        "the homes declare the range of power that they can reach, and share out the correction"
        if mode == "coordinated"
        else "each home corrects its own error"
    )
    return [
        result,
        f"Forecasts miss, so in every {run.summary['control_minutes']}-minute step {how}.",
    ]


def _power_chart(run: RunData, title: str, series: list[ChartSeries]) -> Chart:
    limits = _limit_lines(run, {"import": 1, "export": -1})
    note = excerpt_note(run, "community.csv")
    return lines(
        title, series, run.time_title, _POWER_TITLE, steps=True, levels=limits, note=note, wide=True
    )


def _peak_label(run: RunData, series: ChartSeries) -> dict[str, Any]:
    sign = 1 if run.peak_direction == "import" else -1
    at = int(np.argmax(sign * series.y.to_numpy()))
    # Close to the end, the label would run off the chart.
    late = at > 0.85 * len(series.x)
    return {
        "x": charts.x_positions(series.x[[-1 if late and len(run.days) == 1 else at]])[0],
        "y": float(series.y.iloc[at]),
        "text": f"<b>{quantity(series.y.iloc[at], 'kW')}</b>",
        "font": {"color": series.colour, "size": 13},
        "bgcolor": "rgba(255, 255, 255, 0.7)",
        "xanchor": "right" if late else "left",
        "yshift": 13 * sign,
        "showarrow": False,
    }


def _limit_lines(run: RunData, signs: dict[str, int]) -> list[LevelLine]:
    return [
        LevelLine(f"{direction.title()} limit, {limit_kw:,g} kW", sign * limit_kw)
        for direction, sign in signs.items()
        if (limit_kw := run.summary[f"{direction}_limit_kw"]) is not None
    ]


def _deviation_chart(run: RunData) -> Chart:
    steps, series = run.community, []
    colours = {"none": NO_CONTROL, "individual": ALONE, "coordinated": COORDINATED}
    for mode in run.summary["deviation"]:
        ran = mode == run.summary["realtime"]
        off_kw = steps["actual_kw" if ran else f"{mode}_kw"] - steps["committed_kw"]
        series.append(
            ChartSeries(_MODES[mode], steps.index, off_kw, colours[mode], width=3 if ran else 1)
        )
    title, y_title = "How far off, with each kind of correction", "Actual less committed (kW)"
    return lines(title, series, run.time_title, y_title, steps=True, wide=True)


def _daily_peaks_chart(run: RunData) -> Chart:
    days = run.days
    series = [
        daily_series(run, CASES["no_control"], days["no_control_kw"], NO_CONTROL, dash="dot"),
        daily_series(run, CASES["alone"], days["alone_kw"], ALONE),
        daily_series(run, CASES["coordinated"], days["planned_kw"], COORDINATED, width=3),
    ]
    if run.has_actual:
        series.append(daily_series(run, CASES["actual"], days["actual_kw"], ACTUAL, width=1))
    title, limit = (
        f"Peak {run.peak_direction}, day by day",
        _limit_lines(run, {run.peak_direction: 1}),
    )
    return lines(title, series, "Day", f"Peak {run.peak_direction} (kW)", levels=limit, wide=True)


def _cases_table(run: RunData) -> PageTable:
    summary = run.summary
    figures = _FIGURES | ({"market_cost": ("Market cost", ",.2f")} if run.has_market else {})
    rows = {CASES[name]: case for name, case in summary["cases"].items()}
    if best := summary.get("optimum"):
        rows["Central optimum"] = best | {"market_cost": best.get("expected_cost")}
    return PageTable(
        ["", *(heading for heading, _ in figures.values())],
        [[name, *map(case.get, figures)] for name, case in rows.items()],
        ["", *(spec for _, spec in figures.values())],
        highlight=list(rows).index(CASES["coordinated"]),
    )


def _energies_table(run: RunData) -> PageTable:
    indices = run.summary["indices"]
    return PageTable(
        ["", *(heading for heading, _ in _ENERGIES.values())],
        [[CASES[name], *map(case.get, _ENERGIES)] for name, case in indices.items()],
        ["", *(spec for _, spec in _ENERGIES.values())],
        caption="Energy through the feeder",
        highlight=list(indices).index("coordinated"),
        folded=True,
    )
