"""The sensors of one device, as its table names them and its declarations describe them."""

from collections.abc import Mapping
from math import inf

from gridflock.agents.devices.battery import Battery
from gridflock.agents.devices.declarations import Input, State
from gridflock.agents.devices.installed import InstalledDevice
from gridflock.gateway.device_mismatches import declared_readings
from gridflock.gateway.device_settings import DeviceSettings
from gridflock.gateway.device_tables import ChargerTable
from gridflock.gateway.device_topics import (
    LevelSensorSettings,
    PowerSensors,
    SensorSettings,
    ValueSensorSettings,
)
from gridflock.gateway.plant import CarReading
from gridflock.gateway.sensors import LevelSensor, PowerSensor, Sensor, SocSensor, SocTimes
from gridflock.gateway.settings import GatewaySettings
from gridflock.gateway.units import SHARE, UNITS, unit_of
from gridflock.gateway.value_sensors import DepartureSensor, PluggedSensor, ValueSensor

_CHARGING_SECONDS = 24 * 3600
"""A car can take one power for this long."""
_MAX_NEEDED_KWH = 300.0
_BEYOND_RANGE_K = 25.0
"""A temperature this far from its range is in another unit, or of something else."""


def power_sensors(name: str, parts: PowerSensors, device: DeviceSettings) -> list[PowerSensor]:
    return [PowerSensor(name, part, device.stale_seconds, device.max_kw) for part in parts]


class DeviceSensors:
    """`states` and `inputs` are keyed like those of `HomeSettings`."""

    def __init__(
        self,
        settings: GatewaySettings,
        installed: InstalledDevice,
        levels: Mapping[str, float],
        soc_times: SocTimes | None,
    ) -> None:
        """`levels` and `soc_times` are from before the restart."""
        self._installed, self._stale_seconds = installed, settings.device.stale_seconds
        self._levels, self._soc_times = levels, soc_times
        name, table = installed.name, settings.device.tables[installed.name]
        self._has_thermostat = bool(table.setpoint and table.setpoint.unit in UNITS["°C"])
        # The first battery's readings have keys of their own, under `device.readings`.
        self._prefix = "" if name == "battery" else f"{name}."
        self.power = power_sensors(
            f"{name}.power" if self._prefix else name, table.power, settings.device
        )
        self.states: dict[str, Sensor] = {}
        self.inputs: dict[str, Sensor] = {}
        for reading, (key, declared) in declared_readings(installed).items():
            if source := table.readings.get(reading):
                sensors = self.states if isinstance(declared, State) else self.inputs
                sensors[key] = self._sensor(self._prefix + reading, source, declared)
        self._car: dict[str, Sensor] = {}
        if isinstance(table, ChargerTable):
            self._add_charger(table, settings.timezone)
        self.others = [*self.states.values(), *self.inputs.values(), *self._car.values()]

    def _sensor(self, name: str, source: SensorSettings, declared: State | Input) -> Sensor:
        unit, seconds, battery = unit_of(declared), self._stale_seconds, self._installed.device
        if unit == SHARE and isinstance(source, ValueSensorSettings):
            source = source.as_level()
        if isinstance(source, LevelSensorSettings) and isinstance(battery, Battery):
            rated_kw = max(battery.max_charge_kw, battery.max_discharge_kw)
            times = self._soc_times
            if times and self._prefix:
                times = SocTimes(observed_at=times.observed_at)
            level = self._levels.get(self._installed.name)
            return SocSensor(source, seconds, battery.capacity_kwh, rated_kw, level, times, name)
        if isinstance(source, LevelSensorSettings):
            return LevelSensor(name, source, seconds)
        if not (isinstance(declared, State) and unit == "°C"):
            return ValueSensor(name, source, seconds, unit)
        plausible = declared.lowest - _BEYOND_RANGE_K, declared.highest + _BEYOND_RANGE_K
        thermometer = ValueSensor(name, source, seconds, unit, plausible)
        thermometer.must_move = not self._has_thermostat
        return thermometer

    def _add_charger(self, table: ChargerTable, timezone: str) -> None:
        prefix, seconds, sensors = self._prefix, self._stale_seconds, self._car
        sensors["plugged"] = PluggedSensor(f"{prefix}plugged", table.plugged, seconds)
        if table.needed:
            plausible = -_MAX_NEEDED_KWH, _MAX_NEEDED_KWH
            needed = ValueSensor(f"{prefix}needed", table.needed, seconds, "kWh", plausible)
            sensors["needed"], needed.is_required = needed, False
        if table.departure:
            sensors["departure"] = DepartureSensor(
                f"{prefix}departure", table.departure, seconds, timezone
            )
        for sensor in self.power:
            sensor.max_unchanged_seconds = _CHARGING_SECONDS

    def allow_rest(self) -> None:
        """A power may well stay the same while the device's other readings move."""
        changed_at = max((sensor.changed_at for sensor in self.others), default=-inf)
        for sensor in self.power:
            sensor.confirmed_at = changed_at

    def car(self, values: Mapping[Sensor, float]) -> CarReading | None:
        """None if the device is no charger."""
        if not self._car:
            return None
        known = {key: values.get(sensor) for key, sensor in self._car.items()}
        return CarReading(bool(known["plugged"]), known.get("needed"), known.get("departure"))
