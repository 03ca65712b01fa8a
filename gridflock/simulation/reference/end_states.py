"""The states at which a home's day ends, where its other limits keep it from those it wants."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf
from typing import NamedTuple

from gridflock.agents.planning.problem import Problem
from gridflock.simulation.reference.car_model import Car
from gridflock.simulation.reference.heat_pump_model import HeatedHouse
from gridflock.simulation.reference.storage_model import soc_end


class EndState(NamedTuple):
    """A state's wanted value at the end of the day."""

    wanted: float
    free: float | None
    """A value for `with_ends` that asks for nothing. For a battery that is None."""


def end_states(problem: Problem) -> dict[str, EndState]:
    """Those of the batteries, the cars and the rooms, keyed like `Problem.levels`."""
    home, given, ends = problem.home, problem.scenarios[0], {}
    for name, battery in home.batteries.items():
        if (soc := soc_end(battery, (problem.end_levels or {}).get(name))) is not None:
            ends[name] = EndState(soc, None)
    for number in range(len(home.evs)):
        car = Car(problem, given, number)
        ends[car.key] = EndState(float(car.max_kwh[-1]), inf)
    if home.heat_pump:
        house = HeatedHouse(problem, given, home.heat_pump)
        ends[house.key] = EndState(float(house.min_c[-1]), -inf)
    return ends


def with_ends(problem: Problem, ends: Mapping[str, float | None]) -> Problem:
    """The same problem with other end states. None leaves a battery's end free."""
    batteries = tuple(
        battery.model_copy(update={"soc_end": "free" if ends.get(name) is None else ends[name]})
        for name, battery in problem.home.batteries.items()
    )
    levels = {key: end for key, end in ends.items() if end is not None}
    home = problem.home.model_copy(update={"battery": batteries})
    return replace(problem, home=home, end_levels={**(problem.end_levels or {}), **levels})
