"""`gridflock study` and `gridflock sweep`."""

import signal
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridflock.cli.simulate import Changes
from gridflock.config.errors import InputError
from gridflock.simulation import overrides
from gridflock.studies import STUDIES

if TYPE_CHECKING:
    from gridflock.studies.experiment import Finding

Processes = Annotated[
    int | None, typer.Option(min=1, max=1024, help="How many runs at once: by default, one a core.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")
]


def study(
    name: Annotated[str | None, typer.Argument(help="The study to run.")] = None,
    listing: Annotated[bool, typer.Option("--list", help="Name the studies.")] = False,
    quick: Annotated[bool, typer.Option("--quick", help="Fewer homes and cases.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where results go: by default, study-NAME.")
    ] = None,
    scenario: Annotated[
        str | None, typer.Option(metavar="FILE", help="Your own homes, in place of the study's.")
    ] = None,
    processes: Processes = None,
    scheduler: Scheduler = None,
) -> None:
    """Run a study, such as a paper's experiments. An interrupted study resumes."""
    if listing:
        for known, about in STUDIES.items():
            print(f"{known:12}{about}")
        return
    if name is None:
        raise InputError(f"Name a study. The studies are {', '.join(STUDIES)}.")

    from gridflock.studies.study import run_study
    from gridflock.studies.workers import Workers

    out, workers = out or Path(f"study-{name}"), Workers(processes, scheduler)
    with _resumable() as progress:
        findings = run_study(name, out, workers, quick=quick, source=scenario, progress=progress)
    _print_findings(findings, out)


def sweep(
    scenario: Annotated[str, typer.Argument(help="A TOML file, or a packaged example.")],
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,C", help="The values to try. Several make a grid."),
    ] = None,
    changes: Changes = None,
    plan_only: Annotated[bool, typer.Option("--plan-only", help="Stop after planning.")] = False,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where results go.")] = Path("sweep"),
    processes: Processes = None,
    scheduler: Scheduler = None,
) -> None:
    """Run a scenario with each value of any key. An interrupted sweep resumes."""
    from gridflock.studies.sweep import parse, run_sweep
    from gridflock.studies.workers import Workers

    grid, fixed = parse(vary or ()), dict(map(overrides.parse, changes or ()))
    workers = Workers(processes, scheduler)
    with _resumable() as progress:
        findings = run_sweep(
            scenario, grid, out, workers, changes=fixed, plan_only=plan_only, progress=progress
        )
    _print_findings(findings, out)


@contextmanager
def _resumable() -> Iterator[Callable[[str, float, float | None], None]]:
    """Show progress bars, and say how to resume if the run is interrupted."""
    from gridflock.cli import terminal

    before = signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        with terminal.progress_bars() as progress:
            yield progress
    except (KeyboardInterrupt, SystemExit):
        print("Stopped. The same command goes on from the runs that are done.", file=sys.stderr)
        raise
    finally:
        signal.signal(signal.SIGTERM, before)


def _print_findings(findings: "Mapping[str, Finding]", out: Path) -> None:
    from rich.console import Console
    from rich.padding import Padding

    for finding in findings.values():
        if finding.warnings:
            print(f"Warning: {finding.title}: {finding.warnings[0]}", file=sys.stderr)
    console = Console(markup=False, highlight=False, emoji=False)
    for finding in findings.values():
        console.print(f"\n{finding.title}", style="bold")
        console.print(Padding(finding.conclusion, (0, 0, 0, 2), expand=False))
    console.print(f"\nThe tables are in {out}. Open {out / 'report.html'}.", soft_wrap=True)
