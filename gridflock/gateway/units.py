"""The units in which a reading may come, for each unit that a device declares."""

from gridflock.agents.devices.declarations import Input, State

SHARE = "share"
UNITS: dict[str, dict[str, tuple[float, float]]] = {
    "kW": {"W": (0.001, 0.0), "kW": (1.0, 0.0)},
    "kWh": {"kWh": (1.0, 0.0), "Wh": (0.001, 0.0)},
    "°C": {"°C": (1.0, 0.0), "°F": (5 / 9, -160 / 9)},
}
"""The factor and the offset that convert each. The first is the default."""
_OF_KIND = {"temperature": "°C", "irradiance": "W/m²", "price": "money"}


def unit_of(declared: State | Input) -> str:
    return declared.unit if isinstance(declared, State) else _OF_KIND.get(declared.kind, "kW")


def converted(value: float, unit: str, wanted: str) -> float:
    factor, offset = UNITS[wanted][unit]
    return value * factor + offset
