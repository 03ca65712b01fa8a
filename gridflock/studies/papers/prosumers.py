"""The experiments of Ruiz-Cortés et al., on homes that share their surplus."""

from collections.abc import Callable
from itertools import cycle
from math import inf

import pandas as pd

from gridflock.agents.settings import TariffSettings
from gridflock.report.rendering import number
from gridflock.simulation.neighbourhood import Neighbourhood
from gridflock.simulation.scenario import Scenario
from gridflock.studies import plots
from gridflock.studies.experiment import Experiment, Finding, StudySetup
from gridflock.studies.measures import Figures
from gridflock.studies.measures.plans import planned, solved
from gridflock.studies.measures.variants import by_local_time, freeze_forecasts, sample_homes, vary
from gridflock.studies.papers import SCENARIOS, comparison
from gridflock.studies.trial import Trial

SCENARIO = SCENARIOS / "prosumers.toml"
_LOAD_RATIOS = (1.91, 0.27), (1.91, 1.67), (0.47, 0.27), (1.91, 1.0), (0.47, 1.0)
"""Each home's load as a multiple of its PV over the day: self-consumption over self-sufficiency in
the paper's Table II."""
_INDICES = [
    *("self_consumption", "self_sufficiency"),
    *("imported_kwh", "exported_kwh", "net_kwh", "interchanged_kwh"),
]


def experiments(setup: StudySetup) -> dict[str, Experiment]:
    scenario = sample_homes(setup.scenario, 4) if setup.quick else setup.scenario
    only_batteries = {"homes.curtail": False, "homes.water_heaters.flexible": False}
    [day] = freeze_forecasts(vary(scenario, {"days": 1, "coordinator.objective": "flatten"}))
    # The paper has no prices: its homes only minimise their exchange with the grid.
    unpriced = {"homes.tariff": TariffSettings(), "homes.battery.wear": None}
    uncapped = {"homes.willingness": inf, "homes.coordinated": True}
    day = vary(day, only_batteries | unpriced | uncapped)
    days = [_with_scaled_loads(day, load_ratios) for load_ratios in _LOAD_RATIOS]
    two_homes = vary(days[0], {"homes": days[0].homes[:2]})
    return {"scenarios": _scenarios(days), "solvers": _solvers(setup, two_homes)}


def _with_scaled_loads(day: Scenario, load_ratios: tuple[float, float]) -> Scenario:
    """The homes take the two ratios alternately. A home without PV or load is unchanged."""
    day_ahead, homes = Neighbourhood(day).day_ahead(0), []
    for home, problem, ratio in zip(day.homes, day_ahead.homes.values(), cycle(load_ratios)):
        load_kw, pv_kw = (problem.scenarios[0][name] for name in ("load", "pv"))
        if load_kw.sum() > 0 and pv_kw.sum() > 0:
            load_kw = load_kw * ratio * pv_kw.sum() / load_kw.sum()
        load = by_local_time(day_ahead.grid, load_kw)
        homes.append(home.model_copy(update={"load": load, "load_forecast": None}))
    return vary(day, {"homes": tuple(homes)})


def _scenarios(days: list[Scenario]) -> Experiment:
    comparison.require_batteries(days[0])
    operations: dict[str, tuple[Callable[..., Figures], dict[str, str]]] = {
        "Peak shaving": (solved, {"solver": "peak_shaving"}),
        "Individual": (planned, {"case": "self_flattened"}),
        "Coordinated": (planned, {}),
    }
    runs = yield [
        Trial({"scenario": str(index), "operation": name}, measure, day, **options)
        for index, day in enumerate(days, 1)
        for name, (measure, options) in operations.items()
    ]
    table = pd.DataFrame(
        {"scenario": run["scenario"], "operation": name, **run[meter], "flatness": run["flatness"]}
        for run in runs.dropna(subset="flatness").to_dict("records")
        for name, meter in _meters_for(run["operation"])
    )[["scenario", "operation", *_INDICES, "flatness"]]
    first = table[table["scenario"] == "1"].set_index("operation")["interchanged_kwh"]
    saved = 1 - first / first["Individual"]
    return Finding(
        "Five demand scenarios",
        "Two homes' loads, as multiples of their PV, are "
        + ", ".join(f"{a:g} and {b:g} in scenario {i}" for i, (a, b) in enumerate(_LOAD_RATIOS, 1))
        + ". As in the paper, peak shaving (at 3 kW) and individual operation add up the homes' "
        "own meters, and coordinated operation is read at one shared meter.",
        f"In scenario 1, coordination cuts the energy interchanged by "
        f"{number(saved['Coordinated'], '.1%')}. One shared meter alone cuts it by "
        f"{number(saved['Individual, one meter'], '.1%')}.",
        table,
        [
            plots.bars("Self-consumption", table, "scenario", "self_consumption", "operation"),
            plots.bars("Self-sufficiency", table, "scenario", "self_sufficiency", "operation"),
            plots.bars("Energy interchanged", table, "scenario", "interchanged_kwh", "operation"),
            plots.bars("Flatness", table, "scenario", "flatness", "operation"),
        ],
    )


def _meters_for(operation: str) -> list[tuple[str, str]]:
    """The table rows of an operation: each row's name, and the meters that it is read at."""
    if operation == "Individual":
        return [(operation, "own_meters"), ("Individual, one meter", "one_meter")]
    return [(operation, "one_meter" if operation == "Coordinated" else "own_meters")]


def _solvers(setup: StudySetup, two_homes: Scenario) -> Experiment:
    comparison.require_batteries(two_homes)
    population, iterations, restarts = setup.pick((200, 100, 10), (50, 20, 5))
    effort = {"population": population, "iterations": iterations, "restarts": restarts}
    runs = yield [
        comparison.gridflock_trial(two_homes),
        comparison.paper_trial(two_homes, "genetic", **effort),
        comparison.central_trial(two_homes),
    ]
    return comparison.finding(
        "The genetic algorithm against ours",
        f"Two homes in scenario 1, coordinated. The iterations are those of {restarts} restarts.",
        comparison.results_table(runs, "flatness"),
        "flatness",
    )
