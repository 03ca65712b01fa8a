"""One home's solve in a round, compared with EMHASS's day-ahead re-solve.

The 10 homes of homes.toml, with a feed-in tariff and the default cost cap, go through six real
rounds, and each `Planner.solve_round` is timed. EMHASS re-solves each home's day on its cached
model, with HiGHS on one thread, and with each round's multiplier added to its prices; it has no
term for ρ and no cap. Building the model and its first solve are left out on both sides, and that
solve must give both the same bill, within EMHASS's default gap of 1 %. The times are medians.
"""

import time
from statistics import median

import numpy as np

import gridflock
from benchmarks.peers.peer import HOMES, Peer, problem_as_json
from benchmarks.row import Row
from gridflock.agents.planning.planner import Planner
from gridflock.coordinator.admm import Admm, OfferSums
from gridflock.coordinator.objectives.objective import Objective
from gridflock.protocol.messages import Call
from gridflock.series.time_grid import Array
from gridflock.simulation.neighbourhood import Neighbourhood

EMHASS = Peer("emhass", ("emhass==0.18.7",))
CHANGES = {"tariff.sell": 0.08, "homes.willingness": 0.1}
ROUNDS = 6
TARGET = 20


def row() -> Row:
    neighbourhood = Neighbourhood(gridflock.Scenario.load(HOMES, CHANGES))
    day, their_seconds = neighbourhood.day_ahead(0), []
    planners = [Planner(problem) for problem in day.homes.values()]
    our_seconds, multipliers = _rounds(planners, neighbourhood.objective(day.grid))
    surcharges = [[0.0] * day.grid.steps, *(multipliers / day.grid.hours).tolist()]
    with EMHASS.driver() as call_driver:
        for problem, planner in zip(day.homes.values(), planners, strict=True):
            first, *later = call_driver(home=problem_as_json(problem), surcharges=surcharges)
            bill = problem.tariff.bill(np.array(first["grid_kw"]), day.grid.hours)
            if not np.isclose(bill, planner.own.cost, rtol=0.01, atol=1e-3):
                raise RuntimeError(f"EMHASS's bill is {bill:.3f}, and ours {planner.own.cost:.3f}.")
            their_seconds += [solve["seconds"] for solve in later]
    ours, theirs = median(our_seconds), median(their_seconds)
    return Row(
        "One home's answer to a round",
        f"{1000 * ours:.1f} ms",
        f"EMHASS's day-ahead re-solve: {1000 * theirs:.0f} ms",
        f"{theirs / ours:.0f} times faster",
        f"{TARGET} times",
        theirs / ours >= TARGET,
    )


def _rounds(planners: list[Planner], objective: Objective) -> tuple[list[float], Array]:
    """The seconds of every solve, and the multiplier of every round."""
    zeros = np.zeros((1, objective.grid.steps))
    call, wanted_kw = Call.first(0, objective.grid, objective.terms), zeros
    offers_kw, seconds, multipliers = np.array([zeros] * len(planners)), [], []
    for _ in range(ROUNDS):
        sums = OfferSums(offers_kw.sum(axis=0), len(planners), zeros)
        step = Admm(objective).step(call, sums, wanted_kw)
        call, wanted_kw = step.call, step.wanted_kw
        multipliers.append(call.multiplier)
        for planner, offer_kw in zip(planners, offers_kw, strict=True):
            started = time.perf_counter()
            plan = planner.solve_round(call.multiplier[None], offer_kw + call.shift, call.rho)
            seconds.append(time.perf_counter() - started)
            offer_kw[:] = plan.grid_kw
    return seconds, np.array(multipliers)
