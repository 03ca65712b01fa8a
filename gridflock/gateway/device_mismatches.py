"""The conflicts between a home's devices and their tables under `[device]`."""

import json
from collections.abc import Iterator

from gridflock.agents.devices.declarations import Input, State
from gridflock.agents.devices.heat_pump import HeatPump
from gridflock.agents.devices.installed import InstalledDevice
from gridflock.agents.settings import HomeSettings
from gridflock.config.explain import suggestion
from gridflock.gateway.device_presets import TABLE_KEYS, listed
from gridflock.gateway.device_settings import DeviceSettings
from gridflock.gateway.device_tables import ChargerTable, DeviceTable
from gridflock.gateway.device_topics import AnySetpoint, SetpointSettings, ValueSensorSettings
from gridflock.gateway.homeassistant_settings import POWER
from gridflock.gateway.units import SHARE, UNITS, converted, unit_of

_RATING_ERROR = 0.15


def missing_readings(home: HomeSettings, device: DeviceSettings) -> Iterator[str]:
    readings = device.readings
    source = "entity" if device.preset == "homeassistant" else "topic"
    for key in ("grid", "battery", "soc") if home.battery else ("grid",):
        if not getattr(readings, key):
            yield f"device.readings.{key} is missing. Give its {source}."
    if readings.grid and all(part.optional for part in readings.grid):
        yield (
            "device.readings.grid shows whether the system is alive, so it cannot be "
            "optional. Raise stale_seconds if it is slow."
        )
    if not home.battery and (readings.battery or readings.soc):
        yield "device.readings has a battery, but home.battery is missing. Add it."


def table_problems(home: HomeSettings, device: DeviceSettings) -> Iterator[str]:
    tables = device.tables
    for key in TABLE_KEYS:
        count = len(listed(getattr(device, key)))
        if key == "further_batteries":
            if count != (further := len(list(home.batteries)[1:])):
                yield (
                    f"home.battery has {further} after the first, and device.{key} has "
                    f"{count}. Give each of those a table there, in the same order."
                )
        elif count != (at_home := len(listed(getattr(home, key)))):
            yield (
                f"home has {at_home} {key} and device has {count}. "
                "Give each a table in both, in the same order."
            )
    for name, each in home.installed.items():
        if name in tables:
            yield from reading_problems(each, tables[name])
            yield from setpoint_problems(each, tables[name])


def missing_setpoints(home: HomeSettings, device: DeviceSettings) -> Iterator[str]:
    setpoints = device.setpoints
    remedy = "Add it, or set control = false."
    if home.battery and not (setpoints.battery or setpoints.grid):
        yield f"device.setpoints.battery is missing. {remedy}"
    if home.curtail and not setpoints.pv_limit:
        yield "device.setpoints.pv_limit is missing. Add it, or set home.curtail = false."
    for name, table in device.flexible_tables(home).items():
        if name != "battery" and not table.setpoint:
            yield f"{table_key(name)}.setpoint is missing. {remedy}"


def table_key(name: str) -> str:
    """The config key of a device's table."""
    if name.startswith("battery["):
        return f"device.further_batteries[{int(name[8:-1]) - 1}]"
    return f"device.{name}"


def declared_readings(each: InstalledDevice) -> dict[str, tuple[str, State | Input]]:
    """By its key in the device's table: what each reading measures, and the key of that."""
    pairs: list[tuple[str, State | Input]] = [*each.states.items(), *each.inputs.items()]
    return {what.reading: (key, what) for key, what in pairs if what.reading}


