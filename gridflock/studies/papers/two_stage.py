"""The day-ahead experiments of Rigo-Mariani and Debusschere (2024)."""

from math import inf
from typing import Any

import numpy as np

from gridflock.agents.forecasting.methods import ForecastSettings
from gridflock.simulation.scenario import Scenario
from gridflock.studies import plots
from gridflock.studies.experiment import Experiment, Finding, StudySetup
from gridflock.studies.measures.plans import planned
from gridflock.studies.measures.rounds import simulated
from gridflock.studies.measures.variants import (
    coordinate_first,
    freeze_forecasts,
    sample_homes,
    vary,
)
from gridflock.studies.papers import comparison, real_time
from gridflock.studies.trial import Trial

SCENARIO = "s1"
_CASES: dict[str, dict[str, Any]] = {
    "S1": {"homes.curtail": False},
    "S2": {"homes.curtail": True},
    "S3": {"homes.curtail": True, "tariff.sell": 0.0, "homes.tariff.sell": 0.0},
}


def experiments(setup: StudySetup) -> dict[str, Experiment]:
    scenario = sample_homes(setup.scenario, setup.pick(len(setup.scenario.homes), 6))
    scenario = vary(scenario, {"coordinator.objective": "flatten", **_CASES["S1"]})
    scenario = vary(scenario, {"days": 1}) if setup.quick else scenario
    scenario = coordinate_first(scenario, len(scenario.homes))
    perfect = vary(scenario, {"forecast": ForecastSettings()})
    three_homes, homes = sample_homes(scenario, 3), len(scenario.homes)
    counts = sorted(set(np.linspace(0, homes, setup.pick(5, 3)).round().astype(int).tolist()))
    return {
        "scenarios": _scenarios(perfect),
        "rho": _rho(sample_homes(perfect, 3), setup.pick((0.05, 0.1, 0.25, 0.5, 1.0), (0.1, 1.0))),
        "willingness": _willingness(sample_homes(perfect, 3)),
        "coordinated_homes": _coordinated_homes(perfect, counts, setup.pick((0.0, 0.5), (0.0,))),
        "coordinated_homes_real_time": real_time.coordinated_homes(setup, scenario),
        "forecast_error": real_time.forecast_error(setup, three_homes),
        "battery_and_band": real_time.battery_and_band(setup, three_homes),
        "reserve": real_time.reserve(setup, three_homes),
        "solvers": _solvers(perfect),
    }


def _scenarios(scenario: Scenario) -> Experiment:
    runs = yield [
        Trial({"scenario": name}, simulated, vary(sample_homes(scenario, count), changes))
        for count in dict.fromkeys((min(3, len(scenario.homes)), len(scenario.homes)))
        for name, changes in _CASES.items()
    ]
    flatness = {"flatness_no_control": "No control", "flatness_alone": "Each home alone"}
    flatness["flatness"] = "Coordinated"
    table = runs[["homes", "scenario", *flatness, "cost_alone", "cost", "rounds"]]
    reductions = ", ".join(
        f"from {row['flatness_alone']:,.0f} to {row['flatness']:,.0f} in {row['scenario']}"
        for row in table.tail(3).to_dict("records")
    )
    return Finding(
        "S1 to S3",
        "S1 has a feed-in tariff and no curtailment, S2 allows curtailment, and S3 also drops the "
        "feed-in tariff. Flatness is the sum of P² dt on the feeder. Forecasts are perfect.",
        f"Coordinating {len(scenario.homes)} homes takes flatness {reductions}.",
        table,
        [
            plots.column_bars(f"Flatness of {homes} homes", rows, "scenario", flatness, "flatness")
            for homes, rows in table.groupby("homes")
        ],
    )


def _rho(three_homes: Scenario, values: tuple[float, ...]) -> Experiment:
    runs = yield [
        Trial({"rho": rho}, simulated, vary(three_homes, {"coordinator.rho": rho}))
        for rho in values
    ]
    by_round = runs[["rho", "history"]].explode("history").rename(columns={"history": "flatness"})
    by_round["round"] = by_round.groupby("rho").cumcount()
    first, last = runs.iloc[0], runs.iloc[-1]
    return Finding(
        "The penalty ρ",
        "Three homes in S1. Round 0 is the homes' own plans.",
        f"The plan takes {first.rounds} rounds at ρ = {first.rho:g}, "
        f"and {last.rounds} at ρ = {last.rho:g}.",
        runs[["rho", "rounds", "flatness", "cost"]],
        [plots.lines("Flatness by round", by_round, "round", "flatness", "rho")],
    )


def _willingness(three_homes: Scenario) -> Experiment:
    runs = yield [
        Trial({"willingness": share}, simulated, _with_willingness(three_homes, share))
        for share in (0.0, 0.1, 0.25, 0.5, 1.0, inf)
    ]
    runs["extra_cost"] = runs["cost"] - runs["cost_alone"]
    first, last = runs.iloc[0], runs.iloc[-1]
    return Finding(
        "Willingness",
        "Three homes in S1. Each may pay this share more than its own best plan costs.",
        f"Flatness falls from {first.flatness_alone:,.1f} to {first.flatness:,.1f} with no bill "
        f"rising, and to {last.flatness:,.1f} with no cap.",
        runs[["willingness", "flatness_alone", "flatness", "extra_cost", "rounds"]],
        [
            plots.bars("Flatness by willingness", runs, "willingness", "flatness"),
            plots.bars("What the homes pay for it", runs, "willingness", "extra_cost"),
        ],
    )


def _with_willingness(scenario: Scenario, share: float) -> Scenario:
    return vary(scenario, {"homes.willingness": share, "homes.allowance": 0.0})


def _coordinated_homes(
    scenario: Scenario, counts: list[int], shares: tuple[float, ...]
) -> Experiment:
    cases = {name: vary(scenario, changes) for name, changes in _CASES.items()}
    cases |= {
        f"S2, willingness {share:g}": _with_willingness(cases["S2"], share) for share in shares
    }
    runs = yield [
        Trial({"scenario": name, "coordinating": count}, simulated, coordinate_first(case, count))
        for name, case in cases.items()
        for count in counts
    ]
    runs["extra_cost"] = runs["cost"] - runs["cost_alone"]
    first, last = runs["flatness"][0], runs["flatness"][len(counts) - 1]
    return Finding(
        "Homes that join the plan",
        "The other homes follow their own best plans, and report them.",
        f"In S1, flatness goes from {first:,.0f} to {last:,.0f} as all {counts[-1]} homes join.",
        runs[["scenario", "coordinating", "flatness", "extra_cost", "rounds"]],
        [
            plots.lines("Planned flatness", runs, "coordinating", "flatness", "scenario"),
            plots.lines(
                "What the homes pay for it", runs, "coordinating", "extra_cost", "scenario"
            ),
        ],
    )


def _solvers(scenario: Scenario) -> Experiment:
    [day] = freeze_forecasts(vary(scenario, {"days": 1}))
    changes = {"coordinator.rho": 1.0, "coordinator.step": "paper", "coordinator.stop": "paper"}
    paper_day = vary(day, changes)
    runs = yield [
        comparison.gridflock_trial(day),
        Trial({"method": "The paper's ADMM"}, planned, paper_day),
        comparison.central_trial(day),
    ]
    table = comparison.results_table(runs, "flatness").drop(columns=["population", "evaluations"])
    return comparison.finding(
        "The paper's rounds against ours",
        "S1. The paper's ADMM has ρ = 1 and half steps, and stops on a gain under 1 %.",
        table.assign(cost=runs["cost"]),
        "flatness",
    )
