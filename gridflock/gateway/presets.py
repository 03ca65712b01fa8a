"""Presets: the topics and signs of known systems, each as a `[device]` table."""

import re
from collections.abc import Callable
from typing import Any

from gridflock.gateway.device_presets import (
    NOT_READINGS,
    TABLE_KEYS,
    Table,
    copied_tables,
    evcc_loadpoint,
    leaf_of,
)
from gridflock.gateway.device_topics import uses_actions

PHASES = "L1", "L2", "L3"
_TEMPERATURES = {"climate": "current_temperature", "weather": "temperature"}
"""The attribute in which an entity of such a domain has its reading."""


def agent_topic(home: str, leaf: str) -> str:
    """One of the agent's own topics on the home's broker."""
    return f"gridflock-home/{home}/{leaf}"


def _evcc(root: str) -> Table:
    def site(*leaves: str) -> Table:
        return {"topic": [f"{root}/site/{leaf}" for leaf in leaves]}

    # evcc's own "normal" would outrank its rule that keeps the battery from charging a car.
    modes = {"charge": "charge", "hold": "hold", "normal": "unknown"}
    return {
        "status_topic": f"{root}/status",
        "readings": {
            "grid": site("grid/power", "gridPower"),
            "pv": site("pvPower") | {"optional": True},
            "battery": site("battery/power", "batteryPower") | {"invert": True},
            "soc": site("battery/soc", "batterySoc"),
        },
        "setpoints": {
            "battery": {
                "topic": f"{root}/site/batteryMode/set",
                "modes": modes,
                "release": "unknown",
                # evcc starts no timeout for a mode that comes just after the last one expired.
                "resume_seconds": 150,
            }
        },
    }


def _victron(portal: str) -> Table:
    def system(path: str, **options: bool) -> Table:
        return {"topic": f"N/{portal}/system/0/{path}", "path": "value", **options}

    inverters = [f"Ac/PvOn{side}/{phase}/Power" for side in ("Grid", "Output") for phase in PHASES]
    return {
        "keepalive_topic": f"R/{portal}/keepalive",
        "readings": {
            "grid": [system(f"Ac/Grid/{phase}/Power", optional=phase != "L1") for phase in PHASES],
            "pv": [system(path, optional=True) for path in ("Dc/Pv/Power", *inverters)],
            "battery": system("Dc/Battery/Power"),
            "soc": system("Dc/Battery/Soc"),
        },
        "setpoints": {
            # The override is kept in RAM. The plain setpoint is stored in flash, and wears it out.
            "grid": {
                "topic": f"W/{portal}/hub4/0/Overrides/Setpoint",
                "path": "value",
                "release": '{"value": null}',
            }
        },
    }


def _shelly(prefix: str) -> Table:
    return {"readings": {"grid": {"topic": f"{prefix}/status/em:0", "path": "total_act_power"}}}


def _tasmota(topic: str) -> Table:
    return {
        "stale_seconds": 660,  # By default it reports every five minutes.
        "readings": {"grid": {"topic": f"tele/{topic}/SENSOR", "path": "ENERGY.Power"}},
    }


_PRESETS: dict[str, tuple[Callable[[str], Table], str | None, str]] = {
    "homeassistant": (
        lambda base: {"status_topic": "homeassistant/status"},
        "homeassistant",
        "statestream's base_topic",
    ),
    "evcc": (_evcc, "evcc", "evcc's root topic"),
    "victron": (_victron, None, "the VRM portal id"),
    "shelly": (_shelly, None, "the meter's MQTT prefix"),
    "tasmota": (_tasmota, None, "the meter's MQTT topic"),
    "custom": (lambda name: {}, "", ""),
}
"""For each preset: what builds its table, the default `device.name`, and what that name means."""


