"""What the population searches share: input checks, and a loop over a pymoo algorithm."""

from collections.abc import Callable, Iterator
from typing import Any

from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination

from gridflock.config.errors import InputError
from gridflock.series.time_grid import Array
from gridflock.simulation.reference.fleet import Fleet
from gridflock.simulation.reference.solving import NoOptimum


def check_search_inputs(fleet: Fleet, population: int, iterations: int) -> None:
    if not fleet.batteries:
        raise NoOptimum("This search plans batteries, and no home has one.")
    if population < 2 or iterations < 1:
        raise InputError(
            f"A population of {population} cannot search for {iterations} iterations. "
            "Give a population of 2 or more, and 1 iteration or more."
        )


def generations(
    algorithm: Any, fitness: Callable[[Array], Array], low: Array, high: Array, seed: int
) -> Iterator[Array]:
    """Yield the population after each call of `fitness`, for ever. It has a row per member."""
    problem = Problem(n_var=len(low), xl=low, xu=high)
    algorithm.setup(problem, termination=NoTermination(), seed=seed)
    while True:
        members = algorithm.ask()
        members.set("F", fitness(members.get("X"))[:, None])
        algorithm.tell(infills=members)
        yield algorithm.pop.get("X")
