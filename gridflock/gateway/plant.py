"""The hardware behind the meter, real or simulated, as the gateway meets it."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol


class PlantSample(NamedTuple):
    grid_kw: float
    load_kw: float
    """Without the devices."""
    pv_kw: float
    """As available. While `throttled` that is an estimate."""
    powers_kw: Mapping[str, float]
    levels: Mapping[str, float]
    throttled: bool = False


class PlantCommand(NamedTuple):
    step: int
    powers_kw: Mapping[str, float]
    grid_kw: float


class Plant(Protocol):
    faults: list[str]
    """Why the last sample could not be taken."""

    @property
    def reachable(self) -> bool:
        """Whether an order would get to the devices."""

    @property
    def levels(self) -> Mapping[str, float]:
        """The last good levels, for the next run to start from."""

    def sample(self, now: float) -> PlantSample | None: ...

    def apply(self, command: PlantCommand | None) -> None:
        """None hands every device back to its own control."""
