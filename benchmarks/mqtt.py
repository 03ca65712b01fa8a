"""Benchmarks of whole days over a real MQTT broker."""

import time
from contextlib import suppress
from itertools import pairwise
from unittest.mock import patch

import gridflock
from benchmarks.command import simulate
from benchmarks.echo import EchoRunner
from benchmarks.row import Row
from gridflock.simulation.engine import transport
from gridflock.simulation.engine.run import SimulationRun
from gridflock.simulation.neighbourhood import Neighbourhood


class _DayIsOver(Exception):
    pass


def main_job() -> Row:
    cost = simulate(sample_seconds=10)
    messages = cost.summary["messages"]
    up, down = (messages[f"bytes_{direction}_per_home_day"] / 1000 for direction in ("up", "down"))
    return Row(
        "`gridflock simulate`: 100 processes, one day, all results",
        f"{cost.seconds:.0f} s, {cost.mib:,.0f} MiB; {up:.0f} kB up and {down:.0f} kB down a home",
        "",
        "",
        "60 s, 3 GiB",
        cost.seconds < 60 and cost.mib < 3072,
    )


def beside_echo() -> Row:
    """Times real agents and echo agents, from process start to the end of the last control step."""
    scenario = gridflock.Scenario.load("street", {"forecast": {"error": 0.2}})
    neighbourhood = Neighbourhood(scenario.model_copy(update={"replan_minutes": None}))
    ours = _seconds_of_a_day(neighbourhood)
    with patch.object(transport, "HomeRunner", lambda simulated_home, **rest: EchoRunner(**rest)):
        echo = _seconds_of_a_day(neighbourhood)
    return Row(
        "A day of 100 processes over MQTT, with one plan",
        f"{ours:.1f} s",
        f"agents that only echo: {echo:.1f} s",
        f"{ours / echo:.2f} times",
        "1.5",
        ours <= 1.5 * echo,
    )


def _seconds_of_a_day(neighbourhood: Neighbourhood) -> float:
    started = ended = time.perf_counter()

    def progress(task: str, done: float, total: float | None) -> None:
        nonlocal ended
        if task == "Simulated hours" and done == total:
            ended = time.perf_counter()
            raise _DayIsOver

    with suppress(_DayIsOver):
        list(SimulationRun(neighbourhood, transport.Transport(), progress=progress).days())
    return ended - started


def thousand_clients() -> Row:
    neighbourhood = Neighbourhood(gridflock.Scenario.load("s2", {"homes.count": 1000}))
    step_ends: dict[int, float] = {}

    def progress(task: str, done: float, total: float | None) -> None:
        if task == "Simulated hours":
            step_ends.setdefault(round(done * 12), time.perf_counter())

    run = SimulationRun(neighbourhood, transport.Transport(broker="mosquitto"), progress=progress)
    [day] = run.days()
    missed = sum(1000 - step.heard if step else 1000 for step in day.steps)
    seconds = sorted(after - before for before, after in pairwise(step_ends.values()))
    return Row(
        "1,000 clients on Mosquitto for a day",
        f"{missed} of {run.traffic.fates['delivered']:,} messages missed; a step takes "
        f"{seconds[len(seconds) // 2]:.2f} s, at most {seconds[-1]:.2f} s",
        "",
        "",
        "none missed; 2 s",
        not missed and seconds[-1] < 2,
    )
