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
    plots = [_objective_chart(run, days), _residuals_chart(run, days)] if days else []
    if (run.rounds["excess_kw"] > 0).any():
        series = [
            ChartSeries(name, rows["round"], rows["excess_kw"]) for name, rows in days.items()
        ]
        plots.append(lines("Over the transformer's limit", series, "Round", "Most excess (kW)"))
    if run.is_long:
        needed = daily_series(run, "Rounds", run.summary["rounds"], BLUE)
        plots.append(bars("Rounds, day by day", [needed], "Day", "Rounds", wide=True))
    table = PageTable(
        ["Day", *(heading for heading, _ in _COLUMNS.values())],
        [[name, *row] for name, rows in days.items() for row in rows[list(_COLUMNS)].to_numpy()],
        ["", *(spec for _, spec in _COLUMNS.values())],
        caption="Every round",
        folded=True,
    )
    return Section("Convergence", _text(run), plots, [table], excerpt_note(run, "rounds.csv"))


def _text(run: RunData) -> str:
    rounds = run.summary["rounds"]
    min_rounds, max_text = min(rounds), count(max(rounds), "round")
    took = max_text if min_rounds == max(rounds) else f"{min_rounds} to {max_text}"
    return (
        f"Planning took {took}{' a day' if len(rounds) > 1 else ''}. In each round the "
        "coordinator sends one signal to all, and each home answers with the power that it would "
        "draw. Round 0 is each home's own plan."
    )


def _objective_chart(run: RunData, days: dict[str, pd.DataFrame]) -> Chart:
    series = [ChartSeries(name, rows["round"], rows["value"]) for name, rows in days.items()]
    chosen = run.rounds[run.rounds["committed"]]
    series.append(ChartSeries("Committed", chosen["round"], chosen["value"], INK))
    best = run.summary.get("optimum")
    comparable = best and len(run.days) == 1 and not run.has_market
    levels = [LevelLine("Central optimum", best["flatness"])] if best and comparable else []
    y_title = "Market cost, without wear" if run.has_market else "Flatness (kW²h)"
    chart = lines("What each round reached", series, "Round", y_title, levels=levels)
    ring = {"color": INK, "symbol": "circle-open", "size": 14, "line": {"width": 2}}
    chart.traces[-1] |= {"mode": "markers", "marker": ring, "hoverinfo": "skip"}
    return chart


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
    note = "" if run.has_market else "The plans settle well before these reach zero."
    title = f"Residuals on {name}" if len(days) > 1 else "Residuals"
    return lines(title, series, "Round", "Residual (%)", note=note)
