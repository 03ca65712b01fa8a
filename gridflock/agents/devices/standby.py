"""The power that a home's batteries take for themselves, whether or not they run."""

from collections.abc import Mapping

import numpy as np

from gridflock.agents.devices.declarations import ONLY, Column, State
from gridflock.agents.devices.device import Device, DevicePower, InitialState
from gridflock.agents.planning.expression import Expression
from gridflock.agents.planning.program import Program
from gridflock.series.time_grid import Array


class Standby(Device):
    """A constant load on the AC side, which PV, a battery or the grid supplies like any other."""

    power_kw: float

    def declare_states(self) -> Mapping[str, State]:
        return {ONLY: State(0.0)}

    def declare_columns(self) -> Mapping[str, Column]:
        return {"standby_kw": Column("Battery standby")}

    def add_to(self, program: Program, start: InitialState) -> DevicePower:
        power_kw = np.full(program.grid.steps, self.power_kw)
        return DevicePower(Expression.of(power_kw), power_kw, power_kw)

    def limits(self, level: float, given_kw: float, hours: float) -> tuple[float, float]:
        return self.power_kw, self.power_kw

    def columns(
        self, power_kw: Array, levels: Array, given_kw: Array, hours: float
    ) -> dict[str, Array]:
        return {"standby_kw": power_kw}
