"""The config tables that give the topic of each reading and setpoint on the home's own broker."""

import json
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from gridflock.config.settings import Number, Settings
from gridflock.readers.payloads import SomeTopics, Topic, as_list

KW_PER_UNIT = {"W": 0.001, "kW": 1.0}


class SensorSettings(Settings):
    """Where one reading arrives: its topic, and its dotted `path` in a JSON payload."""

    topic: SomeTopics
    """Several topics are alternative names for the same value."""
    path: str = ""
    on_change: bool = False
    """The value is published only when it changes, so an old value may still be valid."""


class PowerSensorSettings(SensorSettings):
    """A power reading, with its unit and sign."""

    unit: Literal["W", "kW"] = "W"
    unit_topic: Topic | None = None
    invert: bool = False
    optional: bool = False
    """If it has no value, it counts as zero: an absent phase, or a sleeping inverter."""


class LevelSensorSettings(SensorSettings):
    """A reading of how full a battery or a tank is."""

    unit: Literal["%", "share"] = "%"
    empty: Number | None = None
    full: Number | None = None
    """`empty` and `full` are the readings at each end, for a temperature or an energy."""

    @model_validator(mode="after")
    def _has_a_scale(self) -> Self:
        if self.scale[0] >= self.scale[1]:
            raise ValueError("needs a `full` that is above `empty`.")
        return self

    @property
    def scale(self) -> tuple[float, float]:
        full = 100.0 if self.unit == "%" else 1.0
        return self.empty or 0.0, full if self.full is None else self.full


PowerSensors = Annotated[tuple[PowerSensorSettings, ...], BeforeValidator(as_list)]
"""Sensors whose values are added, such as one for each phase."""


class SetpointSettings(Settings):
    """Where one setpoint is published, and how its payload is written."""

    topic: Topic
    release: str
    """The payload that hands the device back to its own control."""
    path: str = ""
    unit: Literal["W", "kW"] = "W"
    invert: bool = False
    modes: dict[str, str] | None = None
    """For a device that takes no number: the payload of each of its modes."""

    def payload(self, power_kw: float) -> str:
        signed_kw = -power_kw if self.invert else power_kw
        watts = round(1000 * signed_kw)
        value: Any = watts if self.unit == "W" else watts / 1000
        for key in reversed(self.path.split(".") if self.path else ()):
            value = {key: value}
        return json.dumps(value)


def _with_modes(*modes: str) -> AfterValidator:
    def check(setpoint: SetpointSettings) -> SetpointSettings:
        if setpoint.modes is not None and (not modes or setpoint.modes.keys() != set(modes)):
            raise ValueError(
                f"has other modes than {', '.join(modes)}. Give each of those a payload."
                if modes
                else "takes a number. Remove its modes."
            )
        return setpoint

    return AfterValidator(check)


class ReadingTopics(Settings):
    """The `[device.readings]` table."""

    grid: PowerSensors = ()
    pv: PowerSensors = ()
    battery: PowerSensors = ()
    soc: LevelSensorSettings | None = None


class SetpointTopics(Settings):
    """The `[device.setpoints]` table."""

    battery: Annotated[SetpointSettings, _with_modes("charge", "hold", "normal")] | None = None
    grid: Annotated[SetpointSettings, _with_modes()] | None = None
    """For a battery that regulates the grid power itself."""
    pv_limit: Annotated[SetpointSettings, _with_modes()] | None = None

    @model_validator(mode="after")
    def _has_one_way_to_the_battery(self) -> Self:
        if self.battery and self.grid:
            raise ValueError("has both battery and grid, which would fight. Keep one.")
        return self


class HeaterTopics(Settings):
    """One `[[device.water_heaters]]` table."""

    power: PowerSensors
    level: LevelSensorSettings
    setpoint: Annotated[SetpointSettings, _with_modes("on", "off")] | None = None
