"""Solar panels. Their setpoint is the curtailment, which adds to the home's import."""

from collections.abc import Mapping
from math import inf

import numpy as np

from gridflock.agents.devices.declarations import ONLY, Column, State
from gridflock.agents.devices.device import Device, DevicePower, InitialState, PlannedStep
from gridflock.agents.planning.expression import Expression
from gridflock.agents.planning.program import Program
from gridflock.series.time_grid import Array


class Pv(Device):
    """A PV array. Its given power is the PV that is available."""

    curtail: bool = False
    inverter_kw: float = inf
    """The inverter clips any PV above this, whether or not the home may curtail."""
    hybrid: bool = False
    """A battery shares the inverter, and may store what would be clipped. So the home decides how
    much is clipped, between nothing and all that is above `inverter_kw`."""

    def declare_states(self) -> Mapping[str, State]:
        return {ONLY: State(0.0, lowest=0.0, highest=1.0)}

    def declare_columns(self) -> Mapping[str, Column]:
        return {"curtail_kw": Column("Curtailed")}

    def add_to(self, program: Program, start: InitialState) -> DevicePower:
        clipped_kw, max_kw = self._range_kw(start.given_kw)
        if self.curtail or (self.hybrid and max_kw.any()):
            return DevicePower(program.variable(clipped_kw, max_kw), clipped_kw, max_kw)
        if clipped_kw.any():
            program.warnings.append(
                f"PV passes inverter_kw {self.inverter_kw:g} "
                f"{program.grid.describe(clipped_kw > 0)}. The rest is clipped, although curtail "
                "is off."
            )
        return DevicePower(Expression.of(clipped_kw), clipped_kw, clipped_kw)

    def _range_kw(self, pv_kw: Array) -> tuple[Array, Array]:
        clipped_kw = np.maximum(pv_kw - self.inverter_kw, 0)
        max_kw = np.maximum(pv_kw, 0) if self.curtail else clipped_kw
        return np.zeros(len(pv_kw)) if self.hybrid else clipped_kw, max_kw

    def run(
        self, level: float, wanted_kw: Array | None, given_kw: Array, hours: float
    ) -> tuple[Array, Array]:
        if wanted_kw is None:
            power_kw = np.maximum(given_kw - self.inverter_kw, 0)
        else:
            power_kw = wanted_kw.clip(*self._range_kw(given_kw))
        return power_kw, np.full(len(given_kw) + 1, level)

    def limits(self, level: float, given_kw: float, hours: float) -> tuple[float, float]:
        clipped_kw = max(given_kw - self.inverter_kw, 0.0)
        return 0.0 if self.hybrid else clipped_kw, max(
            given_kw, 0.0
        ) if self.curtail else clipped_kw

    def unattended(self, level: float, given_kw: float, hours: float) -> float:
        return max(given_kw - self.inverter_kw, 0.0)

    def reach(
        self, level: float, given_kw: float, hours: float, course: PlannedStep
    ) -> tuple[float, float]:
        return self.limits(level, given_kw, hours)

    def columns(
        self, power_kw: Array, levels: Array, given_kw: Array, hours: float
    ) -> dict[str, Array]:
        return {"curtail_kw": power_kw}
