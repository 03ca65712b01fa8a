"""Sharing one path of stored energy among batteries, so that they wear least.

Section 3.1.1 and appendix A of Correa-Florez et al. (2018), "Stochastic operation of home energy
management systems including battery cycling".
"""

from math import inf
from typing import NamedTuple

import numpy as np
import rainflow

from gridflock.series.time_grid import Array
from gridflock.simulation.reference.fleet import Fleet


class Split(NamedTuple):
    stored_kwh: Array
    wear_cost: Array
    """Of all the batteries: a row for the start, and one after each iteration."""
    gap: Array
    """The largest distance of a multiplier from the mean, in money per kWh; rows as above."""


def random_split(fleet: Fleet, stored_kwh: Array, seed: int = 0) -> Array:
    """Other paths within the batteries' limits that have the same total."""
    paths = np.random.default_rng(seed).uniform(fleet.least_kwh, fleet.most_kwh, stored_kwh.shape)
    return _repair(fleet, paths, stored_kwh.sum(axis=-2, keepdims=True))


def disaggregate(
    fleet: Fleet, stored_kwh: Array, *, tolerance: float = 1e-3, iterations: int = 100
) -> Split:
    """Move energy between the batteries until one more kWh would wear each of them alike.

    `stored_kwh` is any split to start from. Axes before the battery's are separate cases.
    """
    total_kwh = stored_kwh.sum(axis=-2, keepdims=True)
    step = np.full(total_kwh[..., :1].shape, _first_step(fleet))
    cost, slope = _wear(fleet, stored_kwh)
    costs, gaps = [], []
    for iteration in range(iterations + 1):
        deviation = slope.mean(axis=-2, keepdims=True) - slope
        moved_kwh = _repair(fleet, stored_kwh + step * deviation, total_kwh)
        gap = np.abs((moved_kwh - stored_kwh) / step).max(axis=(-2, -1))
        costs.append(cost)
        gaps.append(gap)
        if iteration == iterations or not (going := gap > tolerance).any():
            break
        stored_kwh, cost = stored_kwh.copy(), np.array(cost)
        stored_kwh[going] = moved_kwh[going]
        cost[going], slope[going] = _wear(fleet, moved_kwh[going])
        # Where two turning points tie the cost has a kink, which a fixed step would hop for ever.
        step[cost > costs[-1]] *= 0.8
    return Split(stored_kwh, np.array(costs), np.array(gaps))


def _first_step(fleet: Fleet) -> float:
    """The paper's φ, which it leaves open: short enough for the most curved of the costs."""
    step = min(
        battery.capacity_kwh * wear.cycles / wear.price_per_kwh / wear.exponent**2
        if (wear := battery.wear) and wear.price_per_kwh
        else inf
        for battery in fleet.batteries
    )
    return step if step < inf else 1.0


def _repair(fleet: Fleet, paths_kwh: Array, total_kwh: Array) -> Array:
    """Hold at its limit each battery that passes one, and shift the rest alike to keep the total.

    This solves equation A.1 for every such battery at once, by bisection on the common shift.
    """
    least_kwh, most_kwh = fleet.least_kwh, fleet.most_kwh
    held_kwh = np.clip(paths_kwh, least_kwh, most_kwh)
    if np.abs(held_kwh.sum(axis=-2, keepdims=True) - total_kwh).max() < 1e-9:
        return held_kwh
    low = (least_kwh - paths_kwh).min(axis=-2, keepdims=True)
    high = (most_kwh - paths_kwh).max(axis=-2, keepdims=True)
    for _ in range(45):
        shift = (low + high) / 2
        held_kwh = np.clip(paths_kwh + shift, least_kwh, most_kwh)
        short = held_kwh.sum(axis=-2, keepdims=True) < total_kwh
        low, high = np.where(short, shift, low), np.where(short, high, shift)
    return held_kwh


def _wear(fleet: Fleet, stored_kwh: Array) -> tuple[Array, Array]:
    """The wear cost of each case, and its slope in every state, per kWh."""
    soc = (stored_kwh / fleet.capacity_kwh).reshape(-1, *stored_kwh.shape[-2:]).round(10)
    cost, slope = np.zeros(len(soc)), np.zeros_like(soc)
    counted: dict[tuple[float, bytes], tuple[Array, Array]] = {}
    for row, battery in enumerate(fleet.batteries):
        if wear := battery.wear:
            # Batteries of one chemistry mostly share their paths, which are then counted once.
            key = wear.exponent, soc[:, row].tobytes()
            if key not in counted:
                counted[key] = _full_cycles(soc[:, row], wear.exponent)
            cycles, slopes = counted[key]
            cost += wear.price_per_kwh / wear.cycles * battery.capacity_kwh * cycles
            slope[:, row] = wear.price_per_kwh / wear.cycles * slopes
    return cost.reshape(stored_kwh.shape[:-2]), slope.reshape(stored_kwh.shape)


def _full_cycles(paths: Array, exponent: float) -> tuple[Array, Array]:
    """How many cycles of full depth wear as much as each path, and the slope of that number.

    A cycle depends only on its two turning points, so one count gives every slope. That is the
    limit of the paper's finite difference, which takes a count for each step.
    """
    cycles, slopes = np.zeros(len(paths)), np.zeros_like(paths)
    last = paths.shape[1] - 1
    for row, path in enumerate(paths.tolist()):
        # The last level is repeated because the package finds no cycle in a path of two points.
        for depth, _, count, start, end in rainflow.extract_cycles([*path, path[last]]):
            if depth > 0:
                end = min(end, last)
                cycles[row] += count * depth**exponent
                top, bottom = (start, end) if path[start] > path[end] else (end, start)
                slope = count * exponent * depth ** (exponent - 1)
                slopes[row, top] += slope
                slopes[row, bottom] -= slope
    return cycles, slopes
