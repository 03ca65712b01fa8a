"""The experiments of Correa et al. (2017), on flats that share a battery."""

from gridflock.simulation.scenario import Scenario
from gridflock.studies import plots
from gridflock.studies.experiment import Experiment, Finding, StudySetup
from gridflock.studies.measures.plans import planned
from gridflock.studies.measures.variants import (
    coordinate_first,
    freeze_forecasts,
    sample_homes,
    vary,
)
from gridflock.studies.papers import SCENARIOS, comparison
from gridflock.studies.trial import Trial

SCENARIO = SCENARIOS / "building.toml"


def experiments(setup: StudySetup) -> dict[str, Experiment]:
    scenario = vary(sample_homes(setup.scenario, 3), {"days": 1}) if setup.quick else setup.scenario
    # Each meter seeks its own least cost, as the paper's building does.
    days = freeze_forecasts(
        coordinate_first(vary(scenario, {"coordinator.objective": "flatten"}), 0)
    )
    if not any((home.tariff or scenario.tariff).buy for home in scenario.homes):
        setup.notes.append("The scenario has no [tariff], so energy is free and only wear counts.")
    return {"storage": _storage(days), "solvers": _solvers(setup, days[0])}


def _storage(days: list[Scenario]) -> Experiment:
    runs = yield [
        Trial(
            {"heat_storage": "On" if flexible else "Off", "wear": "Priced" if wear else "Ignored"},
            planned,
            vary(day, {"homes.water_heaters.flexible": flexible}),
            wear=wear,
        )
        for wear in (False, True)
        for flexible in (False, True)
        for day in days
    ]
    figures = ["energy_cost", "wear_cost", "cost", "deepest_cycle"]
    table = runs.groupby(["wear", "heat_storage"], sort=False)[figures].mean().reset_index()
    energy, cost = table["energy_cost"], table["cost"]
    cases = table.assign(case="Wear " + table["wear"].str.lower())
    return Finding(
        "Heat storage and wear",
        "The cost of a day. Without heat storage, water is heated as it is drawn. Wear that the "
        "plan ignores is counted afterwards.",
        f"Heat storage takes the bill from {energy[0]:,.2f} to {energy[1]:,.2f}. Pricing wear then "
        f"takes the whole cost from {cost[1]:,.2f} to {cost[3]:,.2f}.",
        table,
        [
            plots.bars("Cost, with heat storage off and on", cases, "case", "cost", "heat_storage"),
            plots.bars("Of which wear", cases, "case", "wear_cost", "heat_storage"),
        ],
    )


def _solvers(setup: StudySetup, day: Scenario) -> Experiment:
    comparison.require_batteries(day)
    population, iterations = setup.pick((100, 300), (30, 50))
    runs = yield [
        comparison.gridflock_trial(day),
        comparison.paper_trial(day, "particle_swarm", population=population, iterations=iterations),
        comparison.central_trial(day),
    ]
    table = comparison.results_table(runs, "cost")
    table.loc[0, "iterations"] = None
    return comparison.finding(
        "The swarm against ours",
        "The bill plus wear. A home plans for itself in one program, with no rounds.",
        table,
        "cost",
    )
