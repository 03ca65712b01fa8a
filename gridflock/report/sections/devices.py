"""The section on the devices of all homes together: their powers, and a chart for each state."""

import numpy as np
import pandas as pd

from gridflock.report import charts
from gridflock.report.charts import Chart, ChartSeries, lines
from gridflock.report.chunks import Period, read_chunks
from gridflock.report.device_columns import DrawnColumn, names_to_read
from gridflock.report.page import Section
from gridflock.report.run_data import RunData, period_of
from gridflock.report.wording import date_span


def section(run: RunData) -> Section:
    days = run.days_of_homes
    period, step = period_of(days), pd.Timedelta(minutes=run.summary["plan_minutes"])
    figures = _over_homes(run, period)
    edges, powers, plots = pd.date_range(*period, freq=step), [], []
    by_step = figures.groupby((pd.DatetimeIndex(figures.index) - period[0]) // step)
    means, ends = by_step.mean(), by_step.last()
    for column in run.drawn_columns:
        if column.is_power and (kw := means[column.name, "sum"].to_numpy()).any():
            closed_kw = np.append(kw, kw[-1])
            powers.append(ChartSeries(column.label, edges, closed_kw, column.colour, column.dash))
        elif not column.is_power and ends[column.name, "count"].any():
            plots.append(_state_chart(run, column, edges[1:], pd.DataFrame(ends[column.name])))
    if powers:
        title = "Power of all homes, by device"
        plots.insert(0, lines(title, powers, run.time_title, "Power (kW)", steps=True, wide=True))
    for chart in plots:
        chart.layout["xaxis"]["range"] = charts.x_positions(list(period))
    text = f"What the devices {'did' if run.has_actual else 'plan to do'}, over all the homes."
    note = f"Powers are means over {run.summary['plan_minutes']} minutes."
    if len(days) < len(run.days):
        note += f" Shows {date_span(days)}, around the highest peak."
    return Section("Devices", text, plots, note=note)


def _over_homes(run: RunData, period: Period) -> pd.DataFrame:
    """By time, for each column: the sum, count, min and max of the homes that have a value."""
    columns, parts = run.drawn_columns, []
    ways = {"sum": "sum", "count": "sum", "min": "min", "max": "max"}
    for chunk in read_chunks(run.home_table, ["time", *names_to_read(columns)], period):
        values = pd.DataFrame({column.name: column.values(chunk) for column in columns})
        by_time = values.groupby(chunk["time"])
        parts.append({way: by_time.agg(way) for way in ways})
    # A chunk may end in the middle of a step.
    joined = {
        way: pd.concat(part[way] for part in parts).groupby(level=0).agg(again)
        for way, again in ways.items()
    }
    return pd.concat(joined, axis=1).swaplevel(axis=1)


def _state_chart(
    run: RunData, column: DrawnColumn, times: pd.Index, figures: pd.DataFrame
) -> Chart:
    total, low, high = (figures[way] * column.scale for way in ("sum", "min", "max"))
    series = [ChartSeries("All homes together", times, total)]
    if column.is_mean:
        series = [ChartSeries("Mean of the homes", times, total / figures["count"], charts.BLUE)]
        if (high > low).any():
            series.insert(0, ChartSeries("Lowest to highest", times, high, charts.BLUE, low=low))
    chart = lines(column.label, series, run.time_title, column.axis_title)
    chart.layout["showlegend"] = True
    if column.is_mean and column.unit != "share":
        # The margin keeps a steady value's last digits from filling the chart.
        ends = [
            float(low.min() - 0.02 * abs(low.min())),
            float(high.max() + 0.02 * abs(high.max())),
        ]
        room = {"autorangeoptions": {"include": ends}} if np.isfinite(ends).all() else {}
        chart.layout["yaxis"] |= {"rangemode": "normal", **room}
    return chart
