"""`python -m gridflock.simulation.faults.campaign --seeds 10000`, or `--replay 17`."""

import json
import sys
from typing import Annotated

import typer
from joblib import Parallel, delayed

from gridflock.simulation.faults.campaign.random_case import draw_case
from gridflock.simulation.faults.campaign.run_seed import first_violation, run_seed

_PRINT_EVERY = 500
_PRINTED_KEYS = {"crash_mid_turn": "stumble", "lose_store": "forgetful"}
"""What `--replay` calls two fields of a case. Scripts may read these keys."""


def main(
    seeds: Annotated[int, typer.Option(min=1, help="How many seeds to run.")] = 200,
    first: Annotated[int, typer.Option(min=0, help="The first of them.")] = 0,
    jobs: Annotated[int | None, typer.Option(min=1, help="Processes; one for each core.")] = None,
    replay: Annotated[
        int | None, typer.Option(min=0, help="Run one seed, and print its faults and its trace.")
    ] = None,
) -> None:
    """Hold the parties to their invariants under random fault schedules."""
    if replay is not None:
        case = draw_case(replay)._asdict()
        print(json.dumps({_PRINTED_KEYS.get(name, name): value for name, value in case.items()}))
        run_seed(replay, sys.stdout)
        return
    chosen, failures = range(first, first + seeds), 0
    violations = Parallel(jobs or -1, return_as="generator")(map(delayed(first_violation), chosen))
    for done, (seed, found) in enumerate(zip(chosen, violations, strict=True), start=1):
        if found:
            failures += 1
            print(f"--replay {seed}: {found}", flush=True)
        if done % _PRINT_EVERY == 0 or done == seeds:
            print(f"{done:,} of {seeds:,} seeds run, {failures:,} failed.", flush=True)
    raise typer.Exit(1 if failures else 0)


if __name__ == "__main__":
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
    app.command()(main)
    app()
