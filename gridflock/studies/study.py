"""Runs a packaged study by name, and writes its files."""

from importlib import import_module
from pathlib import Path

from gridflock.config.errors import InputError
from gridflock.config.explain import suggestion
from gridflock.simulation import examples
from gridflock.simulation.engine.run import ProgressCallback, no_progress
from gridflock.simulation.faults.settings import FaultSettings
from gridflock.simulation.neighbourhood import Neighbourhood
from gridflock.simulation.scenario import Scenario, name_of
from gridflock.studies import STUDIES, output
from gridflock.studies.experiment import Finding, Inapplicable, StudySetup, run_experiments
from gridflock.studies.measures.variants import one_block_per_home, vary
from gridflock.studies.workers import Workers


def run_study(
    name: str,
    out: Path,
    workers: Workers,
    *,
    quick: bool = False,
    source: str | None = None,
    progress: ProgressCallback = no_progress,
) -> dict[str, Finding]:
    """Run a study on the scenario `source`, by default the paper's, and write it to `out`."""
    if name not in STUDIES:
        hint = suggestion(name, STUDIES) or f" The studies are {', '.join(STUDIES)}."
        raise InputError(f"{name}: there is no such study.{hint}")
    paper = import_module(f"{__package__}.papers.{name.replace('-', '_')}")
    progress("Preparing", 0, None)
    # Absolute, so that a cluster's workers find the data files wherever they were started.
    scenario = Scenario.load(examples.resolve(source or paper.SCENARIO).absolute())
    left_out: dict[str, object] = {"faults": FaultSettings()}
    if not getattr(paper, "ON_FEEDER", False):
        left_out |= {"replan_minutes": None, "feeder": None}
    neighbourhood = Neighbourhood(vary(scenario, left_out))
    setup = StudySetup(one_block_per_home(neighbourhood), quick, list(neighbourhood.warnings))
    if scenario.faults.configured:
        setup.notes.append("The scenario's own faults are left out.")
    if scenario.feeder and "feeder" in left_out:
        setup.notes.append("The scenario's feeder is left out: the papers have no voltages.")
    if scenario.replan_minutes and "replan_minutes" in left_out:
        setup.notes.append("The scenario's re-plans are left out: the papers plan once a day.")
    try:
        experiments = paper.experiments(setup)
    except Inapplicable as reason:
        advice = f"Leave that out for the {name} study, or use gridflock sweep."
        raise InputError(f"{name_of(scenario)}: {reason} {advice}") from None
    progress("Preparing", 1, 1)
    findings = run_experiments(experiments, out, workers, progress)
    homes = name_of(scenario) if source else "generated homes"
    if quick:
        setup.notes.append("A quick run has fewer homes, cases and iterations than the full one.")
    about = f"{'quick ' * quick}study on {homes}, from {scenario.start}"
    output.write(out, findings, f"The {name} study", [STUDIES[name], *setup.notes], about)
    return findings
