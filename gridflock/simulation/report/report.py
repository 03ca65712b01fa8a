"""report.html, from the other files in a results folder. It holds no timings."""

from pathlib import Path

from gridflock.simulation.report import (
    convergence,
    feeder,
    home_days,
    homes,
    market,
    trouble,
    verdict,
)
from gridflock.simulation.report.digest import Digest
from gridflock.simulation.report.page import write_page
from gridflock.simulation.results.results import read_summary


def write_report(folder: Path) -> None:
    run = Digest(folder, read_summary(folder))
    sections = [
        feeder.plan(run),
        *([market.section(run)] if run.market else []),
        *([feeder.real_time(run)] if run.happened else []),
        *([trouble.faults(run)] if "faults" in run.summary else []),
        homes.costs(run),
        home_days.section(run),
        homes.wear(run),
        convergence.section(run),
        trouble.warnings(run),
    ]
    write_page(
        folder / "report.html",
        verdict.title(run),
        verdict.lead(run),
        sections,
        about=verdict.about(run),
        tiles=verdict.tiles(run),
    )
