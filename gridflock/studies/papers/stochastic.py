"""The experiments of Correa-Florez et al. (2018), on the stochastic bid."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridflock.report.rendering import number
from gridflock.simulation.scenario import Scenario
from gridflock.studies import plots
from gridflock.studies.experiment import Experiment, Finding, StudySetup
from gridflock.studies.measures.plans import disaggregated, planned, stochastic_value
from gridflock.studies.measures.variants import repeat_homes, vary
from gridflock.studies.papers import aggregator, comparison
from gridflock.studies.trial import Trial

SCENARIO = aggregator.SCENARIO
_PAPERS_GAP = 1e-3


def experiments(setup: StudySetup) -> dict[str, Experiment]:
    days = aggregator.market_days(setup, quick_homes=3)
    stochastic_day = vary(days[0], {"market.strategy": "stochastic"})
    return {
        "storage": _storage(days),
        "stochastic_value": _stochastic_value(stochastic_day),
        "disaggregation": _disaggregation(days[0], setup.pick(100, 10), setup.pick(100, 40)),
        "solvers": _solvers(setup, stochastic_day),
        "size": _size(setup, days[0]),
    }


def _storage(days: list[Scenario]) -> Experiment:
    no_heat = {"homes.water_heaters.flexible": False}
    heat = {"homes.water_heaters.flexible": True}
    cases: dict[str, tuple[Mapping[str, Any], bool]] = {
        "Neither": (no_heat | {"homes.battery": None}, True),
        "Battery": (no_heat, True),
        "Heat": (heat | {"homes.battery": None}, True),
        "Both": (heat, True),
        "Battery, wear ignored": (no_heat, False),
        "Both, wear ignored": (heat, False),
    }
    runs = yield [
        Trial({"storage": name}, planned, vary(day, changes), wear=wear)
        for name, (changes, wear) in cases.items()
        for day in days
    ]
    table = runs.groupby("storage", sort=False)[["energy_cost", "wear_cost", "cost"]].mean()
    neither = table["cost"].iloc[0]
    table["saving_share"] = saved = (neither - table["cost"]) / abs(neither)
    table, parts = table.reset_index(), {"energy_cost": "Energy", "wear_cost": "Wear"}
    return Finding(
        "Storage and wear",
        f"{aggregator.scope(days)}, with a deterministic bid. Without heat storage, water is "
        "heated as it is drawn. Wear that the plan ignores is counted afterwards.",
        f"Batteries save {number(saved['Battery'], '.1%')}, and with heat storage "
        f"{number(saved['Both'], '.1%')}. If the plan ignores wear, the two change the cost by "
        f"{number(-saved['Both, wear ignored'], '+.1%')}.",
        table,
        [plots.column_bars("Cost of a day", table, "storage", parts, "cost", stacked=True)],
    )


def _stochastic_value(day: Scenario) -> Experiment:
    costly = vary(day, {"market.shortfall_premium": 1.0, "market.shortfall_price": None})
    runs = yield [
        Trial({"imbalance_prices": "As given"}, stochastic_value, day),
        Trial({"imbalance_prices": "A shortfall costs double"}, stochastic_value, costly),
    ]
    table = runs[["imbalance_prices", "median_bid_cost", "stochastic_cost", "saving"]]
    given, doubled = (number(share, ".1%") for share in runs["saving_share"])
    return Finding(
        "The value of the stochastic solution",
        "The first day's expected cost with a bid made for the median scenario, less that with one "
        "made for all nine, by the central model. Where a shortfall and a surplus lose alike, the "
        "best bid is near the median anyway.",
        f"Planning on nine scenarios saves {given}, and {doubled} if a shortfall costs double.",
        table.assign(saving_share=runs["saving_share"]),
        [plots.bars("Saving", runs, "imbalance_prices", "saving_share")],
    )


def _disaggregation(day: Scenario, cases: int, iterations: int) -> Experiment:
    comparison.require_wear(day)
    effort = {"cases": cases, "iterations": iterations}
    runs = yield [
        Trial({"test": "Random totals"}, disaggregated, day, one_total=False, **effort),
        Trial({"test": "One total"}, disaggregated, day, one_total=True, **effort),
    ]
    table = pd.concat(_convergence(run) for _, run in runs.iterrows())
    end = table[table["test"] == "Random totals"].iloc[-1]
    return Finding(
        "Convergence of the disaggregation",
        f"The swarms search the batteries' total charge, and then share it out. Each test starts "
        f"{cases} random splits. The least wear is that of the best split known, the even one too.",
        f"After {end.iteration} iterations the wear is {number(end.above_least, '.2%')} above the "
        f"least, and {end.settled:.0%} of the cases have met the paper's gap of {_PAPERS_GAP}.",
        table,
        [
            plots.lines("Wear", table, "iteration", "above_least", "test"),
            plots.lines("Cases that have settled", table, "iteration", "settled", "test"),
        ],
    )


def _convergence(run: "pd.Series[float]") -> pd.DataFrame:
    costs, gaps, min_costs = (np.array(run[name]) for name in ("wear_costs", "gaps", "least_costs"))
    above = costs / np.where(min_costs > 0, min_costs, np.nan) - 1
    return pd.DataFrame(
        {
            "test": run["test"],
            "iteration": range(len(costs)),
            "wear_cost": costs.mean(axis=1),
            "above_least": above.mean(axis=1),
            "worst_above_least": above.max(axis=1),
            "settled": (gaps <= _PAPERS_GAP).mean(axis=1),
        }
    )


def _solvers(setup: StudySetup, day: Scenario) -> Experiment:
    comparison.require_batteries(day)
    population, cso_limit, pso_limit = setup.pick((30, 300, 50), (8, 12, 6))
    runs = yield [
        comparison.gridflock_trial(day),
        comparison.paper_trial(
            day, "competitive_swarm", population=population, iterations=cso_limit
        ),
        comparison.paper_trial(day, "particle_swarm", population=population, iterations=pso_limit),
        comparison.central_trial(day),
    ]
    return comparison.finding(
        "The swarms against ours, on nine scenarios",
        f"The paper allows 300 iterations. Here the competitive swarm may take {cso_limit}, and "
        f"the particle swarm, whose iterations cost twice as much, {pso_limit}.",
        comparison.results_table(runs, "cost"),
        "cost",
    )


def _size(setup: StudySetup, day: Scenario) -> Experiment:
    comparison.require_batteries(day)
    effort = {"population": 30, "iterations": setup.pick(300, 20)}
    sizes = [homes for homes in setup.pick((50, 100, 226), (12,)) if homes > len(day.homes)]
    trials = []
    for scenario in [day, *(repeat_homes(day, homes) for homes in sizes)]:
        trials += [
            comparison.gridflock_trial(scenario),
            comparison.paper_trial(scenario, "competitive_swarm", **effort),
        ]
    runs = yield [
        *trials,
        comparison.paper_trial(day, "particle_swarm", **effort),
        comparison.central_trial(day),
    ]
    table = comparison.results_table(runs, "cost").sort_values("homes", kind="stable")
    table = table.dropna(subset="homes")
    return comparison.finding(
        "The swarms against ours, by size",
        "One scenario, so that the swarms can run their course. Larger streets repeat the homes.",
        table,
        "cost",
        [
            plots.lines("Cost", table, "homes", "above_ours", "method"),
            plots.lines("Time", table, "homes", "cpu_seconds", "method"),
        ],
    )
