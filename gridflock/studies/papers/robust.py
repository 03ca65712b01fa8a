"""The experiments of Correa-Florez, Michiorri and Kariniotakis (2018), on the robust bid."""

import numpy as np
import pandas as pd

from gridflock.agents.forecasting.forecast import Forecast
from gridflock.coordinator.settings import UncertaintyBudgets
from gridflock.report import charts
from gridflock.report.rendering import number
from gridflock.series.time_grid import TimeGrid
from gridflock.simulation.neighbourhood import Neighbourhood
from gridflock.simulation.reference import bid_evaluation
from gridflock.simulation.scenario import Scenario
from gridflock.studies import plots
from gridflock.studies.experiment import Experiment, Finding, StudySetup
from gridflock.studies.measures.plans import planned
from gridflock.studies.measures.variants import vary
from gridflock.studies.papers import aggregator, comparison
from gridflock.studies.trial import Trial

SCENARIO = aggregator.SCENARIO
_DETERMINISTIC = "Deterministic"


def experiments(setup: StudySetup) -> dict[str, Experiment]:
    days = aggregator.market_days(setup, quick_homes=4)
    ranked = sorted(range(len(days)), key=lambda index: _interval_index(days[index]))
    extremes = [days[index] for index in dict.fromkeys((ranked[-1], ranked[0]))]
    trials = [
        trial for day in extremes for trial in _budget_trials(day, *setup.pick((5, 6), (3, 3)))
    ]
    return {
        "budgets": _budgets(trials),
        "front": _front(trials),
        "wear": _wear(_robust(days[0], 0.5)),
        "heat_storage": _heat_storage(days),
        "efficiency": _efficiency(days[0], setup.pick((1.0, 0.95, 0.9, 0.85, 0.8), (1.0, 0.8))),
        "solvers": _solvers(_robust(days[0], 0.5), setup.pick(60, 5)),
    }


def _interval_index(day: Scenario) -> float:
    neighbourhood = Neighbourhood(day)
    grid = neighbourhood.days[0]
    homes = [home.forecast(grid, grid.start) for home in neighbourhood.homes.values()]
    load, pv = (Forecast(*np.sum([home[key] for home in homes], axis=0)) for key in ("load", "pv"))
    return bid_evaluation.interval_index(load, pv)


def _steps(day: Scenario) -> int:
    return TimeGrid.for_day(day.start, day.timezone, day.plan_minutes).steps


def _with_budgets(day: Scenario, budgets: UncertaintyBudgets) -> Scenario:
    return vary(day, {"market.strategy": "robust", "market.budgets": budgets})


def _robust(day: Scenario, share: float) -> Scenario:
    """The day with a robust bid, at this share of each full budget."""
    return _with_budgets(
        day, UncertaintyBudgets(price=share * _steps(day), net_load=share, hot_water=share)
    )


def _bids(day: Scenario) -> dict[str, Scenario]:
    return {_DETERMINISTIC: day, "Full budgets": _robust(day, 1.0)}


def _budget_trials(day: Scenario, prices: int, shares: int) -> list[Trial]:
    trials = [Trial({"day": str(day.start), "bid": _DETERMINISTIC}, planned, day)]
    for budgets in bid_evaluation.budget_grid(_steps(day), prices=prices, shares=shares):
        name = ", ".join(f"{value:g}" for _, value in budgets)
        labels = {"day": str(day.start), "bid": name, **{f"{k}_budget": v for k, v in budgets}}
        trials.append(Trial(labels, planned, _with_budgets(day, budgets)))
    return trials


def _against_deterministic(runs: pd.DataFrame) -> pd.DataFrame:
    """Add columns that compare each bid with the deterministic bid of its day."""
    days = []
    for _, bids in runs.groupby("day", sort=False):
        baseline = bids.iloc[0]
        front = bid_evaluation.pareto_front(bids["mean_cost"].round(4), bids["spread"].round(4))
        kind = np.where(front, "On the front", "Beaten")
        compared = bids.assign(
            relative_cost=bids["mean_cost"] / baseline.mean_cost,
            relative_spread=bids["spread"] / baseline.spread,
            chance_cheaper=[
                np.mean(np.array(costs) < baseline.mean_cost) for costs in bids["draws"]
            ],
            standing=np.where(bids["bid"] == _DETERMINISTIC, _DETERMINISTIC, kind),
        )
        days.append(compared)
    return pd.concat(days)


def _budgets(trials: list[Trial]) -> Experiment:
    runs = _against_deterministic((yield trials))
    columns = ["day", "price_budget", "net_load_budget", "hot_water_budget", "cost", "mean_cost"]
    conclusions = [
        f"On {day} (interval index {bids['interval_index'].iloc[0]:.0%}), the planned cost goes "
        f"from {bids['cost'].iloc[0]:,.2f} to {bids['cost'].iloc[-1]:,.2f} with full budgets."
        for day, bids in runs.groupby("day", sort=False)
    ]
    return Finding(
        "The budget grid",
        "Each bid meets the same 1,000 drawn days while the devices keep their plan. A bid is "
        "named by its budgets for price, net load and hot water. Of several days, those with the "
        "widest and the narrowest forecast interval are taken.",
        " ".join(conclusions),
        runs[[*columns, "spread", "standing"]],
        [
            plots.scatter(f"Every bid on {day}", bids, "mean_cost", "spread", "standing", "bid")
            for day, bids in runs.groupby("day", sort=False)
        ],
    )