def reading_problems(each: InstalledDevice, table: DeviceTable) -> Iterator[str]:
    prefix, declared = table_key(each.name), declared_readings(each)
    for key, sensor in table.readings.items():
        if key in (table.model_extra or ()) and key not in declared:
            known = ["power", "setpoint", *declared]
            hint = suggestion(key, known) or f" Its keys are {', '.join(known)}."
            yield f"{prefix}.{key} is not a reading of a {each.device.kind}.{hint}"
        elif key in declared and isinstance(sensor, ValueSensorSettings):
            yield from _unit_problems(f"{prefix}.{key}", sensor, unit_of(declared[key][1]))
    for key, (_, what) in declared.items():
        if isinstance(what, Input) and what.source is None and key not in table.readings:
            yield f"{prefix}.{key} is missing. Give its topic or entity."


def _unit_problems(key: str, sensor: ValueSensorSettings, unit: str) -> Iterator[str]:
    accepted = ("%", SHARE) if unit == SHARE else tuple(UNITS.get(unit, [unit]))
    if sensor.unit not in (None, *accepted):
        yield f'{key}.unit is "{sensor.unit}", but it must be {" or ".join(accepted)}.'
    if unit != SHARE and (sensor.empty, sensor.full) != (None, None):
        yield f"{key} is in {unit}, so it has no use for empty and full. Remove them."
    if unit == SHARE and sensor.full is not None and sensor.full <= (sensor.empty or 0.0):
        yield f"{key} needs a `full` that is above `empty`."


def setpoint_problems(each: InstalledDevice, table: DeviceTable) -> Iterator[str]:
    """A release must not leave a car uncharged or a house cold."""
    prefix, device = table_key(each.name), each.device
    if isinstance(table, ChargerTable) and each.sessions:
        yield from _rating_problems(each.name, table, each.sessions.power_kw)
        for key, setpoint in ("setpoint", table.setpoint), ("switch", table.switch):
            if setpoint and _release_stops(setpoint):
                yield (
                    f"{prefix}.{key}.release stops the charging, so a dead agent would leave the "
                    "car uncharged. Give it what lets the charger run."
                )
    if isinstance(device, HeatPump) and table.setpoint:
        celsius = _released_celsius(table.setpoint)
        if _release_stops(table.setpoint) or (celsius or 99) < device.comfort_c[0] - 0.1:
            yield (
                f"{prefix}.setpoint.release leaves the rooms below comfort_c, so a dead agent "
                "would leave the house cold. Give it what lets the thermostat hold them."
            )


def _rating_problems(name: str, table: ChargerTable, power_kw: float) -> Iterator[str]:
    if table.takes_current and table.max_amps:
        rated_kw = table.max_amps * table.kw_per_amp
        if abs(rated_kw - power_kw) > _RATING_ERROR * power_kw:
            yield (
                f"device.{name} has max_amps {table.max_amps:g} and phases {table.phases}, which "
                f"give {rated_kw:.1f} kW, but home.{name}.power_kw is {power_kw:g}. Change one."
            )


def _release_stops(setpoint: AnySetpoint) -> bool:
    if isinstance(setpoint, SetpointSettings) and setpoint.modes:
        return setpoint.release == setpoint.modes["off"]
    if not isinstance(setpoint, SetpointSettings) and setpoint.modes:
        return setpoint.release == setpoint.off
    return _released_number(setpoint) == 0


def _released_celsius(setpoint: AnySetpoint) -> float | None:
    number = _released_number(setpoint)
    if number is None or setpoint.unit not in UNITS["°C"]:
        return None
    return converted(number, setpoint.unit, "°C")


def _released_number(setpoint: AnySetpoint) -> float | None:
    """The number that a release writes, if it writes one as control does and nothing else."""
    if isinstance(setpoint, SetpointSettings):
        try:
            value = json.loads(setpoint.release)
            for key in setpoint.path.split(".") if setpoint.path else ():
                value = value[key] if len(value) == 1 else None
        except (ValueError, KeyError, TypeError):
            return None
    else:
        written = [step[0] for step in setpoint.write if step[1] == POWER]
        value = setpoint.release[0][1] if [s[0] for s in setpoint.release] == written else None
    return value if isinstance(value, int | float) else None
