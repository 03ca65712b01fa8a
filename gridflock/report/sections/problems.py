"""The fault and warning sections: outages on a timeline, and the run's warnings."""

from typing import Any

import numpy as np
import pandas as pd

from gridflock.report import charts
from gridflock.report.charts import Chart, ChartSeries, lines
from gridflock.report.page import PageTable, Section
from gridflock.report.run_data import RunData
from gridflock.report.sections import unserved
from gridflock.report.wording import count, day, excerpt_note, percent
from gridflock.results.comparison import case_figures, gains_kept

MAX_LISTED = 500
_MAX_UNFOLDED = 10
_MAX_TIMELINE_ROWS = 8
_GAINS = {
    "gain_kept": "The plan kept {} of what coordination gains without faults.",
    "gain_over_self_use_kept": "As it happened, the run kept {} of the gain over self-use.",
}
_KINDS = {
    "crash": ("Crashed", charts.RED),
    "silent": ("Cut off", charts.BLUE),
    "deaf": ("Could not hear", charts.GREEN),
    "mute": ("Could not send", charts.PINK),
}


def faults(run: RunData) -> Section:
    plots, tables, outages = [], [_comparison_table(run)], _outages(run)
    total = len(run.summary["faults"]["outages"])
    if outages:
        plots.append(_timeline_chart(run, outages))
        rows = [
            [_who(each), _KINDS[each["kind"]][0], _time_text(each["from"]), _time_text(each["to"])]
            for each in outages
        ]
        tables.append(
            PageTable(["Who", "What", "From", "To"], rows, caption="Each outage", folded=True)
        )
    if run.has_actual:
        plots.append(_reporting_homes_chart(run))
    note = f"Shows the first {len(outages)} of {total:,} outages. summary.json has all."
    return Section("Faults", _faults_text(run), plots, tables, note if total > len(outages) else "")


def warnings(run: RunData) -> Section:
    texts = run.summary["warnings"]
    if not texts:
        return Section("Warnings", "There are none.")
    rows = [[text] for text in texts[:MAX_LISTED]]
    tables = unserved.tables(run)
    tables.append(PageTable([""], rows[:_MAX_UNFOLDED], caption="Each warning" if tables else ""))
    if more := rows[_MAX_UNFOLDED:]:
        tables.append(PageTable([""], more, caption=f"{len(more)} more", folded=True))
    note = f"Shows the first {MAX_LISTED}. summary.json has all." if len(texts) > len(rows) else ""
    return Section("Warnings", f"The run gave {count(len(texts), 'warning')}.", (), tables, note)


def outage_shapes(run: RunData) -> list[dict[str, Any]]:
    """Plotly shapes that shade a time chart wherever any party has an outage."""
    start, end = run.period
    spans: list[list[pd.Timestamp]] = []
    for outage in sorted(_outages(run), key=lambda outage: outage["from"]):
        first, last = max(outage["from"], start), min(outage["to"], end)
        if spans and first <= spans[-1][1]:
            spans[-1][1] = max(spans[-1][1], last)
        elif first < last:
            spans.append([first, last])
    style = {"type": "rect", "layer": "below", "fillcolor": "#e69f0026", "line": {"width": 0}}
    return [
        {**style, "yref": "paper", "y0": 0, "y1": 1, "x0": x0, "x1": x1}
        for x0, x1 in map(charts.x_positions, spans)
    ]


def _outages(run: RunData) -> list[dict[str, Any]]:
    zone = run.summary["timezone"]
    return [
        outage | {edge: pd.Timestamp(outage[edge]).tz_convert(zone) for edge in ("from", "to")}
        for outage in run.summary.get("faults", {}).get("outages", [])[:MAX_LISTED]
    ]


def _faults_text(run: RunData) -> str:
    messages = run.summary["messages"]
    failed = messages["lost"] + messages["cut_off"]
    text = f"{failed:,} of {count(failed + messages['delivered'], 'message')} did not arrive"
    if messages["duplicated"]:
        text += f", and {messages['duplicated']:,} came twice"
    kept = [_GAINS[key].format(percent(share)) for key, share in gains_kept(run.summary)]
    return " ".join([f"{text}.", *kept])


