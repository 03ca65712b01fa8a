"""How long a plan takes: against one central solve, and with nine scenarios."""

import time
from statistics import median

import gridflock
from benchmarks.command import simulate
from benchmarks.ready_made import ready_made
from benchmarks.row import Row
from gridflock.simulation.neighbourhood import Neighbourhood
from gridflock.simulation.reference.central import relaxation


def beside_central() -> Row:
    """The central solve is given each home's own cost, while our time includes computing it."""
    with ready_made("s1", {"forecast.method": "perfect", "homes.willingness": 0.1}) as changes:
        scenario = gridflock.Scenario.load("s1", changes)
        day, ours, central = Neighbourhood(scenario).day_ahead(0), [], []
        for _ in range(5):
            results = gridflock.simulate(scenario, transport="memory", plan_only=True)
            ours.append(results.summary["plan_seconds"])
            started = time.perf_counter()
            relaxation(day, results.costs.set_index("home").alone_cost.to_dict())
            central.append(time.perf_counter() - started)
    ratio = median(ours) / median(central)
    return Row(
        "Plan for 100 homes, memory transport",
        f"{median(ours):.2f} s",
        f"one cvxpy solve of the relaxation: {median(central):.2f} s",
        f"{ratio:.2f} of its time",
        "0.5",
        ratio <= 0.5,
    )


def stochastic() -> Row:
    changes: dict[str, object] = {"market.strategy": "stochastic"}
    summary = simulate("market", "--transport", "memory", "--plan-only", changes=changes).summary
    return Row(
        "Stochastic bid for 25 homes, 9 scenarios",
        f"{summary['plan_seconds']:.0f} s, {summary['rounds'][0]} rounds",
        "the paper's search, on its own machine: 6,867 s",
        "",
        "120 s",
        summary["plan_seconds"] < 120,
    )
