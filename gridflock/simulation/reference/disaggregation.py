"""Splitting a total path of stored energy among batteries, with the least wear.

Section 3.1.1 and appendix A of Correa-Florez et al. (2018), "Stochastic operation of home energy
management systems including battery cycling".
"""

from math import inf
from typing import NamedTuple

import numpy as np
import rainflow

from gridflock.series.time_grid import Array
from gridflock.simulation.reference.fleet import Fleet


class Disaggregation(NamedTuple):
    """The result of `disaggregate`.

    Attributes
    ----------
    stored_kwh : numpy.ndarray
        Each battery's stored energy in kWh, shaped like the split that it started from.
    wear_cost : numpy.ndarray
        The wear of all batteries in money, with the axes (iteration, ...cases). Row 0 is the start.
    gap : numpy.ndarray
        The largest distance of a battery's multiplier from the mean, in money per kWh. It is shaped
        like `wear_cost`.
    """

    stored_kwh: Array
    wear_cost: Array
    gap: Array


def random_split(fleet: Fleet, stored_kwh: Array, seed: int = 0) -> Array:
    """Split the same total stored energy at random, within the batteries' limits.

    Parameters
    ----------
    fleet : Fleet
        The batteries.
    stored_kwh : numpy.ndarray
        Any split of the total, in kWh, with the axes (..., battery, step + 1).
    seed : int, default 0
        The random seed.

    Returns
    -------
    numpy.ndarray
        Stored energy in kWh, with the same shape and the same sum over the batteries.
    """
    paths = np.random.default_rng(seed).uniform(fleet.least_kwh, fleet.most_kwh, stored_kwh.shape)
    return _project(fleet, paths, stored_kwh.sum(axis=-2, keepdims=True))


def disaggregate(
    fleet: Fleet, stored_kwh: Array, *, tolerance: float = 1e-3, iterations: int = 100
) -> Disaggregation:
    """Move stored energy between batteries until their marginal wear costs are equal.

    The total in each step stays the same, and each battery stays within its limits of stored
    energy. This is the storage disaggregation algorithm of [1]_.

    Parameters
    ----------
    fleet : Fleet
        The batteries.
    stored_kwh : numpy.ndarray
        Any split to start from, in kWh, with the axes (..., battery, step + 1). Leading axes are
        separate cases.
    tolerance : float, default 0.001
        A case stops once its gap is at most this, in money per kWh.
    iterations : int, default 100
        The maximum number of iterations.

    Returns
    -------
    Disaggregation
        The final `stored_kwh`, and the `wear_cost` and `gap` at the start and after each iteration.
        Where turning points tie, the gap can stay above `tolerance` after the cost has converged.

    References
    ----------
    .. [1] Correa-Florez, Gerossier, Michiorri and Kariniotakis, "Stochastic operation of home
       energy management systems including battery cycling", Applied Energy 225, 2018.
    """
    total_kwh = stored_kwh.sum(axis=-2, keepdims=True)
    step = np.full(total_kwh[..., :1].shape, _initial_step_size(fleet))
    cost, slope = _wear(fleet, stored_kwh)
    costs, gaps = [], []
    for iteration in range(iterations + 1):
        deviation = slope.mean(axis=-2, keepdims=True) - slope
        moved_kwh = _project(fleet, stored_kwh + step * deviation, total_kwh)
        gap = np.abs((moved_kwh - stored_kwh) / step).max(axis=(-2, -1))
        costs.append(cost)
        gaps.append(gap)
        if iteration == iterations or not (unconverged := gap > tolerance).any():
            break
        stored_kwh, cost = stored_kwh.copy(), np.array(cost)
        stored_kwh[unconverged] = moved_kwh[unconverged]
        cost[unconverged], slope[unconverged] = _wear(fleet, moved_kwh[unconverged])
        # Where two turning points tie the cost has a kink, around which a fixed step oscillates.
        step[cost > costs[-1]] *= 0.8
    return Disaggregation(stored_kwh, np.array(costs), np.array(gaps))


def _initial_step_size(fleet: Fleet) -> float:
    """The paper's φ, which it does not specify: small enough for the most curved wear cost."""
    step = min(
        battery.capacity_kwh * wear.cycles / wear.price_per_kwh / wear.exponent**2
        if (wear := battery.wear) and wear.price_per_kwh
        else inf
        for battery in fleet.batteries
    )
    return step if step < inf else 1.0


def _project(fleet: Fleet, paths_kwh: Array, total_kwh: Array) -> Array:
    """Clip each battery to its limits, and shift the others equally to keep the total.

    This solves equation A.1 for all clipped batteries at once, by bisection on the common shift.
    """
    min_kwh, max_kwh = fleet.least_kwh, fleet.most_kwh
    clipped_kwh = np.clip(paths_kwh, min_kwh, max_kwh)
    if np.abs(clipped_kwh.sum(axis=-2, keepdims=True) - total_kwh).max() < 1e-9:
        return clipped_kwh
    low = (min_kwh - paths_kwh).min(axis=-2, keepdims=True)
    high = (max_kwh - paths_kwh).max(axis=-2, keepdims=True)
    for _ in range(45):
        shift = (low + high) / 2
        clipped_kwh = np.clip(paths_kwh + shift, min_kwh, max_kwh)
        short = clipped_kwh.sum(axis=-2, keepdims=True) < total_kwh
        low, high = np.where(short, shift, low), np.where(short, high, shift)
    return clipped_kwh


def _wear(fleet: Fleet, stored_kwh: Array) -> tuple[Array, Array]:
    """The wear cost of each case, and its derivative by each stored energy, per kWh."""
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
    """Each path's equivalent number of full cycles, and its derivative by each level.

    A cycle depends only on its two turning points, so one rainflow count gives every derivative.
    That is the limit of the paper's finite difference, which needs a count for each step.
    """
    cycles, slopes = np.zeros(len(paths)), np.zeros_like(paths)
    last = paths.shape[1] - 1
    for row, path in enumerate(paths.tolist()):
        # The last level is repeated because `rainflow` finds no cycle in a path of two points.
        for depth, _, count, start, end in rainflow.extract_cycles([*path, path[last]]):
            if depth > 0:
                end = min(end, last)
                cycles[row] += count * depth**exponent
                top, bottom = (start, end) if path[start] > path[end] else (end, start)
                slope = count * exponent * depth ** (exponent - 1)
                slopes[row, top] += slope
                slopes[row, bottom] -= slope
    return cycles, slopes