def _timeline_chart(run: RunData, outages: list[dict[str, Any]]) -> Chart:
    """The outages of the whole run, with a row for each party."""
    rows = list(dict.fromkeys(map(_who, outages)))
    if len(rows) > _MAX_TIMELINE_ROWS:
        rows[_MAX_TIMELINE_ROWS - 1 :] = ["Others"]
    start = min(run.days["start"].iloc[0], *(outage["from"] for outage in outages))
    series, heights = [], {name: -index for index, name in enumerate(rows)}
    for kind, (label, colour) in _KINDS.items():
        times, ys = [], []
        for outage in (each for each in outages if each["kind"] == kind):
            times += [outage["from"], outage["to"], outage["to"]]
            ys += [heights.get(_who(outage), 1 - len(rows))] * 2 + [np.nan]
        if times:
            series.append(ChartSeries(label, times, ys, colour, width=14))
    chart = lines("Outages", series, run.time_title, "", wide=True)
    for trace in chart.traces:
        tick = {
            "symbol": "line-ns",
            "size": 10,
            "line": {"width": 3, "color": trace["line"]["color"]},
        }
        trace |= {"mode": "lines+markers", "marker": tick, "hoverinfo": "skip"}
    whole = pd.date_range(start, run.days["end"].iloc[-1], freq="h")
    chart.clock[:] = charts.utc_offsets(whole)
    chart.layout["xaxis"]["range"] = charts.x_positions([start, run.days["end"].iloc[-1]])
    chart.layout["yaxis"] |= {"range": [0.6 - len(rows), 0.8], "visible": False}
    position = {"xref": "paper", "x": 0, "xanchor": "left", "yshift": 18, "showarrow": False}
    chart.layout["annotations"] = [
        {**position, "y": y, "text": charts.escape_markup(name[:44])} for name, y in heights.items()
    ]
    chart.layout.update(height=80 + 46 * len(rows), showlegend=True)
    return chart


def _reporting_homes_chart(run: RunData) -> Chart:
    steps = run.community
    series = ChartSeries("Homes heard", steps.index, steps["homes_heard"].fillna(0))
    title, note = "Homes that the coordinator heard", excerpt_note(run, "community.csv")
    chart = lines(title, [series], run.time_title, "Homes", steps=True, note=note, wide=True)
    chart.layout.update(shapes=outage_shapes(run), height=220)
    return chart


def _comparison_table(run: RunData) -> PageTable:
    summary, mode = run.summary, run.summary["realtime"]
    runs = summary, summary["faults"]["without"]
    figures = {
        f"peak_{run.peak_direction}_kw": f"peak {run.peak_direction} (kW)",
        "cost": "cost to the homes",
    }
    figures |= {"market_cost": "market cost"} if run.has_market else {"flatness": "flatness (kW²h)"}
    stages = ({"actual": "Actual"} if run.has_actual else {}) | {"coordinated": "Planned"}

    def figure(of_run: dict[str, Any], case: str, key: str) -> Any:
        # The run without faults has no stored values at market prices, so neither gets them.
        return (case_figures(of_run, case) if key == "cost" else of_run["cases"][case])[key]

    rows = [
        [f"{stage} {label}", *(figure(each, case, key) for each in runs)]
        for case, stage in stages.items()
        for key, label in figures.items()
    ]
    if run.has_actual:
        rows.append(
            ["Off the commitment (kWh)", *(each["deviation"][mode]["kwh"] for each in runs)]
        )
    return PageTable(["", "With the faults", "Without"], rows, ["", ",.2f", ",.2f"])


def _who(outage: dict[str, Any]) -> str:
    who = outage["who"]
    if len(who) > 3:
        return f"{who[0]}, {who[1]} and {len(who) - 2:,} more"
    return ", ".join(who) or "nobody"


def _time_text(time: pd.Timestamp) -> str:
    return f"{day(time)}, {time:%H:%M}"