def _front(trials: list[Trial]) -> Experiment:
    runs = _against_deterministic((yield trials))
    front = runs[runs["standing"] != "Beaten"]
    conclusions, histograms = [], []
    for day, bids in front.groupby("day", sort=False):
        cheapest, steadiest = (bids.sort_values(by).iloc[0] for by in ("mean_cost", "spread"))
        conclusions.append(
            f"On {day}, budgets cut the mean cost by up to "
            f"{number(1 - cheapest.relative_cost, '.1%')}, and its standard deviation by up to "
            f"{number(1 - steadiest.relative_spread, '.1%')}."
        )
        samples = {
            _DETERMINISTIC: bids["draws"].iloc[0],
            f"Cheapest ({cheapest.bid})": cheapest.draws,
            f"Steadiest ({steadiest.bid})": steadiest.draws,
        }
        histograms.append(charts.histogram(f"Drawn costs on {day}", samples, "Cost", "Days"))
    columns = ["day", "bid", "mean_cost", "spread", "relative_cost", "relative_spread"]
    return Finding(
        "The Pareto front",
        "The bids that no other beats in both the mean and the standard deviation of cost.",
        " ".join(conclusions),
        front.sort_values(["day", "mean_cost"])[[*columns, "chance_cheaper"]],
        histograms,
    )


def _wear(day: Scenario) -> Experiment:
    comparison.require_wear(day)
    runs = yield [
        Trial({"wear": "Ignored"}, planned, day, wear=False),
        Trial({"wear": "Priced"}, planned, day),
    ]
    ignored, priced = runs["mean_cost"]
    samples = dict(zip(runs["wear"], runs["draws"], strict=True))
    return Finding(
        "Wear",
        "Half of each budget. Wear that the plan ignores is counted afterwards.",
        f"A plan that ignores wear expects {ignored - runs['wear_cost'].iloc[0]:,.2f} and costs "
        f"{ignored:,.2f}. One that prices it costs {priced:,.2f}.",
        runs[["wear", "mean_cost", "wear_cost", "spread", "deepest_cycle"]],
        [charts.histogram("Drawn costs, wear included", samples, "Cost", "Days")],
    )


def _heat_storage(days: list[Scenario]) -> Experiment:
    comparison.require_heaters(days[0])
    runs = yield [
        Trial(
            {"bid": name, "heat_storage": "On" if flexible else "Off"},
            planned,
            vary(bid, {"homes.water_heaters.flexible": flexible}),
        )
        for day in days
        for name, bid in _bids(day).items()
        for flexible in (False, True)
    ]
    table = runs.groupby(["bid", "heat_storage"])[["cost", "wear_cost"]].mean().reset_index()
    off = table.groupby("bid")["cost"].transform("first")
    table["saving_share"] = saved = (off - table["cost"]) / off.abs()
    return Finding(
        "Heat storage",
        f"{aggregator.scope(days)}. The cost is the planned one, with its protection.",
        f"Heat storage saves {number(saved[1], '.1%')} of a deterministic bid's cost, and "
        f"{number(saved[3], '.1%')} with full budgets.",
        table,
        [plots.bars("Cost of a day", table, "bid", "cost", "heat_storage")],
    )


def _efficiency(day: Scenario, efficiencies: tuple[float, ...]) -> Experiment:
    comparison.require_batteries(day)
    runs = yield [
        Trial(
            {"bid": name, "efficiency": efficiency},
            planned,
            vary(bid, {"homes.battery.efficiency": efficiency}),
        )
        for name, bid in _bids(day).items()
        for efficiency in efficiencies
    ]
    lossless = runs.groupby("bid")["cost"].transform("first")
    runs["rise"] = (runs["cost"] - lossless) / lossless.abs()
    baseline, full = (number(rise, ".1%") for rise in runs.groupby("bid")["rise"].last())
    return Finding(
        "Battery efficiency",
        "The planned cost of the first day.",
        f"An efficiency of {efficiencies[-1]:.0%} each way adds {baseline} to a deterministic "
        f"bid's cost, and {full} with full budgets.",
        runs[["bid", "efficiency", "cost", "wear_cost", "rise"]],
        [plots.lines("What losses cost", runs, "efficiency", "rise", "bid")],
    )


def _solvers(day: Scenario, seconds: float) -> Experiment:
    runs = yield [
        comparison.gridflock_trial(day),
        comparison.paper_trial(day, "robust_milp", seconds=seconds),
        comparison.central_trial(day),
    ]
    table = comparison.results_table(runs, "cost").drop(columns=["population", "evaluations"])
    if isinstance(history := runs["history"][1], list) and history[0]:
        table.loc[1, "unproven"] = (history[0] - history[1]) / abs(history[0])
    return comparison.finding(
        "The paper's MILP against ours",
        f"Half of each budget. The MILP stops after {seconds} s by the clock if it has not proved "
        "its plan by then, and its iterations are nodes.",
        table,
        "cost",
    )
