"""Progress bars, and a run's summary as short tables."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn
from rich.table import Table

from gridflock.results import comparison, voltage

_MAX_WARNINGS = 12
_OUTCOMES = {
    "self_use": "Self-use",
    "alone_actual": "Own control",
    "actual": "With coordination",
}
_PLANS = {
    "no_control": "No control",
    "alone": "Each home alone",
    "self_flattened": "Each flattens itself",
    "day_ahead": "Day-ahead plans",
    "coordinated": "Coordinated",
}
_FIGURES = {
    "peak_import_kw": ("Peak import\nkW", ",.1f"),
    "peak_export_kw": ("Peak export\nkW", ",.1f"),
    "flatness": ("Flatness\nkW²h", ",.0f"),
    "cost": ("Cost to\nthe homes", ",.2f"),
    "market_cost": ("Market\ncost", ",.2f"),
}
_GAINS = {
    "gain_kept": "The plan keeps {:.1%} of the gain of coordination.",
    "gain_over_self_use_kept": "As it happened, {:.1%} of the gain over self-use is kept.",
}
_MODES = {
    "none": "No correction (none)",
    "individual": "Each home alone (individual)",
    "coordinated": "Together (coordinated)",
}


@contextmanager
def progress_bars() -> Iterator[Callable[[str, float, float | None], None]]:
    """Yield a progress callback that draws a bar for each task on standard error."""
    columns = TextColumn("{task.description}"), BarColumn(), TextColumn("{task.completed:,.0f}")
    tasks: dict[str, TaskID] = {}
    with Progress(
        *columns, TimeElapsedColumn(), console=Console(stderr=True), refresh_per_second=3
    ) as bars:

        def report(task: str, done: float, total: float | None) -> None:
            if task not in tasks:
                _finish(bars)
                tasks[task] = bars.add_task(task)
            bars.update(tasks[task], completed=done, total=total or done + 1, open=total is None)

        yield report
        _finish(bars)


def _finish(bars: Progress) -> None:
    """Complete the bars of unknown length. Such a task is done when the next begins."""
    for task in bars.tasks:
        if task.fields.get("open"):
            bars.update(task.id, total=task.completed)


def print_summary(summary: dict[str, Any], out: Path) -> None:
    """Print a run's warnings and summary tables."""
    warnings = summary["warnings"]
    for warning in warnings[:_MAX_WARNINGS]:
        print(f"Warning: {warning}", file=sys.stderr)
    if len(warnings) > _MAX_WARNINGS:
        print(f"{len(warnings) - _MAX_WARNINGS} more are in summary.json.", file=sys.stderr)
    console = Console(markup=False, highlight=False, emoji=False)
    days, rounds = summary["days"], summary["rounds"]
    console.print(
        f"\n{_count(summary['homes'], 'home')}, {_count(days, 'day')} from {summary['start']}, "
        f"planned in {_count(sum(rounds), 'round')} and {summary['plan_seconds']:.1f} s."
    )
    if "feeder" in summary:
        console.print(_voltages_table(summary))
        console.print(voltage.outcome_text(summary).replace("\N{NBSP}", " "), style="bold")
        console.print(_home_steps_note(summary))
        if optimum := voltage.optimum_text(summary):
            console.print(optimum.replace("\N{NBSP}", " "))
    if "actual" in summary["cases"]:
        console.print(_outcomes_table(summary))
    if "bills" in summary:
        console.print(comparison.verdict(summary), style="bold")
        for line in _bill_remarks(summary):
            console.print(line)
    console.print(_plans_table(summary))
    if "actual" not in summary["cases"]:
        console.print("These are plans. They were not run in real time.")
    console.print("Flatness is the sum of P² dt on the feeder. Lower is better, as with cost.")
    if summary["objective"] == "limits":
        console.print(comparison.LIMITS_NOTE)
    console.print("Costs and bills include wear, and price in the change of stored energy.")
    if "bills" in summary:
        console.print("Under own control, each home runs gridflock with no coordinator.")
    if "bills" in summary and "market" in summary:
        console.print(comparison.MARKET_NOTE)
    if summary["deviation"]:
        console.print(_deviations_table(summary))
    for line in _remarks(summary):
        console.print(line)
    console.print(f"Results are in {out}. Open {out / 'report.html'}.", soft_wrap=True)


def _voltages_table(summary: dict[str, Any]) -> Table:
    feeder, (own, baseline) = summary["feeder"], voltage.compared_cases(summary)
    labels = _OUTCOMES if own == "actual" else {case: _PLANS[case] for case in (baseline, own)}
    table = _table(
        "Voltage" if own == "actual" else "Planned voltage",
        "Highest\nV",
        "Lowest\nV",
        f"Home-steps\nover {feeder['max_volts']:g}",
        f"Home-steps\nunder {feeder['min_volts']:g}",
        "Spilled\nkWh",
    )
    for case, label in labels.items():
        figures = feeder["cases"][case]
        table.add_row(
            label,
            *(voltage.volts_text(feeder, case, side) for side in voltage.SIDES),
            *(_cell(figures[f"home_steps_{side}"], ",.0f") for side in ("above", "below")),
            _cell(figures["spilled_kwh"], ",.1f"),
            style="bold" if case == own else None,
        )
    return table


