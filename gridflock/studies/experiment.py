"""An experiment asks for its runs, and makes a finding of their figures.

    def sizes(setup: Setup) -> Experiment:
        runs = yield [Trial({"homes": n}, simulated, at_most(setup.scenario, n)) for n in (3, 30)]
        return Finding("Size", "What is varied.", "What came out.", runs[["homes", "rounds"]])

So all the runs of a study are known before the first starts, and share the workers.
"""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

import pandas as pd

from gridflock.report.charts import Chart
from gridflock.simulation.engine.run import ProgressCallback
from gridflock.simulation.scenario import Scenario
from gridflock.studies.run_cache import RunCache
from gridflock.studies.trial import Trial
from gridflock.studies.workers import Workers

Size = TypeVar("Size")


@dataclass(frozen=True)
class StudySetup:
    scenario: Scenario
    """With a block for each home, and no faults."""
    quick: bool
    notes: list[str] = field(default_factory=list)
    """What the reader should know about the scenario."""

    def size(self, full: Size, quick: Size) -> Size:
        return quick if self.quick else full


@dataclass(frozen=True)
class Finding:
    title: str
    method: str
    verdict: str
    table: pd.DataFrame | None = None
    charts: Sequence[Chart] = ()
    warnings: Sequence[str] | None = None
    """Those of its runs, unless the experiment gives its own."""


class Inapplicable(Exception):
    """The scenario lacks what the experiment is about. The message is a sentence."""


Experiment = Generator[Sequence[Trial], pd.DataFrame, Finding]
"""It is sent a row for each trial, with the labels and the figures."""


def run_experiments(
    experiments: dict[str, Experiment], out: Path, workers: Workers, progress: ProgressCallback
) -> dict[str, Finding]:
    """Run whatever the record in `out` does not hold yet."""
    asked: dict[str, Sequence[Trial]] = {}
    skipped: dict[str, Finding] = {}
    for name, experiment in experiments.items():
        try:
            asked[name] = next(experiment)
        except Inapplicable as reason:
            skipped[name] = _skipped(name, str(reason))
    trials = {trial.key: trial for each in asked.values() for trial in each}
    outputs = ["report.html", *(f"{name}.csv" for name in experiments)]
    with closing(RunCache(out, outputs)) as record:
        missing = {key: trial for key, trial in trials.items() if key not in record}
        progress("Runs", len(trials) - len(missing), len(trials))
        with closing(workers.finish(missing)) as finished:
            for done, (key, figures) in enumerate(finished, len(trials) - len(missing) + 1):
                record.add(key, figures)
                progress("Runs", done, len(trials))
        return {
            name: skipped.get(name) or _conclude(name, experiment.send, asked[name], record)
            for name, experiment in experiments.items()
        }


def _conclude(
    name: str, send: Callable[[pd.DataFrame], object], trials: Sequence[Trial], record: RunCache
) -> Finding:
    rows = [record[trial.key] | trial.labels for trial in trials]
    refusals = [row["refusal"] for row in rows if "refusal" in row]
    if len(refusals) == len(rows):
        return _skipped(name, refusals[0])
    warnings = dict.fromkeys([*refusals, *(w for row in rows for w in row.get("warnings", ()))])
    try:
        send(pd.DataFrame(rows))
    except StopIteration as end:
        finding: Finding = end.value
        return replace(finding, warnings=list(warnings)) if finding.warnings is None else finding
    raise RuntimeError(f"The experiment {name} asked for runs twice.")


def _skipped(name: str, reason: str) -> Finding:
    return Finding(name.replace("_", " ").capitalize(), "", f"Left out. {reason}")
