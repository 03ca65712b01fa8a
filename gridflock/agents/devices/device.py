"""What every device must say about itself.

A device has one setpoint, its `power`: the kW that it adds to the home's import. It may have a
`level` (how full it is, as a share) and be `given` a power that it cannot choose, such as the sun.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from gridflock.agents.planning.expression import Expression
from gridflock.agents.planning.program import Program
from gridflock.config.settings import Settings
from gridflock.series.quantity import Quantity
from gridflock.series.time_grid import Array

KINDS: dict[str, type["Device"]] = {}
"""The devices that `[[homes.devices]]` can name."""


@dataclass(frozen=True)
class InitialState:
    """A device at the start of a plan."""

    name: str
    level: float
    power_kw: float | None
    given_kw: Array


@dataclass(frozen=True)
class Flow:
    """A device's part in a program."""

    power_kw: Expression
    least_kw: Array | float
    most_kw: Array | float
    wear_cost: Expression | None = None


class PlannedStep(NamedTuple):
    """Where the plan wants a device in one control step. Levels are shares."""

    power_kw: float
    level: float
    """Planned for the end of the step."""
    drift: float
    """How far above the planned level the device is now."""
    handover: float
    """How far above today's last planned level tomorrow's plan starts, once there is one."""
    band: float
    steps_left: int


class Device(Settings):
    kind: ClassVar[str | None] = None
    """Set this to offer the device under `[[homes.devices]]`."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.kind:
            KINDS[cls.kind] = cls

    @property
    def first_level(self) -> float:
        return 0.0

    @property
    def schedule(self) -> Quantity | None:
        """What an added device is `given`, in kW. It is taken to be known a day ahead."""
        return None

    @property
    def level_range(self) -> tuple[float, float]:
        """The levels that real time keeps to."""
        return 0.0, 1.0

    @abstractmethod
    def add_to(self, program: Program, start: InitialState) -> Flow:
        """Add the device's variables and rules to a plan."""

    @abstractmethod
    def limits(self, level: float, given_kw: float, hours: float) -> tuple[float, float]:
        """The least and the most power that is physically possible for a step."""

    def reach(
        self, level: float, given_kw: float, hours: float, course: PlannedStep
    ) -> tuple[float, float]:
        """The power that real time may ask for. It is cut to `limits` afterwards."""
        return course.power_kw, course.power_kw

    def needs(self, level: float, given_kw: float, hours: float) -> float:
        """The least power that serves the household in this step."""
        return self.limits(level, given_kw, hours)[0]

    def unattended(self, level: float, given_kw: float, hours: float) -> float:
        """The power while the agent is dead."""
        return max(self.needs(level, given_kw, hours), 0.0)

    def uncontrolled(self, level: float, given_kw: float, hours: float) -> float:
        """The power in a home that never had an agent."""
        return self.unattended(level, given_kw, hours)

    def advance(self, level: float, power_kw: float, given_kw: float, hours: float) -> float:
        """The level after a step."""
        return level

    def run(
        self, level: float, wanted_kw: Array | None, given_kw: Array, hours: float
    ) -> tuple[Array, Array]:
        """The powers that result when `wanted_kw` is asked, or nothing, and the path of levels."""
        wanted = [None] * len(given_kw) if wanted_kw is None else wanted_kw.tolist()
        powers, levels = [], [level]
        for power, given in zip(wanted, given_kw.tolist(), strict=True):
            if power is None:
                power = self.uncontrolled(level, given, hours)
            else:
                power = clip(power, *self.limits(level, given, hours))
            level = self.advance(level, power, given, hours)
            powers.append(power)
            levels.append(level)
        return np.array(powers), np.array(levels)

    def wear_cost(self, levels: Array) -> float:
        """The cost of a path of levels that includes the one before the first step."""
        return 0.0

    @abstractmethod
    def columns(
        self, power_kw: Array, levels: Array, given_kw: Array, hours: float
    ) -> dict[str, Array]:
        """The device's columns in the result tables. Devices that share a column add up."""


def clip(value: float, low: float, high: float) -> float:
    """As numpy's, and thirty times faster on one number."""
    return low if value < low else high if value > high else value
