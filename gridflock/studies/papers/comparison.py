"""gridflock's rounds beside a paper's own solver, on the same day and before the same judge."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from gridflock.report.charts import Chart
from gridflock.report.page import number
from gridflock.simulation.scenario import Scenario
from gridflock.studies import plots
from gridflock.studies.columns import form
from gridflock.studies.experiment import Finding, Inapplicable
from gridflock.studies.measures.plans import central, planned, solved
from gridflock.studies.trial import Trial

OURS, CENTRAL = "gridflock", "Central model"
_NAMES = {
    "competitive_swarm": "Competitive swarm",
    "particle_swarm": "Particle swarm",
    "genetic": "Genetic algorithm",
    "robust_milp": "Five-segment MILP",
}


def ours(day: Scenario) -> Trial:
    return Trial({"method": OURS}, planned, day)


def theirs(day: Scenario, solver: str, **options: Any) -> Trial:
    return Trial({"method": _NAMES[solver]}, solved, day, solver=solver, **options)


def yardstick(day: Scenario) -> Trial:
    return Trial({"method": CENTRAL}, central, day)


def standings(runs: pd.DataFrame, figure: str) -> pd.DataFrame:
    """Each run beside gridflock's with the same number of homes."""
    own = runs["homes"].map(runs[runs["method"] == OURS].set_index("homes")[figure])
    columns = ["homes", "method", figure, "above_ours", "cpu_seconds"]
    columns += ["population", "iterations", "evaluations", "breaches"]
    above = (runs[figure] - own) / own.abs().where(own != 0)
    return runs.assign(above_ours=above).reindex(columns=columns)


def finding(
    title: str, method: str, table: pd.DataFrame, figure: str, charts: Sequence[Chart] = ()
) -> Finding:
    """The verdict is on the largest case."""
    largest = table[table["homes"] == table["homes"].max()]
    verdict = "; ".join(
        f"{row['method']} {number(row[figure], form(figure))} in {row['cpu_seconds']:.3g} s"
        + (", passing a limit" if row["breaches"] else "")
        for row in largest.to_dict("records")
    )
    return Finding(
        title,
        f"{method} One judge prices every plan and counts its wear by rainflow. Times are CPU "
        "time, and gridflock's is the sum over all homes, which in use plan at the same time.",
        f"{figure.capitalize()}: {verdict}.",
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
    wears = (home.battery.wear for home in scenario.homes if home.battery)
    if not any(wear and wear.price_per_kwh for wear in wears):
        raise Inapplicable("No battery has a price on its wear.")


def require_heaters(scenario: Scenario) -> None:
    if not any(home.water_heaters for home in scenario.homes):
        raise Inapplicable("No home has a water heater.")
