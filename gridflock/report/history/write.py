"""Writes a live party's history as CSV files, and its page from those files."""

from pathlib import Path

from gridflock.report.history.community import community_page
from gridflock.report.history.home import home_page
from gridflock.report.history.parts import HistoryPage
from gridflock.report.rendering import templates_of
from gridflock.results.history_files import (
    PartyHistory,
    read_history,
    staged_history,
    write_history,
)
from gridflock.series.time_grid import local


def write_history_report(history: PartyHistory, out: Path) -> None:
    with staged_history(out) as draft:
        write_history(draft, history)
        (draft / "report.html").write_bytes(_render(read_history(draft)).encode(errors="replace"))


def _render(history: PartyHistory) -> str:
    grid, about = history.grid, ""
    page = HistoryPage(history.name, "Nothing is measured yet. Look again in five minutes.")
    if grid.steps:
        page = home_page(history) if history.party == "agent" else community_page(history)
        first, last = (
            f"{local(at, grid.timezone):%Y-%m-%d %H:%M}" for at in (grid.start, grid.end)
        )
        about = f"{first} to {last}, {grid.timezone}"
    template = templates_of("gridflock.report").get_template("history.html")
    return template.render(page=page, about=about)
