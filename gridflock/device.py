"""Everything that is needed to write a device. docs/devices.md has a whole example.

Subclass `Device`, and give its fields the types `Positive`, `NonNegative`, `Share` or `Quantity`.
Its method `add_to` gets a `Program` and an `InitialState`, and returns a `DevicePower`.

Each name is imported on first use. `gridflock.agents.devices` loads every device file when it is
imported, and those files may import this module.
"""

from typing import TYPE_CHECKING

from gridflock._lazy import lazy_getattr

__all__ = [
    "Column",
    "Device",
    "DevicePower",
    "Expression",
    "InitialState",
    "Input",
    "NonNegative",
    "PlannedStep",
    "Positive",
    "Program",
    "Quantity",
    "Share",
    "SlackPriority",
    "State",
    "clip",
]

if TYPE_CHECKING:
    from gridflock.agents.devices.declarations import Column, Input, State
    from gridflock.agents.devices.device import Device, DevicePower, InitialState, PlannedStep, clip
    from gridflock.agents.planning.expression import Expression
    from gridflock.agents.planning.program import Program, SlackPriority
    from gridflock.config.settings import NonNegative, Positive, Share
    from gridflock.series.quantity import Quantity
else:
    __getattr__ = lazy_getattr(
        __name__,
        {
            "Column": "gridflock.agents.devices.declarations",
            "Input": "gridflock.agents.devices.declarations",
            "State": "gridflock.agents.devices.declarations",
            "Device": "gridflock.agents.devices.device",
            "Expression": "gridflock.agents.planning.expression",
            "SlackPriority": "gridflock.agents.planning.program",
            "DevicePower": "gridflock.agents.devices.device",
            "InitialState": "gridflock.agents.devices.device",
            "NonNegative": "gridflock.config.settings",
            "PlannedStep": "gridflock.agents.devices.device",
            "Positive": "gridflock.config.settings",
            "Program": "gridflock.agents.planning.program",
            "Quantity": "gridflock.series.quantity",
            "Share": "gridflock.config.settings",
            "clip": "gridflock.agents.devices.device",
        },
    )


def __dir__() -> list[str]:
    return __all__
