"""An experiment is a generator that yields trials, receives their figures and returns a finding.

    def sizes(setup: StudySetup) -> Experiment:
        scenarios = {n: sample_homes(setup.scenario, n) for n in (3, 30)}
        runs = yield [Trial({"homes": n}, simulated, each) for n, each in scenarios.items()]
        return Finding("Size", "What is varied.", "What came out.", runs[["homes", "rounds"]])

All the runs of a study are therefore known before the first starts, and can share the workers.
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
    """What a study's experiments start from."""

    scenario: Scenario
    """With a block for each home, and no faults."""
    quick: bool
    notes: list[str] = field(default_factory=list)
    """Remarks on the scenario, for the top of the report."""

    def pick(self, full: Size, quick: Size) -> Size:
        """The value for a full run, or the one for `--quick`."""
        return quick if self.quick else full


@dataclass(frozen=True)
class Finding:
    """The result of one experiment: a section of the report, and its CSV table."""

    title: str
    method: str
    conclusion: str
    table: pd.DataFrame | None = None
    charts: Sequence[Chart] = ()
    warnings: Sequence[str] | None = None
    """None takes the warnings of the experiment's runs."""


class Inapplicable(Exception):
    """The scenario lacks something that the experiment needs. The message is a sentence."""


Experiment = Generator[Sequence[Trial], pd.DataFrame, Finding]
"""It receives a row for each trial, with that trial's labels and figures."""


def run_experiments(
    experiments: dict[str, Experiment], out: Path, workers: Workers, progress: ProgressCallback
) -> dict[str, Finding]:
    """Run the trials that the cache in `out` lacks, and return each experiment's finding."""
    requested: dict[str, Sequence[Trial]] = {}
    skipped: dict[str, Finding] = {}
    for name, experiment in experiments.items():
        try:
            requested[name] = next(experiment)
        except Inapplicable as reason:
            skipped[name] = _skipped(name, str(reason))
    trials = {trial.key: trial for each in requested.values() for trial in each}
    outputs = ["report.html", *(f"{name}.csv" for name in experiments)]
    with closing(RunCache(out, outputs)) as cache:
        missing = {key: trial for key, trial in trials.items() if key not in cache}
        progress("Runs", len(trials) - len(missing), len(trials))
        with closing(workers.run(missing)) as finished:
            for done, (key, figures) in enumerate(finished, len(trials) - len(missing) + 1):
                cache.add(key, figures)
                progress("Runs", done, len(trials))
        return {
            name: skipped.get(name) or _conclude(name, experiment.send, requested[name], cache)
            for name, experiment in experiments.items()
        }


def _conclude(
    name: str, send: Callable[[pd.DataFrame], object], trials: Sequence[Trial], cache: RunCache
) -> Finding:
    rows = [cache[trial.key] | trial.labels for trial in trials]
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
