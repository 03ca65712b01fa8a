"""The config tables that say where each reading comes from, and where each setpoint goes."""

import json
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Tag, model_validator

from gridflock.config.settings import Number, Settings
from gridflock.gateway.homeassistant_settings import (
    STEP_KEYS,
    ActionSetpointSettings,
    EntityId,
    WriteSeconds,
)
from gridflock.readers.payloads import SomeTopics, Topic, as_list

KW_PER_UNIT = {"W": 0.001, "kW": 1.0}


class SensorSettings(Settings):
    """Where one reading arrives: its topic and its dotted `path` in JSON, or its entity."""

    topic: SomeTopics = ()
    """Several topics are alternative names for the same value."""
    entity: EntityId | None = None
    path: str = ""
    unit_topic: Topic | None = None
    on_change: bool = False
    """The value is published only when it changes, so an old value may still be valid."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if bool(self.topic) == bool(self.entity):
            raise ValueError("needs either a topic or an entity.")
        return self

    @property
    def sources(self) -> tuple[str, ...]:
        return (self.entity,) if self.entity else self.topic


class PowerSensorSettings(SensorSettings):
    """A power reading, with its unit and sign."""

    unit: Literal["W", "kW"] = "W"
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
    min_write_seconds: WriteSeconds = 0.0
    resume_seconds: WriteSeconds = 0.0
    """Once a setpoint has lapsed, the next one waits until this long after the last."""

    def payload(self, power_kw: float) -> str:
        signed_kw = -power_kw if self.invert else power_kw
        watts = round(1000 * signed_kw)
        value: Any = watts if self.unit == "W" else watts / 1000
        for key in reversed(self.path.split(".") if self.path else ()):
            value = {key: value}
        return json.dumps(value)


def uses_actions(table: Any) -> bool:
    if not isinstance(table, dict):
        return isinstance(table, ActionSetpointSettings)
    has_steps = isinstance(table.get("release"), dict | list) or table.keys() & set(STEP_KEYS)
    return "topic" not in table and bool(has_steps)


AnySetpoint = Annotated[
    Annotated[SetpointSettings, Tag("<topic>")]
    | Annotated[ActionSetpointSettings, Tag("<actions>")],
    Discriminator(lambda table: "<actions>" if uses_actions(table) else "<topic>"),
]


def _with_modes(*modes: str) -> AfterValidator:
    def check(setpoint: AnySetpoint) -> AnySetpoint:
        is_split = isinstance(setpoint, ActionSetpointSettings) and setpoint.discharge
        if is_split and "hold" not in modes:
            raise ValueError("takes one power. Give it `write` in place of charge and discharge.")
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

    battery: Annotated[AnySetpoint, _with_modes("charge", "hold", "normal")] | None = None
    grid: Annotated[AnySetpoint, _with_modes()] | None = None
    """For a battery that regulates the grid power itself."""
    pv_limit: Annotated[AnySetpoint, _with_modes()] | None = None

    @model_validator(mode="after")
    def _has_one_way_to_the_battery(self) -> Self:
        if self.battery and self.grid:
            raise ValueError("has both battery and grid, which would fight. Keep one.")
        return self


class HeaterTopics(Settings):
    """One `[[device.water_heaters]]` table."""

    power: PowerSensors
    level: LevelSensorSettings
    setpoint: Annotated[AnySetpoint, _with_modes("on", "off")] | None = None
