"""Heat pumps in cvxpy: a row for each house, and a column for each step."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from gridflock.agents.devices.heat_pump import HeatPump
from gridflock.agents.planning.problem import GivenPowers, Problem
from gridflock.series.time_grid import Array

_ROOM_K = 1e-5
"""Leaves the solver an interior where the pump must run at full power, or not at all."""


def cop(pump: HeatPump, outdoor_c: Array) -> Array:
    """The pump's own, or the air-source curve of When2Heat (Ruhnau et al., 2019)."""
    if pump.cop is not None:
        return np.full(len(outdoor_c), pump.cop)
    lift_k = np.clip(pump.flow_c - outdoor_c, 15, 100)
    return 0.85 * np.polyval([0.000464, -0.0941, 6.08], lift_k)


class HeatedHouse:
    """One house's weather in one scenario, and the temperatures allowed after each step.

    They are the comfort band, widened where the pump is too small or the weather too warm.
    """

    key = "heat_pump.indoor_c"

    def __init__(self, problem: Problem, given: GivenPowers, pump: HeatPump) -> None:
        resistance = given["heat_pump.resistance_k_per_kw"]
        time_constant = resistance * given["heat_pump.capacity_kwh_per_k"]
        self.max_kw, self.start_c = pump.power_kw, problem.levels[self.key]
        self.outdoor_c = given["heat_pump.outdoor_c"]
        self.k_per_kw = resistance * cop(pump, self.outdoor_c)
        self.settled = -np.expm1(-problem.grid.hours / time_constant)

        low_c, high_c = pump.comfort_c
        wanted_c = np.full(problem.grid.steps, low_c)
        wanted_c[-1] = max((problem.end_levels or {}).get(self.key, (low_c + high_c) / 2), low_c)
        self.min_c = np.minimum(wanted_c, self._thermostat_c(high_c) - _ROOM_K)
        self.max_c = np.maximum(high_c, self._thermostat_c(low_c) + _ROOM_K)

    def _thermostat_c(self, setpoint_c: float) -> Array:
        path_c, indoor_c = [], self.start_c
        for outdoor_c, k_per_kw, settled in zip(
            self.outdoor_c, self.k_per_kw, self.settled, strict=True
        ):
            unheated_c = indoor_c + settled * (outdoor_c - indoor_c)
            indoor_c = np.clip(
                setpoint_c, unheated_c, unheated_c + settled * k_per_kw * self.max_kw
            )
            path_c.append(indoor_c)
        return np.array(path_c)


class HeatPumpModel:
    """`C dT/dt = COP * P - (T - outdoor) / R`, solved exactly over each step.

    In a step the rooms cover the share `settled` of their way to `outdoor + R * COP * P`.
    """

    def __init__(self, houses: Sequence[HeatedHouse]) -> None:
        outdoor_c, k_per_kw, settled, min_c, max_c = np.stack(
            [(h.outdoor_c, h.k_per_kw, h.settled, h.min_c, h.max_c) for h in houses], axis=1
        )
        self.max_kw = np.array([[house.max_kw] for house in houses]) * np.ones_like(min_c)
        self.power = cp.multiply(self.max_kw, cp.Variable(min_c.shape, bounds=[0, 1]))
        self.indoor = min_c + cp.multiply(max_c - min_c, cp.Variable(min_c.shape, bounds=[0, 1]))
        before = cp.hstack([np.array([[house.start_c] for house in houses]), self.indoor])[:, :-1]
        steady = outdoor_c + cp.multiply(k_per_kw, self.power)
        self.constraints: list[cp.Constraint] = [
            self.indoor == before + cp.multiply(settled, steady - before)
        ]
