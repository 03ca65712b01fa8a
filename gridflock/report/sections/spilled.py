"""The section on spilled solar: which homes curtailed how much, by distance along the feeder."""

import pandas as pd

from gridflock.report.charts import Chart, ChartSeries, scatter
from gridflock.report.page import PageTable, Section
from gridflock.report.run_data import MAX_HOMES
from gridflock.report.voltage_data import VoltageData, column
from gridflock.report.wording import case_label, count, percent, quantity
from gridflock.results.voltage import NOTICEABLE_KWH

_HEADING = "Spilled solar"
_MAX_UNFOLDED = 5
_MIN_HOMES_FOR_THIRDS = 6
_NOTE = (
    "Spilled solar is all that a home curtailed, also for its own export limit, for a negative "
    "price or for the coordinator's objective. Nothing compensates a home for it. The distance "
    "runs along the lines."
)


def section(data: VoltageData) -> Section:
    own, baseline = data.cases
    if data.feeder["cases"][own]["spilled_kwh"] < NOTICEABLE_KWH:
        return Section(_HEADING, total_text(data))
    distances, unit = data.distances
    homes = data.homes.assign(
        distance=distances,
        kwh=data.homes[column(own, "spilled_kwh")],
        percent=100 * data.homes[column(own, "spilled_share")],
    ).sort_values("kwh", ascending=False, kind="stable")
    plots = [
        _chart(homes, unit, "What each home spilled", "kwh", "Spilled (kWh)"),
        _chart(homes, unit, "As a share of its solar", "percent", "Spilled (%)"),
    ]
    columns = {
        "home": ("Home", ""),
        "phases": ("Phase", ""),
        "distance": (f"Distance ({unit})", ",.0f"),
        "kwh": ("Spilled (kWh)", ",.1f"),
        column(own, "spilled_share"): ("Of its solar", ".1%"),
        column(baseline, "spilled_kwh"): (f"{case_label(data.run, baseline)} (kWh)", ",.1f"),
    }
    headings, formats = zip(*columns.values(), strict=True)
    rows = homes[homes["kwh"] >= NOTICEABLE_KWH][list(columns)].to_numpy().tolist()
    tables = []
    if most := rows[:_MAX_UNFOLDED]:
        tables.append(PageTable(headings, most, formats, "The homes that spilled the most"))
    if more := rows[_MAX_UNFOLDED:MAX_HOMES]:
        tables.append(PageTable(headings, more, formats, f"{len(more):,} more", folded=True))
    note = f"{_NOTE} feeder_homes.csv has every home."
    return Section(_HEADING, [total_text(data), _who_text(homes, unit)], plots, tables, note)


def total_text(data: VoltageData) -> str:
    """A sentence on all the solar that was spilled, beside the baseline's."""
    after, before = (data.feeder["cases"][case] for case in data.cases)
    if max(after["spilled_kwh"], before["spilled_kwh"]) < NOTICEABLE_KWH:
        return "No solar was spilled." if data.run.has_actual else "The plan spills no solar."
    subject, against = (
        ("The homes spilled", "in self-use")
        if data.run.has_actual
        else ("The plan spills", "with each home alone")
    )
    return (
        f"{subject} {quantity(after['spilled_kwh'], 'kWh')}, or "
        f"{percent(after['spilled_kwh'] / after['pv_kwh'])} of the solar, against "
        f"{quantity(before['spilled_kwh'], 'kWh')} {against}."
    )


def _who_text(homes: pd.DataFrame, unit: str) -> str:
    """`homes` begins with the one that spilled the most."""
    first, spilling = homes.iloc[0], int((homes["kwh"] >= NOTICEABLE_KWH).sum())
    text = (
        f"The most was at {first['home']}, {first['distance']:,.0f} {unit} from the transformer: "
        f"{quantity(first['kwh'], 'kWh')}, or {percent(first['percent'] / 100)} of its solar."
    )
    if len(homes) > 1:
        text = f"It fell on {spilling:,} of the {count(len(homes), 'home')}. {text}"
    if len(homes) >= _MIN_HOMES_FOR_THIRDS:
        far = homes.nlargest(len(homes) // 3, "distance")
        text += (
            f" The furthest third of the homes, from {far['distance'].min():,.0f} {unit} out, "
            f"bore {percent(far['kwh'].sum() / homes['kwh'].sum())} of it."
        )
    return text


def _chart(homes: pd.DataFrame, unit: str, title: str, key: str, y_title: str) -> Chart:
    # The solver leaves traces far below a watt-hour, which a read-out would show.
    series = [
        ChartSeries(
            f"Phase {phases}", rows["distance"], rows[key].round(3), labels=rows["home"].tolist()
        )
        for phases, rows in homes.groupby("phases")
    ]
    chart = scatter(title, series, f"Distance from the transformer ({unit})", y_title)
    chart.layout["showlegend"] = True
    chart.layout["yaxis"]["rangemode"] = "tozero"
    for trace in chart.traces:
        trace["cliponaxis"] = False
    return chart
