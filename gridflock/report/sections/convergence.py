"""The convergence section: the objective and the residuals in each round of ADMM."""

from datetime import date

import pandas as pd

from gridflock.report.charts import BLUE, GREEN, INK, Chart, ChartSeries, LevelLine, bars, lines
from gridflock.report.page import PageTable, Section
from gridflock.report.run_data import RunData
from gridflock.report.wording import count, daily_series, day, excerpt_note

_COLUMNS = {
    "round": ("Round", ".0f"),
    "value": ("Objective", ",.2f"),
    "excess_kw": ("Over the limit (kW)", ",.2f"),
    "primal": ("Primal", ".3f"),
    "dual": ("Dual", ".3f"),
    "rho": ("ρ", ""),
    "answered": ("Answered", ",.0f"),
    "stragglers": ("Stragglers", ",.0f"),
}


def section(run: RunData) -> Section:
    if run.rounds.empty and not any(run.summary["rounds"]):
        return Section("Convergence", "No plan was agreed, so each home kept to its own.")
    days = {day(date.fromisoformat(str(key))): rows for key, rows in run.rounds.groupby("day")}
    excess = [_excess_chart(run, days)] if (run.rounds["excess_kw"] > 0).any() else []
    columns = dict(_COLUMNS)
    if run.has_only_limits:
        # The objective is always 0, and a day whose own plans keep the limits has only round 0.
        del columns["value"]
        negotiated = {name: rows for name, rows in days.items() if len(rows) > 1}
        plots = excess + ([_residuals_chart(run, negotiated)] if negotiated else [])
    else:
        plots = [_objective_chart(run, days), _residuals_chart(run, days), *excess] if days else []
    if run.is_long:
        needed = daily_series(run, "Rounds", run.summary["rounds"], BLUE)
        plots.append(bars("Rounds, day by day", [needed], "Day", "Rounds", wide=True))
    table = PageTable(
        ["Day", *(heading for heading, _ in columns.values())],
        [[name, *row] for name, rows in days.items() for row in rows[list(columns)].to_numpy()],
        ["", *(spec for _, spec in columns.values())],
        caption="Every round",
        folded=True,
    )
    return Section("Convergence", _text(run), plots, [table], excerpt_note(run, "rounds.csv"))


def _text(run: RunData) -> str:
    rounds = run.summary["rounds"]
    min_rounds, max_text = min(rounds), count(max(rounds), "round")
    took = max_text if min_rounds == max(rounds) else f"{min_rounds} to {max_text}"
    if run.has_only_limits and not any(rounds) and not (run.rounds["excess_kw"] > 0).any():
        return "The coordinator asked for no change to the homes' own plans, which are round 0."
    signal = "each home a signal of its own" if run.enforces_feeder else "one signal to all"
    text = (
        f"Planning took {took}{' a day' if len(rounds) > 1 else ''}. In each round the "
        f"coordinator sends {signal}, and each home answers with the power that it would "
        "draw. Round 0 is each home's own plan."
    )
    if run.has_only_limits:
        text += (
            " There is no objective to lower: the rounds only bring the plans within the limits."
        )
    return text


def _excess_chart(run: RunData, days: dict[str, pd.DataFrame]) -> Chart:
    series = [ChartSeries(name, rows["round"], rows["excess_kw"]) for name, rows in days.items()]
    title, note = "Over the transformer's limit", ""
    if run.enforces_feeder:
        title = "Over the network's limits"
        note = (
            "For a voltage or a current, the excess is the change of power at the most effective "
            "home that would meet the limit."
        )
    if not run.has_only_limits:
        return lines(title, series, "Round", "Most excess (kW)", note=note)
    series.append(_committed_series(run, "excess_kw"))
    chart = _ring_last(lines(title, series, "Round", "Most excess (kW)", note=note))
    chart.traces[-1]["cliponaxis"] = False
    return chart


def _committed_series(run: RunData, column: str) -> ChartSeries:
    chosen = run.rounds[run.rounds["committed"]]
    return ChartSeries("Committed", chosen["round"], chosen[column], INK)


def _ring_last(chart: Chart) -> Chart:
    ring = {"color": INK, "symbol": "circle-open", "size": 14, "line": {"width": 2}}
    chart.traces[-1] |= {"mode": "markers", "marker": ring, "hoverinfo": "skip"}
    return chart


def _objective_chart(run: RunData, days: dict[str, pd.DataFrame]) -> Chart:
    series = [ChartSeries(name, rows["round"], rows["value"]) for name, rows in days.items()]
    series.append(_committed_series(run, "value"))
    best = run.summary.get("optimum")
    comparable = best and len(run.days) == 1 and not run.has_market
    levels = [LevelLine("Central optimum", best["flatness"])] if best and comparable else []
    y_title = "Market cost, without wear" if run.has_market else "Flatness (kW²h)"
    return _ring_last(lines("What each round reached", series, "Round", y_title, levels=levels))


def _residuals_chart(run: RunData, days: dict[str, pd.DataFrame]) -> Chart:
    peak = day(run.days["start"].iloc[run.peak_day])
    name = peak if peak in days else next(iter(days))
    rows = days[name][days[name]["round"] > 0]
    series = [
        ChartSeries("Primal: offers against the aim", rows["round"], 100 * rows["primal"], BLUE),
        ChartSeries(
            "Dual: change since the last", rows["round"], 100 * rows["dual"], GREEN, "dash"
        ),
    ]
    note = (
        ""
        if run.has_market or run.has_only_limits
        else "The plans settle well before these reach zero."
    )
    title = f"Residuals on {name}" if len(days) > 1 else "Residuals"
    return lines(title, series, "Round", "Residual (%)", note=note)
