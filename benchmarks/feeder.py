"""`python -m benchmarks.feeder [SCENARIO]` times one day with its feeder and without it.

Without a feeder the objective `limits` may need no rounds at all, so `flatten` is timed too. Each
time is the median of several runs, which alternate. It covers reading the data, planning, real
time and the result tables, in this process on the memory transport, but not the report.
"""

import argparse
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import NamedTuple

import gridflock
from benchmarks.row import Row, print_table
from gridflock.simulation.engine.transport import Transport
from gridflock.simulation.simulate import SimulationJob
from gridflock.studies.measures.variants import vary

OBJECTIVES = "limits", "flatten"
TARGET = 3.0


class DayTime(NamedTuple):
    """What one simulated day took."""

    seconds: float
    cpu_seconds: float
    rounds: int

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.cpu_seconds:.1f} s of CPU, {self.rounds} rounds"


def compare(scenario: gridflock.Scenario, objective: str, runs: int) -> tuple[DayTime, DayTime]:
    """The first day with the feeder, and without it."""
    day = vary(scenario, {"days": 1, "coordinator.objective": objective, "feeder.enforce": True})
    pair = day, vary(day, {"feeder": None})
    # The first run also imports the libraries.
    _timed(day, plan_only=True)
    times = [[_timed(each) for each in pair] for _ in range(runs)]
    with_feeder, without = (_median(each) for each in zip(*times, strict=True))
    return with_feeder, without


def _timed(scenario: gridflock.Scenario, *, plan_only: bool = False) -> DayTime:
    job = SimulationJob(Transport("memory", processes=1), plan_only, report=False)
    with tempfile.TemporaryDirectory() as out:
        started, cpu_started = time.perf_counter(), time.process_time()
        summary = job.write(scenario, Path(out))
        seconds, cpu_seconds = time.perf_counter() - started, time.process_time() - cpu_started
    return DayTime(seconds, cpu_seconds, summary["rounds"][0])


def _median(times: tuple[DayTime, ...]) -> DayTime:
    seconds, cpu_seconds, rounds = zip(*times, strict=True)
    return DayTime(median(seconds), median(cpu_seconds), rounds[0])


def row(
    scenario: gridflock.Scenario | None = None, objective: str = "limits", runs: int = 3
) -> Row:
    ours, without = compare(scenario or gridflock.Scenario.load("feeder"), objective, runs)
    ratio, cpu_ratio = ours.seconds / without.seconds, ours.cpu_seconds / without.cpu_seconds
    return Row(
        f"A day on a feeder, `{objective}`",
        str(ours),
        f"without the feeder: {without}",
        f"{ratio:.2f} times; in CPU time {cpu_ratio:.2f}",
        f"{TARGET:g}",
        max(ratio, cpu_ratio) <= TARGET,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", default="feeder", help="by default the example")
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    try:
        scenario = gridflock.Scenario.load(arguments.scenario)
    except gridflock.InputError as error:
        parser.error(str(error))
    if scenario.feeder is None:
        parser.error(f"{arguments.scenario} has no [feeder]")
    if arguments.runs < 1:
        parser.error("--runs must be at least 1")
    print_table(row(scenario, objective, arguments.runs) for objective in OBJECTIVES)


if __name__ == "__main__":
    main()
