"""Compares gridflock with a paper's solver and the central model, on the same day."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from gridflock.report.charts import Chart
from gridflock.report.rendering import number
from gridflock.simulation.scenario import Scenario
from gridflock.studies import plots
from gridflock.studies.columns import spec_of
from gridflock.studies.experiment import Finding, Inapplicable
from gridflock.studies.measures.plans import central, planned, solved
from gridflock.studies.trial import Trial

GRIDFLOCK, CENTRAL = "gridflock", "Central model"
_SOLVER_LABELS = {
    "competitive_swarm": "Competitive swarm",
    "particle_swarm": "Particle swarm",
    "genetic": "Genetic algorithm",
    "robust_milp": "Five-segment MILP",
}


def gridflock_trial(day: Scenario) -> Trial:
    return Trial({"method": GRIDFLOCK}, planned, day)


def paper_trial(day: Scenario, solver: str, **options: Any) -> Trial:
    return Trial({"method": _SOLVER_LABELS[solver]}, solved, day, solver=solver, **options)


def central_trial(day: Scenario) -> Trial:
    return Trial({"method": CENTRAL}, central, day)


def results_table(runs: pd.DataFrame, figure: str) -> pd.DataFrame:
    """A row for each run. `above_ours` compares it with gridflock on the same number of homes."""
    baseline = runs["homes"].map(runs[runs["method"] == GRIDFLOCK].set_index("homes")[figure])
    columns = ["homes", "method", figure, "above_ours", "cpu_seconds"]
    columns += ["population", "iterations", "evaluations", "breaches"]
    above = (runs[figure] - baseline) / baseline.abs().where(baseline != 0)
    return runs.assign(above_ours=above).reindex(columns=columns)


def finding(
    title: str, method: str, table: pd.DataFrame, figure: str, charts: Sequence[Chart] = ()
) -> Finding:
    """The finding of a comparison. Its conclusion is about the runs with the most homes."""
    largest = table[table["homes"] == table["homes"].max()]
    conclusion = "; ".join(
        f"{row['method']} {number(row[figure], spec_of(figure))} in {row['cpu_seconds']:.3g} s"
        + (", passing a limit" if row["breaches"] else "")
        for row in largest.to_dict("records")
    )
    return Finding(
        title,
        f"{method} One judge prices every plan and counts its wear by rainflow. Times are CPU "
        "time, and gridflock's is the sum over all homes, which in use plan at the same time.",
        f"{figure.capitalize()}: {conclusion}.",
        table,
        charts
        or [
            plots.bars(f"{figure.capitalize()} by method", largest, "method", "above_ours"),
            plots.bars("Time by method", largest, "method", "cpu_seconds"),
        ],
    )


def require_batteries(scenario: Scenario) -> None:
    if not any(home.battery for home in scenario.homes):
        raise Inapplicable("No home has a battery.")


def require_wear(scenario: Scenario) -> None:
    wears = (battery.wear for home in scenario.homes for battery in home.batteries.values())
    if not any(wear and wear.price_per_kwh for wear in wears):
        raise Inapplicable("No battery has a price on its wear.")


def require_heaters(scenario: Scenario) -> None:
    if not any(home.water_heaters for home in scenario.homes):
        raise Inapplicable("No home has a water heater.")
