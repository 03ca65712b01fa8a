"""The topics and signs of known systems, as the `[device]` table that one would write for them."""

import re
from collections.abc import Callable
from typing import Any

Table = dict[str, Any]
PHASES = "L1", "L2", "L3"


def own_topic(home: str, leaf: str) -> str:
    """Where the agent speaks on the home's broker."""
    return f"gridflock-home/{home}/{leaf}"


def _evcc(root: str) -> Table:
    def site(*leaves: str) -> Table:
        return {"topic": [f"{root}/site/{leaf}" for leaf in leaves]}

    modes = {mode: mode for mode in ("charge", "hold", "normal")}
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
                "release": "normal",
            }
        },
    }


def _victron(portal: str) -> Table:
    def system(path: str, **more: bool) -> Table:
        return {"topic": f"N/{portal}/system/0/{path}", "path": "value", **more}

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
            # The override lives in memory. The plain setpoint is stored in flash, and wears it out.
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
        "stale_seconds": 660,  # It reports every five minutes unless told otherwise.
        "readings": {"grid": {"topic": f"tele/{topic}/SENSOR", "path": "ENERGY.Power"}},
    }


_SYSTEMS: dict[str, tuple[Callable[[str], Table], str | None, str]] = {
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


def expand(device: Table, home_id: str, home: Table) -> Table:
    """The user's `[device]` laid over its preset. Mistakes are left for the settings to name."""
    preset = device.get("preset")
    if not isinstance(preset, str) or preset not in _SYSTEMS:
        return device
    build, default, meaning = _SYSTEMS[preset]
    name = device.get("name", default)
    if not isinstance(name, str) or any(sign in name for sign in "+#\0") or name == "" != default:
        raise ValueError(f'device.name must be {meaning or "text"}, in quotes, for "{preset}".')
    known, device = build(name), dict(device)
    if preset == "homeassistant":
        known["setpoints"] = _own_setpoints(home_id)

    def sensor(given: Any, key: str) -> Any:
        if isinstance(given, list):
            return [sensor(part, key) for part in given]
        if isinstance(given, str):
            given = {"entity" if preset == "homeassistant" and "/" not in given else "topic": given}
        if preset == "homeassistant" and isinstance(given, dict) and "entity" in given:
            return _entity(name, given, key)
        return given

    if isinstance(readings := device.get("readings", {}), dict):
        readings = {key: sensor(given, key) for key, given in readings.items()}
        usual = known.get("readings", {})
        if "battery" not in home:
            usual = {key: usual[key] for key in usual.keys() - {"battery", "soc"}}
        device["readings"] = _overlay(usual, readings)
    if isinstance(setpoints := device.get("setpoints", {}), dict):
        usual = known.get("setpoints", {})
        unused = set() if home.get("curtail") else {"pv_limit"}
        if "battery" not in home or any("topic" in _table(setpoints, k) for k in _TO_BATTERY):
            unused |= _TO_BATTERY
        device["setpoints"] = _overlay({k: usual[k] for k in usual.keys() - unused}, setpoints)
    if isinstance(heaters := device.get("water_heaters"), list):
        device["water_heaters"] = heaters = [dict(h) if isinstance(h, dict) else h for h in heaters]
        for index, heater in enumerate(heaters):
            if isinstance(heater, dict):
                heater |= {k: sensor(heater[k], k) for k in ("power", "level") if k in heater}
                if preset == "homeassistant":
                    heater.setdefault("setpoint", _own(home_id, f"water_heater_{index}"))
    return known | device


_TO_BATTERY = {"battery", "grid"}


def _table(tables: Table, key: str) -> Table:
    return tables[key] if isinstance(tables.get(key), dict) else {}


def _overlay(usual: Table, given: Table) -> Table:
    """An entry with a topic replaces the preset's. One without changes it, as `invert` may."""
    merged = usual | given
    for key in usual.keys() & given.keys():
        if isinstance(given[key], dict) and "topic" not in given[key]:
            parts = usual[key]
            merged[key] = (
                [part | given[key] for part in parts]
                if isinstance(parts, list)
                else parts | given[key]
            )
    return merged


def _own(home: str, leaf: str) -> Table:
    return {"topic": own_topic(home, f"{leaf}/setpoint"), "release": "auto"}


def _own_setpoints(home: str) -> Table:
    return {leaf: _own(home, leaf) for leaf in ("battery", "pv_limit")}


def _entity(base: str, given: Table, key: str) -> Table:
    entity = given["entity"]
    if not isinstance(entity, str) or not re.fullmatch(r"\w+\.\w+", entity):
        raise ValueError(f'device: {key} is {entity!r}, but an entity is like "sensor.grid_power".')
    root = f"{base}/{entity.replace('.', '/')}"
    # The grid power never rests, so it shows whether Home Assistant is still there.
    usual = {"topic": f"{root}/state", "on_change": key != "grid"}
    if key not in ("soc", "level") and "unit" not in given:
        usual["unit_topic"] = f"{root}/unit_of_measurement"
    return usual | {name: value for name, value in given.items() if name != "entity"}
