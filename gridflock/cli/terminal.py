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

_MAX_WARNINGS = 12
_CASES = {
    "no_control": "No control",
    "alone": "Each home alone",
    "self_flattened": "Each flattens itself",
    "coordinated": "Coordinated",
    "actual": "  as it happened",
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
    console.print(_cases_table(summary))
    console.print("Flatness is the sum of P² dt on the feeder. Lower is better, as with cost.")
    if summary["deviation"]:
        console.print(_deviations_table(summary))
    for line in _remarks(summary):
        console.print(line)
    console.print(f"Results are in {out}. Open {out / 'report.html'}.", soft_wrap=True)


def _cases_table(summary: dict[str, Any]) -> Table:
    figures = {
        "peak_import_kw": ("Peak import\nkW", ",.1f"),
        "peak_export_kw": ("Peak export\nkW", ",.1f"),
        "flatness": ("Flatness\nkW²h", ",.0f"),
        "cost": ("Cost to\nthe homes", ",.2f"),
    }
    if "expected_cost" in summary:
        figures["market_cost"] = "Market\ncost", ",.2f"
    rows = {_CASES[name]: case for name, case in summary["cases"].items()}
    if faults := summary.get("faults"):
        fault_free = faults["without"]["cases"]
        rows["Without the faults"] = fault_free["coordinated"]
        rows |= {f"{_CASES['actual']} ": fault_free["actual"]} if "actual" in fault_free else {}
    if optimum := summary.get("optimum"):
        rows["Central optimum"] = optimum | {"market_cost": optimum.get("expected_cost")}
    table = _table("Day ahead", *(heading for heading, _ in figures.values()))
    for label, case in rows.items():
        cells = (_cell(case.get(key), form) for key, (_, form) in figures.items())
        table.add_row(label, *cells, style="bold" if label == _CASES["coordinated"] else None)
    return table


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
            yield f"Market cost, {when}: {parts}."
        draws = market["monte_carlo"]
        yield f"Over {draws['draws']:,} draws: {draws['mean']:,.2f} ± {draws['spread']:,.2f}."
    if (value := (summary.get("optimum") or {}).get("value_of_stochastic_solution")) is not None:
        yield f"Planning on nine scenarios saves {value:,.2f} over bidding for the median."
    if faults := summary.get("faults"):
        messages, kept = summary["messages"], faults["gain_kept"]
        failed = messages["lost"] + messages["cut_off"]
        yield f"{failed:,} of {failed + messages['delivered']:,} messages did not arrive."
        if kept is not None:
            yield f"The plan keeps {kept:.1%} of the gain of coordination."


def _table(subject: str, *headings: str) -> Table:
    table = Table(subject, box=box.SIMPLE_HEAD, collapse_padding=True)
    for heading in headings:
        table.add_column(heading, justify="right")
    return table


def _cell(value: float | None, form: str) -> str:
    return "" if value is None else format(value, f"z{form}")


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
