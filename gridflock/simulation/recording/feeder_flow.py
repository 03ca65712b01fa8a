"""One case's day on the feeder, by the full power flow of the homes' grid powers."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gridflock.agents.planning.plan import Plan
from gridflock.coordinator.limits.feeder import FeederLimits
from gridflock.series.time_grid import Array

_BUS_STEPS_AT_ONCE = 200_000
"""Bounds the memory that the voltages of all buses take."""


class CaseFlow:
    """Arrays have a row for each of the case's own steps, which is NaN if it did not converge.

    `plans` are in the order of the feeder's `homes`.
    """

    def __init__(self, feeder: FeederLimits, plans: Sequence[Plan]) -> None:
        self._flow, self._settings, self.grid = feeder.flow, feeder.settings, plans[0].grid
        self.grid_kw = np.array([plan.grid_kw for plan in plans]).T
        self.spilled_kwh = (
            np.array([plan.powers_kw["pv"].sum() for plan in plans]) * self.grid.hours
        )
        self.pv_kwh = np.array([plan.given_kw["pv"].sum() for plan in plans]) * self.grid.hours
        self._terminal_volts, loading, self.converged = self._flow.solve(self.grid_kw)
        self.loading: Array = np.abs(loading)

    @cached_property
    def volts(self) -> Array:
        """A column for each home: of its phases, the one nearest to a limit or furthest past it."""
        middle = (self._settings.min_volts + self._settings.max_volts) / 2
        return self._flow.home_volts(self._terminal_volts, middle)

    @cached_property
    def max_volts(self) -> Array:
        """A column for each home: the highest of its phases."""
        return np.maximum.reduceat(self._terminal_volts, self._first_terminals, axis=1)

    @cached_property
    def min_volts(self) -> Array:
        return np.minimum.reduceat(self._terminal_volts, self._first_terminals, axis=1)

    def bus_extremes(self) -> tuple[Array, Array]:
        """Each bus's lowest and highest voltage of the day, on any phase."""
        buses = len(self._flow.feeder.buses)
        # Data is often coarser than the control steps, so many steps are the same.
        solved_kw = np.unique(self.grid_kw[self.converged].round(6), axis=0)
        low, high = np.full((2, buses), np.nan)
        size = max(1, _BUS_STEPS_AT_ONCE // buses)
        for first in range(0, len(solved_kw), size):
            volts = self._flow.bus_volts(solved_kw[first : first + size])
            low = np.fmin(low, np.fmin.reduce(np.fmin.reduce(volts), axis=1))
            high = np.fmax(high, np.fmax.reduce(np.fmax.reduce(volts), axis=1))
        return low, high

    @property
    def _first_terminals(self) -> NDArray[np.intp]:
        return np.unique(self._flow.terminal_homes, return_index=True)[1]
