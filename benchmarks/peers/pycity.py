"""A plan for 10 battery homes, compared with pycity-scheduling's exchange ADMM on SCIP.

Both minimise the bills plus the feeder's sum of P² dt for the homes of homes.toml, and each is
stopped at its first round in which that sum is within 1 % of the central optimum's. The times
include building the homes' models, and leave out imports and making the data. Each tool has one
process. Both are warmed up. pycity-scheduling runs once, at its default ρ and without binaries,
which this winter day does not need; gridflock's time is the median of 25 runs.
"""

from statistics import median

import numpy as np

import gridflock
from benchmarks.peers.peer import HOMES, Peer, problem_as_json
from benchmarks.ready_made import Changes, ready_made
from benchmarks.row import Row
from gridflock.simulation.neighbourhood import Neighbourhood
from gridflock.simulation.reference.central import optimum

PYCITY = Peer("pycity", ("pycity-scheduling==1.4.4", "pyscipopt==6.3.0"))
RHO = 2.0
"""pycity-scheduling needs no fewer rounds with a ρ of 0.1, 0.5, 8 or 32."""
WITHIN = 0.01
MAX_SECONDS = 150
TARGET = 200


def row() -> Row:
    day = Neighbourhood(gridflock.Scenario.load(HOMES)).day_ahead(0)
    best = optimum(day).flatness
    target = best * (1 + WITHIN)
    with PYCITY.driver() as call_driver:
        homes = [problem_as_json(problem) for problem in day.homes.values()]
        call_driver(homes=homes[:1], rho=RHO, enough=0, most_seconds=0)  # One round, to warm it up.
        rounds = call_driver(homes=homes, rho=RHO, enough=target, most_seconds=MAX_SECONDS)
    theirs = min(float(np.square(entry["total_kw"]).sum()) * day.grid.hours for entry in rounds)
    if theirs < best * (1 - WITHIN):
        raise RuntimeError("pycity-scheduling beat the optimum, so it solved another problem.")
    with ready_made(HOMES, {}) as data:
        our_seconds, our_rounds, ours = _time_gridflock(data, target)
    their_seconds, converged = rounds[-1]["seconds"], theirs <= target
    ratio = their_seconds / our_seconds
    return Row(
        f"Plan for {len(homes)} battery homes, to within {100 * WITHIN:g} % of the optimum",
        _outcome(our_seconds, our_rounds, ours / best),
        f"pycity-scheduling on SCIP{'' if converged else ', stopped short'}: "
        + _outcome(their_seconds, len(rounds), theirs / best),
        f"{'' if converged else 'more than '}{ratio:.0f} times faster",
        f"{TARGET} times",
        ratio >= TARGET,
    )


def _time_gridflock(data: Changes, target: float) -> tuple[float, int, float]:
    """The seconds and rounds that gridflock needs, and the flatness that it then has."""
    rounds = _plan(data).rounds
    within_target = rounds[rounds.value <= target]
    if within_target.empty:
        raise RuntimeError(f"gridflock stopped at {rounds.value.min():.0f}, above {target:.0f}.")
    needed = int(within_target["round"].min())
    runs = [_plan(data | {"coordinator.max_rounds": needed}) for _ in range(25)]
    seconds = median(run.summary["plan_seconds"] for run in runs)
    return seconds, needed, runs[0].rounds.value.min()


def _plan(changes: Changes) -> gridflock.Results:
    scenario = gridflock.Scenario.load(HOMES, changes)
    return gridflock.simulate(scenario, transport="memory", plan_only=True)


def _outcome(seconds: float, rounds: int, ratio_to_best: float) -> str:
    return f"{seconds:.3g} s, {rounds} rounds, {100 * (ratio_to_best - 1):.1f} % above"
