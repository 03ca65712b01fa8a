"""Cars in cvxpy: a row for each car, and a column for each step.

`min_kw` is left out. A charger can run at `min_kw` for a part of a plan step, and where it cannot,
the result is a bound.
"""

from collections.abc import Mapping, Sequence

import cvxpy as cp
import numpy as np

from gridflock.agents.planning.problem import GivenPowers, Problem
from gridflock.series.sessions import SessionSteps
from gridflock.series.time_grid import Array


class Car:
    """One car's sessions in one scenario, and the energy that it may still need after each step."""

    def __init__(self, problem: Problem, given: GivenPowers, number: int) -> None:
        name, self._hours = f"evs[{number}]", problem.grid.hours
        self.key = f"{name}.needed_kwh"
        self._sessions = SessionSteps(*(given[f"{name}.{key}"] for key in SessionSteps._fields))
        self.max_kw = problem.home.evs[number].power_kw * np.minimum(self._sessions.plugged, 1)
        self.start_kwh = problem.levels[self.key]
        least_kwh, unserved_kwh = self._charged(np.ones(problem.grid.steps))
        self.arriving_kwh = self._sessions.arriving_kwh - unserved_kwh
        self.max_kwh = np.maximum(self._sessions.later_kwh, least_kwh)
        end_kwh = max(self._end_kwh(problem.end_levels or {}), least_kwh[-1])
        self.max_kwh[-1] = min(self.max_kwh[-1], end_kwh)

    def _end_kwh(self, end_levels: Mapping[str, float]) -> float:
        """By default, a session that runs past midnight is charged at one power throughout."""
        if self.key in end_levels:
            return end_levels[self.key]
        plugged_hours = self._sessions.plugged * self._hours
        stay_hours = np.maximum(plugged_hours + self._sessions.hours_left, 1e-9)
        return float(self._charged(plugged_hours / stay_hours)[0][-1])

    def _charged(self, shares: Array) -> tuple[Array, Array]:
        """What the car still needs, and what it leaves without, if each step gives it a share."""
        sessions, needed = self._sessions, self.start_kwh
        needed_kwh, unserved_kwh = np.zeros((2, len(shares)))
        for step, later_kwh in enumerate(sessions.later_kwh):
            needed += sessions.arriving_kwh[step]
            wanted_kwh = max(shares[step] * needed, needed - later_kwh)
            needed -= min(wanted_kwh, self.max_kw[step] * self._hours)
            if sessions.departures[step] or not sessions.hours_left[step]:
                unserved_kwh[step] = max(needed - later_kwh, 0)
            needed_kwh[step] = needed = needed - unserved_kwh[step]
        return needed_kwh, unserved_kwh


class CarModel:
    """Each car gets all that its time allows: `needed' = needed + arriving - power * dt`."""

    def __init__(self, cars: Sequence[Car], hours: float) -> None:
        self.max_kw = np.array([car.max_kw for car in cars])
        max_kwh = np.array([car.max_kwh for car in cars])
        # Scaled variables keep their interior in the steps where a car is away.
        self.power = cp.multiply(self.max_kw, cp.Variable(max_kwh.shape, bounds=[0, 1]))
        self.needed = cp.multiply(max_kwh, cp.Variable(max_kwh.shape, bounds=[0, 1]))
        before = cp.hstack([np.array([[car.start_kwh] for car in cars]), self.needed])[:, :-1]
        arriving_kwh = np.array([car.arriving_kwh for car in cars])
        self.constraints: list[cp.Constraint] = [
            self.needed == before + arriving_kwh - self.power * hours
        ]
