"""The config tables of the devices that have one each, like `[[device.evs]]`."""

from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, model_validator

from gridflock.config.settings import NonNegative, Positive, Settings
from gridflock.gateway.device_topics import (
    BATTERY_MODES,
    AnySetpoint,
    EnergySensorSettings,
    EventSensorSettings,
    LevelSensorSettings,
    PluggedSensorSettings,
    PowerSensors,
    SensorSettings,
    TemperatureSensorSettings,
    ValueSensorSettings,
    accepting,
)

_ON_OFF = "on", "off"


class DeviceTable(Settings):
    """One device's power, its setpoint, and its other readings under the keys that it declares."""

    power: PowerSensors
    setpoint: Annotated[AnySetpoint, accepting(*_ON_OFF)] | None = None

    @property
    def readings(self) -> dict[str, SensorSettings]:
        return {key: value for key, value in self if isinstance(value, SensorSettings)}


class BatteryTable(DeviceTable):
    """One `[[device.further_batteries]]` table."""

    soc: LevelSensorSettings
    setpoint: Annotated[AnySetpoint, accepting(*BATTERY_MODES)] | None = None


class HeaterTable(DeviceTable):
    """One `[[device.water_heaters]]` table."""

    level: LevelSensorSettings


class HeatPumpTable(DeviceTable):
    """The `[device.heat_pump]` table."""

    indoor: TemperatureSensorSettings
    outdoor: TemperatureSensorSettings | None = None
    setpoint: Annotated[AnySetpoint, accepting(*_ON_OFF, units=("°C", "°F"))] | None = None
    min_switch_minutes: Annotated[NonNegative, Field(le=60)] = 10.0


class AddedDeviceTable(DeviceTable):
    """One `[[device.devices]]` table. Any further key is a reading."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, ValueSensorSettings]


class ChargerTable(DeviceTable):
    """One `[[device.evs]]` table."""

    plugged: PluggedSensorSettings
    needed: EnergySensorSettings | None = None
    departure: EventSensorSettings | None = None
    margin_minutes: Annotated[NonNegative, Field(le=720)] = 30.0
    setpoint: Annotated[AnySetpoint, accepting(*_ON_OFF, units=("A",))] | None = None
    switch: Annotated[AnySetpoint, accepting(*_ON_OFF)] | None = None
    """Pauses a charger whose `setpoint` cannot be zero."""
    loadpoint: Annotated[int, Field(strict=True, ge=1)] | None = None
    """evcc's number for it. The preset has turned that into the topics."""
    phases: Annotated[int, Field(strict=True, ge=1, le=3)] | None = None
    volts: Annotated[Positive, Field(ge=100, le=280)] = 230.0
    min_amps: Positive = 6.0
    max_amps: Annotated[Positive, Field(le=80)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _loadpoint_has_its_limits(cls, table: Any) -> Any:
        if isinstance(table, dict) and "loadpoint" in table and "max_amps" not in table:
            raise ValueError(
                "has a loadpoint, so it needs max_amps and phases. evcc is left at max_amps, so "
                "give the maximum current that is set in evcc now."
            )
        return table

    @model_validator(mode="after")
    def _check_consistent(self) -> Self:
        if self.takes_current and None in (self.phases, self.max_amps):
            raise ValueError("has a setpoint in A, so it needs phases and max_amps.")
        if self.max_amps and self.min_amps > self.max_amps:
            raise ValueError(f"has min_amps {self.min_amps:g} above max_amps {self.max_amps:g}.")
        if self.switch and not self.switch.modes:
            raise ValueError("has a switch that takes a number. Give it on and off.")
        if self.switch and (self.setpoint is None or self.setpoint.modes):
            raise ValueError(
                "has a switch, which goes with a setpoint in W or A. For a charger that takes "
                "only on and off, call it setpoint."
            )
        return self

    @property
    def takes_current(self) -> bool:
        return self.setpoint is not None and self.setpoint.unit == "A"

    @property
    def kw_per_amp(self) -> float:
        return (self.phases or 1) * self.volts / 1000

    def least_kw(self, power_kw: float) -> float:
        """The least power at which a charger of `power_kw` can be told to run."""
        if self.takes_current:
            return min(self.min_amps * self.kw_per_amp, power_kw)
        return power_kw if self.setpoint and self.setpoint.modes else 0.0
