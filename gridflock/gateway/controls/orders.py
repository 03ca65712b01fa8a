"""What a rule tells one setpoint."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from gridflock.gateway.device_topics import AnySetpoint
from gridflock.gateway.plant import PlantCommand, PlantSample

RUNNING_KW = 0.01
"""A smaller command means off."""


class Order(NamedTuple):
    """A setpoint's payload, and the power that it stands for, if any."""

    payload: str
    power_kw: float | None = None


Orders = Mapping[str, Order]
"""By the setpoint's name. One that has no order is released."""


class DeviceControl(Protocol):
    """The rule of one device."""

    follows_samples: bool
    """Whether its orders may change while the command stays the same."""

    def orders(self, now: float, command: PlantCommand, sample: PlantSample) -> Orders: ...


def power_order(setpoint: AnySetpoint, power_kw: float) -> Order:
    return Order(setpoint.payload(power_kw), power_kw)


def mode_order(setpoint: AnySetpoint, mode: str) -> Order:
    assert setpoint.modes is not None
    return Order(setpoint.modes[mode])
