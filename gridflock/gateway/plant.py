"""The gateway's interface to the plant: the hardware behind the meter, real or simulated."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple, Protocol


class CarReading(NamedTuple):
    """What a charger tells of its car. None is not known."""

    plugged: bool
    needed_kwh: float | None = None
    departure: float | None = None


class PlantSample(NamedTuple):
    """The plant's powers and levels at one instant."""

    grid_kw: float
    load_kw: float
    """The household's load, without the devices."""
    pv_kw: float
    """The available PV power. While `throttled`, it is an estimate."""
    powers_kw: Mapping[str, float]
    levels: Mapping[str, float]
    """Keyed like `HomeSettings.states`. `DeviceStates` adds those that are not measured."""
    throttled: bool = False
    metered_at: float | None = None
    """When the grid power was received, if that was before this instant."""
    written_kw: Mapping[str, float] = MappingProxyType({})
    """The power that each battery was last given, if it takes one."""
    inputs: Mapping[str, float] = MappingProxyType({})
    """Keyed like `HomeSettings.inputs`. `DeviceStates` adds those that are not measured."""
    cars: Mapping[str, CarReading] = MappingProxyType({})


class PlantCommand(NamedTuple):
    """Each device's power and the grid power, for the control step that begins at `step`."""

    step: int
    powers_kw: Mapping[str, float]
    grid_kw: float
    released: frozenset[str] = frozenset()
    """The devices that are left to their own control all the same."""


class Plant(Protocol):
    """The devices that a gateway reads and commands."""

    @property
    def faults(self) -> list[str]:
        """Why the last sample could not be taken, and which device does not follow."""

    @property
    def follows(self) -> bool:
        """False if a device has lately ignored its setpoint."""

    @property
    def reachable(self) -> bool:
        """Whether a command would reach the devices."""

    @property
    def levels(self) -> Mapping[str, float]:
        """The last good levels, to start from after a restart."""

    def sample(self, now: float) -> PlantSample | None: ...

    def apply(self, now: float, command: PlantCommand | None, sample: PlantSample | None) -> None:
        """Follow `command`. None releases every device to its own control.

        `sample` is the latest, with every state and input.
        """
