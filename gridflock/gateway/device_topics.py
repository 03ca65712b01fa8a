"""The config tables that say where each reading comes from, and where each setpoint goes."""

import json
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Tag, model_validator

from gridflock.config.settings import Number, Settings
from gridflock.gateway.homeassistant_settings import (
    STEP_KEYS,
    ActionSetpointSettings,
    EntityId,
    SetpointUnit,
    WriteSeconds,
)
from gridflock.readers.payloads import SomeTopics, Topic, as_list

KW_PER_UNIT = {"W": 0.001, "kW": 1.0}
BATTERY_MODES = "charge", "hold", "normal"


class SensorSettings(Settings):
    """Where one reading arrives: its topic and its dotted `path` in JSON, or its entity."""

    topic: SomeTopics = ()
    """Several topics are alternative names for the same value."""
    entity: EntityId | None = None
    attribute: str | None = None
    """The entity's attribute that holds the value, in place of its state."""
    path: str = ""
    unit_topic: Topic | None = None
    on_change: bool = False
    """The value is published only when it changes, so an old value may still be valid."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if bool(self.topic) == bool(self.entity):
            raise ValueError("needs either a topic or an entity.")
        if self.attribute and not self.entity:
            raise ValueError("has an attribute, which only an entity has. For JSON, use `path`.")
        return self

    @property
    def sources(self) -> tuple[str, ...]:
        if self.entity and self.attribute:
            return (f"{self.entity}.{self.attribute}",)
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


class ValueSensorSettings(SensorSettings):
    """A reading of a state or an input, whose device declares what it is."""

    unit: str | None = None
    empty: Number | None = None
    full: Number | None = None

    def as_level(self) -> LevelSensorSettings:
        keys: dict[str, Any] = dict(self) | {"unit": self.unit or "%"}
        return LevelSensorSettings.model_construct(**keys)


class TemperatureSensorSettings(SensorSettings):
    """A thermometer."""

    unit: Literal["°C", "°F"] | None = None


class EventSensorSettings(SensorSettings):
    """A reading that changes seldom, so that a retained value counts."""

    on_change: bool = True


class EnergySensorSettings(EventSensorSettings):
    """The energy that a car still wants."""

    unit: Literal["kWh", "Wh"] | None = None


class PluggedSensorSettings(EventSensorSettings):
    """Whether a car is plugged in."""

    unplugged: Annotated[tuple[str | int, ...], BeforeValidator(as_list)] = ()
    """For a charger that reports a status: the values that mean no car."""


PowerSensors = Annotated[tuple[PowerSensorSettings, ...], BeforeValidator(as_list)]
"""Sensors whose values are added, such as one for each phase."""


class SetpointSettings(Settings):
    """Where one setpoint is published, and how its payload is written."""

    topic: Topic
    release: str
    """The payload that hands the device back to its own control."""
    path: str = ""
    unit: SetpointUnit = "W"
    invert: bool = False
    retain_release: bool = False
    """For a device that clears a retained setting once it has taken it."""
    modes: dict[str, str] | None = None
    """For a device that takes no number: the payload of each of its modes."""
    min_write_seconds: WriteSeconds = 0.0
    resume_seconds: WriteSeconds = 0.0
    """Once a setpoint has lapsed, the next one waits until this long after the last."""

    def payload(self, power_kw: float) -> str:
        signed_kw = -power_kw if self.invert else power_kw
        watts = round(1000 * signed_kw)
        return self.number_payload(watts if self.unit == "W" else watts / 1000)

    def number_payload(self, number: float) -> str:
        """For a number that is in the setpoint's unit."""
        value: Any = number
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


def accepting(*modes: str, units: tuple[str, ...] = ()) -> AfterValidator:
    """Checks that a setpoint takes a power, one of the other `units`, or these modes."""

    def check(setpoint: AnySetpoint) -> AnySetpoint:
        if setpoint.unit not in (accepted := (*KW_PER_UNIT, *units)):
            raise ValueError(f"is in {setpoint.unit}, but this device takes {', '.join(accepted)}.")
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

    battery: Annotated[AnySetpoint, accepting(*BATTERY_MODES)] | None = None
    grid: Annotated[AnySetpoint, accepting()] | None = None
    """For a battery that regulates the grid power itself."""
    pv_limit: Annotated[AnySetpoint, accepting()] | None = None

    @model_validator(mode="after")
    def _has_one_way_to_the_battery(self) -> Self:
        if self.battery and self.grid:
            raise ValueError("has both battery and grid, which would fight. Keep one.")
        return self
