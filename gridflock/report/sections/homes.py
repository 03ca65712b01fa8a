"""The planned costs and the wear: each home's plan against its cap, and its battery's wear."""

from typing import Any

import numpy as np

from gridflock.report import charts
from gridflock.report.charts import Chart, ChartSeries, bars, histogram, scatter
from gridflock.report.page import PageTable, Section
from gridflock.report.run_data import RunData, home_ids
from gridflock.report.wording import COORDINATED, count, money
from gridflock.results.format import DEPTH_COLUMNS

Marks = tuple[str, Any, str]
"""A name, a pandas column by home or None, and a colour."""
_MAX_NAMED = 12
_COSTS = {
    "no_control_cost": "No control",
    "alone_cost": "Alone",
    "planned_cost": "Planned",
    "cap_cost": "Cap",
    "actual_cost": "Actual",
    "wear_cost": "Of which wear",
}


def costs(run: RunData) -> Section:
    shown, heading = run.shown_costs, "Planned costs" if run.has_self_use else "Costs"
    columns = [column for column in _COSTS if shown[column].notna().any()]
    table = PageTable(
        ["Home", *(_COSTS[column] for column in columns)],
        [
            [home, *row]
            for home, row in zip(home_ids(shown), shown[columns].to_numpy(), strict=True)
        ],
        ["", *[",.2f"] * len(columns)],
        caption="Each home's cost per day",
        folded=True,
    )
    if not run.costs[["no_control_cost", "alone_cost", "planned_cost"]].to_numpy().any():
        return Section(heading, "Every plan costs nothing: no tariff or wear puts a price on it.")
    note = "Costs are bills plus battery wear, in the tariff's currency."
    if "planned_stored_value" in shown:
        note += " They price in the change of stored energy."
    if run.has_actual:
        note += " A cap bounds the plan. The actual cost also moves with the forecast's errors."
    return Section(
        heading,
        _caps_text(run),
        [_planned_chart(run)],
        [table],
        f"{note} {sample_note(run, 'costs.csv')}",
    )


def sample_note(run: RunData, files: str) -> str:
    """A note that only some of the homes are shown, or "" if all are."""
    if len(run.shown_costs) == len(run.costs):
        return ""
    return (
        f"Shows {len(run.shown_costs):,} of the {len(run.costs):,} homes, spread evenly from "
        f"the one that pays the least extra to the one that pays the most. See {files} for all."
    )


def _caps_text(run: RunData) -> str:
    costs, extra = run.costs, run.costs["extra_cost"]
    text = f"Against its own cheapest plan, a home's planned day costs {money(extra.mean(), '+')}"
    if len(costs) > 1:
        text += f" on average, and from {money(extra.min(), '+')} to {money(extra.max(), '+')}"
    capped, over = int(costs["cap_cost"].notna().sum()), int((costs["days_over_cap"] > 0).sum())
    if not capped:
        return f"{text}. No home has set a cap on what it will pay."
    who = "Each home sets" if capped == len(costs) else f"{count(capped, 'home')} set"
    kept = f"The plans of {count(over, 'home')} went over" if over else "No plan went over"
    return f"{text}. {who} a cap on what it will pay to take part. {kept}."


def _planned_chart(run: RunData) -> Chart:
    shown = run.shown_costs.sort_values("extra_cost", kind="stable")
    # Where the bills have their own baselines, an actual cost is not set against a plan.
    actual = None if run.has_self_use else shown["actual_cost"] - shown["alone_cost"]
    return extra_cost_chart(
        run,
        "What each home's plan costs more than alone",
        ("Planned", shown["extra_cost"], COORDINATED),
        ("Cap", shown["cap_cost"] - shown["alone_cost"], charts.RED),
        ("Actual", actual, charts.INK),
    )


def extra_cost_chart(run: RunData, title: str, bar: Marks, dash: Marks, dot: Marks) -> Chart:
    """A bar, a dash and a dot for each home, in the order of the bars' values."""
    names, few = home_ids(bar[1]), len(bar[1]) <= _MAX_NAMED
    named = few and max(map(len, names)) <= 12
    ranks = names if named else np.linspace(1, len(run.costs), len(names)).round()
    series = {
        mark: ChartSeries(name, ranks, values, colour, labels=names)
        for mark, (name, values, colour) in {"bar": bar, "dash": dash, "dot": dot}.items()
        if values is not None and values.notna().any()
    }
    x_title, y_title = "Homes, from the least extra cost to the most", "Extra cost per day"
    chart = scatter(title, list(series.values()), x_title, y_title, wide=True)
    traces = dict(zip(series, chart.traces, strict=True))
    traces["bar"] |= {"type": "bar", "marker": {"color": bar[2], "opacity": 0.75}}
    del traces["bar"]["mode"]
    if dashes := traces.get("dash"):
        line = {"symbol": "line-ew", "line": {"width": 3, "color": dash[2]}}
        dashes["marker"] |= line | {"size": 24 if few else 7, "opacity": 1}
    if dots := traces.get("dot"):
        dots["marker"] |= {"symbol": "circle", "size": 8 if few else 4}
    chart.layout.update(hovermode="x", bargap=0.3 if len(names) <= 100 else 0)
    return chart


def wear(run: RunData) -> Section:
    batteries = run.wear
    if batteries.empty:
        return Section("Wear", "No home has a battery.")
    text = (
        f"{'In real time' if run.has_actual else 'As planned'}, the average battery goes through "
        f"{batteries['full_cycles'].mean():.2f} full cycles a day. One deep cycle wears it more "
        "than several shallow ones."
    )
    depths = [f"{low} to {low + 10}% deep" for low in range(0, 100, 10)]
    cycles = ChartSeries(
        "Cycles", range(5, 100, 10), batteries[DEPTH_COLUMNS].mean(), labels=depths
    )
    use = {"Batteries": batteries["full_cycles"]}
    plots = [
        bars(
            "How deep the cycles go",
            [cycles],
            "Depth (% of capacity)",
            "Cycles per battery and day",
        ),
        histogram("How hard the batteries work", use, "Full cycles per day", "Batteries"),
    ]
    return Section("Wear", [text, _life_text(run)], plots, note="Cycles are counted by rainflow.")


def _life_text(run: RunData) -> str:
    priced = run.wear[run.wear["life_used"].notna()]
    if priced.empty:
        return "No battery has a wear model, so the plans and the costs leave wear out."
    text = (
        f"Wear costs {money(priced['wear_cost'].mean())} per battery per day, over the "
        f"{count(len(priced), 'battery', 'batteries')} with a wear model."
    )
    years = 1 / (365.25 * priced["life_used"][priced["life_used"] > 1e-12])
    if years.empty:
        return text
    return (
        f"{text} At this rate, cycling alone would use up the median battery in "
        f"{years.median():,.0f} years, and the hardest worked in {years.min():,.0f}."
    )