def expand(device: Table, home_id: str, home: Table) -> Table:
    """Merge the user's `[device]` over its preset. Most mistakes are left for validation."""
    preset = device.get("preset")
    if not isinstance(preset, str) or preset not in _PRESETS:
        # Without a preset, a reading's short form would be reported as a second mistake.
        unread = () if preset == "simulated" else ("readings", *TABLE_KEYS)
        return {key: value for key, value in device.items() if key not in unread}
    build, default, meaning = _PRESETS[preset]
    name = device.get("name", default)
    if not isinstance(name, str) or any(char in name for char in "+#\0") or name == "" != default:
        raise ValueError(f'device.name must be {meaning or "text"}, in quotes, for "{preset}".')
    from_preset, device = build(name), dict(device)
    is_direct = "homeassistant" in device
    uses_statestream = preset == "homeassistant" and not is_direct
    if uses_statestream:
        from_preset["setpoints"] = _agent_setpoints(home_id)
    elif is_direct:
        # The agent's entities would otherwise appear twice.
        from_preset = ({} if preset == "homeassistant" else from_preset) | {"discovery": False}

    def sensor(entry: Any, key: str) -> Any:
        if isinstance(entry, list):
            return [sensor(part, key) for part in entry]
        if isinstance(entry, str):
            entry = {"entity" if preset == "homeassistant" and "/" not in entry else "topic": entry}
        if (uses_statestream or is_direct) and isinstance(entry, dict) and "entity" in entry:
            return _entity(name if uses_statestream else None, entry, key)
        return entry

    if isinstance(readings := device.get("readings", {}), dict):
        readings = {key: sensor(entry, key) for key, entry in readings.items()}
        defaults = from_preset.get("readings", {})
        if "battery" not in home:
            defaults = {key: defaults[key] for key in defaults.keys() - {"battery", "soc"}}
        device["readings"] = _overlay(defaults, readings)
    if isinstance(setpoints := device.get("setpoints", {}), dict):
        defaults = from_preset.get("setpoints", {})
        unused = set() if home.get("curtail") else {"pv_limit"}
        if "battery" not in home or any(_is_whole(setpoints.get(k)) for k in _BATTERY_KEYS):
            unused |= _BATTERY_KEYS
        device["setpoints"] = _overlay(
            {k: defaults[k] for k in defaults.keys() - unused}, setpoints
        )
    for each, table in copied_tables(device):
        table |= {key: sensor(table[key], key) for key in table.keys() - NOT_READINGS}
        if each.startswith("evs") and "loadpoint" in table:
            table |= _overlay(evcc_loadpoint(name if preset == "evcc" else "evcc", table), table)
        elif uses_statestream:
            table |= _overlay({"setpoint": _agent_setpoint(home_id, leaf_of(each))}, table)
    return from_preset | device


_BATTERY_KEYS = {"battery", "grid"}


def _is_whole(entry: Any) -> bool:
    """Whether a reading or a setpoint names its own source or target."""
    return isinstance(entry, dict) and (
        "topic" in entry or "entity" in entry or uses_actions(entry)
    )


def _overlay(defaults: Table, overrides: Table) -> Table:
    """A whole entry replaces the preset's. Any other only changes keys, like `invert`."""
    merged = defaults | overrides
    for key in defaults.keys() & overrides.keys():
        if isinstance(overrides[key], dict) and not _is_whole(overrides[key]):
            parts = defaults[key]
            merged[key] = (
                [part | overrides[key] for part in parts]
                if isinstance(parts, list)
                else parts | overrides[key]
            )
    return merged


def _agent_setpoint(home: str, leaf: str) -> Table:
    return {"topic": agent_topic(home, f"{leaf}/setpoint"), "release": "auto"}


def _agent_setpoints(home: str) -> Table:
    return {leaf: _agent_setpoint(home, leaf) for leaf in ("battery", "pv_limit")}


def _entity(base: str | None, entry: Table, key: str) -> Table:
    """The sensor table for an entity: under statestream's `base` topic, or read directly."""
    entity = entry["entity"]
    if not isinstance(entity, str) or not re.fullmatch(r"\w+\.\w+", entity):
        raise ValueError(f'device: {key} is {entity!r}, but an entity is like "sensor.grid_power".')
    attribute = entry.get("attribute") or _TEMPERATURES.get(entity.partition(".")[0])
    if base is None:
        defaults, unit_topic = {"entity": entity}, unit_source(entity)
        defaults |= {"attribute": attribute} if attribute else {}
    else:
        root = f"{base}/{entity.replace('.', '/')}"
        defaults = {"topic": f"{root}/{attribute or 'state'}"}
        unit_topic = f"{root}/unit_of_measurement"
    is_level = key in ("soc", "level")
    if not (attribute or entry.keys() & {"unit", "empty", "full"} or (is_level and base)):
        defaults["unit_topic"] = unit_topic
    own = {k: v for k, v in entry.items() if k not in ("entity", "attribute")}
    return {"on_change": True, **defaults} | own


def unit_source(entity: str) -> str:
    """The name under which an entity's unit reaches its sensor."""
    return f"{entity}.unit_of_measurement"
