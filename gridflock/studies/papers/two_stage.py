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
from gridflock.studies.measures.variants import as_forecast, at_most, coordinating, vary
from gridflock.studies.papers import comparison, real_time
from gridflock.studies.trial import Trial

SCENARIO = "s1"
_CASES: dict[str, dict[str, Any]] = {
    "S1": {"homes.curtail": False},
    "S2": {"homes.curtail": True},
    "S3": {"homes.curtail": True, "tariff.sell": 0.0, "homes.tariff.sell": 0.0},
}


def experiments(setup: StudySetup) -> dict[str, Experiment]:
    street = at_most(setup.scenario, setup.size(len(setup.scenario.homes), 6))
    street = vary(street, {"coordinator.objective": "flatten", **_CASES["S1"]})
    street = vary(street, {"days": 1}) if setup.quick else street
    street = coordinating(street, len(street.homes))
    known = vary(street, {"forecast": ForecastSettings()})
    three, homes = at_most(street, 3), len(street.homes)
    counts = sorted(set(np.linspace(0, homes, setup.size(5, 3)).round().astype(int).tolist()))
    return {
        "scenarios": _scenarios(known),
        "rho": _rho(at_most(known, 3), setup.size((0.05, 0.1, 0.25, 0.5, 1.0), (0.1, 1.0))),
        "willingness": _willingness(at_most(known, 3)),
        "coordinated_homes": _coordinated_homes(known, counts, setup.size((0.0, 0.5), (0.0,))),
        "coordinated_homes_real_time": real_time.coordinated_homes(setup, street),
        "forecast_error": real_time.forecast_error(setup, three),
        "battery_and_band": real_time.battery_and_band(setup, three),
        "reserve": real_time.reserve(setup, three),
        "solvers": _solvers(known),
    }


def _scenarios(street: Scenario) -> Experiment:
    runs = yield [
        Trial({"scenario": name}, simulated, vary(at_most(street, count), changes))
        for count in dict.fromkeys((min(3, len(street.homes)), len(street.homes)))
        for name, changes in _CASES.items()
    ]
    flatness = {"flatness_no_control": "No control", "flatness_alone": "Each home alone"}
    flatness["flatness"] = "Coordinated"
    table = runs[["homes", "scenario", *flatness, "cost_alone", "cost", "rounds"]]
    falls = ", ".join(
        f"from {row['flatness_alone']:,.0f} to {row['flatness']:,.0f} in {row['scenario']}"
        for row in table.tail(3).to_dict("records")
    )
    return Finding(
        "S1 to S3",
        "S1 has a feed-in tariff and no curtailment, S2 allows curtailment, and S3 also drops the "
        "feed-in tariff. Flatness is the sum of P² dt on the feeder. Forecasts are perfect.",
        f"Coordinating {len(street.homes)} homes takes flatness {falls}.",
        table,
        [
            plots.side_by_side(f"Flatness of {homes} homes", rows, "scenario", flatness, "flatness")
            for homes, rows in table.groupby("homes")
        ],
    )


def _rho(three: Scenario, values: tuple[float, ...]) -> Experiment:
    runs = yield [
        Trial({"rho": rho}, simulated, vary(three, {"coordinator.rho": rho})) for rho in values
    ]
    course = runs[["rho", "history"]].explode("history").rename(columns={"history": "flatness"})
    course["round"] = course.groupby("rho").cumcount()
    first, last = runs.iloc[0], runs.iloc[-1]
    return Finding(
        "The penalty ρ",
        "Three homes in S1. Round 0 is the homes' own plans.",
        f"The plan takes {first.rounds} rounds at ρ = {first.rho:g}, "
        f"and {last.rounds} at ρ = {last.rho:g}.",
        runs[["rho", "rounds", "flatness", "cost"]],
        [plots.lines("Flatness by round", course, "round", "flatness", "rho")],
    )


def _willingness(three: Scenario) -> Experiment:
    runs = yield [
        Trial({"willingness": share}, simulated, _willing(three, share))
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


def _willing(scenario: Scenario, share: float) -> Scenario:
    return vary(scenario, {"homes.willingness": share, "homes.allowance": 0.0})


def _coordinated_homes(
    street: Scenario, counts: list[int], shares: tuple[float, ...]
) -> Experiment:
    cases = {name: vary(street, changes) for name, changes in _CASES.items()}
    cases |= {f"S2, willingness {share:g}": _willing(cases["S2"], share) for share in shares}
    runs = yield [
        Trial({"scenario": name, "coordinating": count}, simulated, coordinating(case, count))
        for name, case in cases.items()
        for count in counts
    ]
    runs["extra_cost"] = runs["cost"] - runs["cost_alone"]
    none, every = runs["flatness"][0], runs["flatness"][len(counts) - 1]
    return Finding(
        "Homes that join the plan",
        "The other homes follow their own best plans, and report them.",
        f"In S1, flatness goes from {none:,.0f} to {every:,.0f} as all {counts[-1]} homes join.",
        runs[["scenario", "coordinating", "flatness", "extra_cost", "rounds"]],
        [
            plots.lines("Planned flatness", runs, "coordinating", "flatness", "scenario"),
            plots.lines(
                "What the homes pay for it", runs, "coordinating", "extra_cost", "scenario"
            ),
        ],
    )


def _solvers(street: Scenario) -> Experiment:
    [day] = as_forecast(vary(street, {"days": 1}))
    rules = {"coordinator.rho": 1.0, "coordinator.step": "paper", "coordinator.stop": "paper"}
    papers = vary(day, rules)
    runs = yield [
        comparison.ours(day),
        Trial({"method": "The paper's ADMM"}, planned, papers),
        comparison.yardstick(day),
    ]
    table = comparison.standings(runs, "flatness").drop(columns=["population", "evaluations"])
    return comparison.finding(
        "The paper's rounds against ours",
        "S1. The paper's ADMM has ρ = 1 and half steps, and stops on a gain under 1 %.",
        table.assign(cost=runs["cost"]),
        "flatness",
    )
