"""Writes report.html from the other files in a results folder. It contains no timings."""

from pathlib import Path

from gridflock.report.page import write_page
from gridflock.report.run_data import RunData
from gridflock.report.sections import (
    bills,
    convergence,
    devices,
    feeder,
    headline,
    home_days,
    homes,
    market,
    problems,
    spilled,
    voltage,
)
from gridflock.report.voltage_data import VoltageData
from gridflock.results.reader import read_summary


def write_report(folder: Path) -> None:
    run = RunData(folder, read_summary(folder))
    voltages = VoltageData(run)
    sections = [
        *([voltage.section(voltages), spilled.section(voltages)] if run.has_voltages else []),
        *([feeder.outcome(run), bills.section(run)] if run.has_self_use else []),
        feeder.plan(run),
        *([devices.section(run)] if "columns" in run.summary else []),
        *([market.section(run)] if run.has_market else []),
        *([feeder.real_time(run)] if run.has_actual else []),
        *([problems.faults(run)] if "faults" in run.summary else []),
        # In the closed loop the caps bound the bills, so the plans' costs have no section.
        *([] if run.is_replanned else [homes.costs(run)]),
        home_days.section(run),
        homes.wear(run),
        convergence.section(run),
        problems.warnings(run),
    ]
    write_page(
        folder / "report.html",
        headline.title(run),
        headline.lead(run),
        sections,
        about=headline.about(run),
        tiles=headline.tiles(run),
    )