def _home_steps_note(summary: dict[str, Any]) -> str:
    feeder, (own, baseline) = summary["feeder"], voltage.compared_cases(summary)
    figures = feeder["cases"][own]
    note = f"A home-step is one home for {_count(figures['step_minutes'], 'minute')}."
    if home := figures[f"{voltage.worst_side(feeder, own)}_home"]:
        note += f" The worst voltage is at {home}."
    if failed := feeder["cases"][baseline]["steps_not_converged"]:
        label = (_OUTCOMES | _PLANS)[baseline]
        note += f" “{label}” leaves out {_count(failed, 'step')} whose power flow has no solution."
    return note


def _outcomes_table(summary: dict[str, Any]) -> Table:
    rows = _case_rows(summary, _OUTCOMES, "actual")
    return _figures_table(summary, "As it happened", rows, _OUTCOMES["actual"])


def _plans_table(summary: dict[str, Any]) -> Table:
    replanned = {"coordinated": "Re-plans in force"} if "day_ahead" in summary["cases"] else {}
    rows = _case_rows(summary, _PLANS | replanned, "coordinated")
    if optimum := summary.get("optimum"):
        rows["Central optimum"] = comparison.optimum_figures(optimum)
    # Only one row of the summary is bold: what happened, or else the plan.
    bold = None if "actual" in summary["cases"] else _PLANS["coordinated"]
    return _figures_table(summary, "Plans", rows, bold)


def _case_rows(
    summary: dict[str, Any], labels: dict[str, str], own: str
) -> dict[str, dict[str, float]]:
    """The figures of the cases that the run has, and then those of `own` without the faults."""
    rows = {
        label: comparison.case_figures(summary, case)
        for case, label in labels.items()
        if case in summary["cases"]
    }
    if faults := summary.get("faults"):
        rows["  without the faults"] = comparison.case_figures(faults["without"], own)
    return rows


def _figures_table(
    summary: dict[str, Any], subject: str, rows: dict[str, dict[str, float]], bold: str | None
) -> Table:
    keys = [key for key in _FIGURES if key != "market_cost" or "market" in summary]
    table = _table(subject, *(_FIGURES[key][0] for key in keys))
    for label, figures in rows.items():
        cells = (_cell(figures.get(key), _FIGURES[key][1]) for key in keys)
        table.add_row(label, *cells, style="bold" if label == bold else None)
    return table


def _bill_remarks(summary: dict[str, Any]) -> Iterator[str]:
    over = summary["bills"]["over_self_use"]
    mean, worst = (_cell(over[key] / summary["days"], ",.2f", "+") for key in ("mean", "worst"))
    yield (
        f"A home's daily bill against self-use: {mean} on average, "
        f"{worst} at worst ({over['worst_home']})."
    )
    yield comparison.shadow_text(summary)


def _deviations_table(summary: dict[str, Any]) -> Table:
    rows = {_MODES[mode]: each for mode, each in summary["deviation"].items()}
    if faults := summary.get("faults"):
        rows["  without the faults"] = faults["without"]["deviation"][summary["realtime"]]
    table = _table("Real time", "Off the commitment\nkWh", "Share of the\ncommitted energy")
    for label, each in rows.items():
        style = "bold" if label == _MODES[summary["realtime"]] else None
        table.add_row(label, _cell(each["kwh"], ",.1f"), _cell(each["share"], ".1%"), style=style)
    return table


def _remarks(summary: dict[str, Any]) -> Iterator[str]:
    if market := summary.get("market"):
        for when in [when for when in ("planned", "actual") if when in market]:
            parts = ", ".join(
                f"{name} {_cell(cost, ',.2f')}" for name, cost in market[when].items()
            )
            yield f"Market cost, {when}, before stored energy: {parts}."
        draws = market["monte_carlo"]
        yield f"Over {draws['draws']:,} draws: {draws['mean']:,.2f} ± {draws['spread']:,.2f}."
    if (value := (summary.get("optimum") or {}).get("value_of_stochastic_solution")) is not None:
        yield f"Planning on nine scenarios saves {value:,.2f} over bidding for the median."
    if faults := summary.get("faults"):
        messages = summary["messages"]
        failed = messages["lost"] + messages["cut_off"]
        yield f"{failed:,} of {failed + messages['delivered']:,} messages did not arrive."
        for key, share in comparison.gains_kept(summary):
            yield _GAINS[key].format(share)
        if "market" in summary:
            case = "actual" if "actual" in summary["cases"] else "coordinated"
            cost = _cell(faults["without"]["cases"][case]["market_cost"], ",.2f")
            stage = "actual" if case == "actual" else "planned"
            yield f"Without the faults, the parts of the {stage} market cost add up to {cost}."


def _table(subject: str, *headings: str) -> Table:
    table = Table(subject, box=box.SIMPLE_HEAD, collapse_padding=True)
    for heading in headings:
        table.add_column(heading, justify="right")
    return table


def _cell(value: float | None, form: str, sign: str = "") -> str:
    return "" if value is None else format(value, f"{sign}z{form}")


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
