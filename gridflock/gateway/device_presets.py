"""What presets add to the tables of single devices: evcc's loadpoints, and default setpoints."""

import re
from collections.abc import Iterator
from typing import Any

Table = dict[str, Any]
TABLE_KEYS = "further_batteries", "water_heaters", "evs", "heat_pump", "devices"
NOT_READINGS = {"setpoint", "switch"}
_LEAVES = {"battery": "battery", "water_heaters": "water_heater", "evs": "ev", "devices": "device"}


def leaf_of(name: str) -> str:
    """A device's name as a part of a topic or an entity's id: "evs[0]" gives "ev_0"."""
    return re.sub(r"(\w+)\[(\d+)\]", lambda match: f"{_LEAVES[match[1]]}_{match[2]}", name)


def device_name(key: str, index: int) -> str:
    """The name of the device whose table is at `index` under `key`."""
    if key == "further_batteries":
        return f"battery[{index + 1}]"
    return key if key == "heat_pump" else f"{key}[{index}]"


def listed(tables: Any) -> tuple[Any, ...]:
    """The tables under one key, of which there may be several, one or none."""
    return tables if isinstance(tables, tuple) else (tables,) if tables else ()


def copied_tables(device: Table) -> Iterator[tuple[str, Table]]:
    """Replace each device's table in `device` with a copy, and yield that with its name."""
    for key in device.keys() & TABLE_KEYS:
        if isinstance(tables := device[key], dict):
            device[key] = dict(tables)
            yield device_name(key, 0), device[key]
        elif isinstance(tables, list):
            device[key] = [dict(each) if isinstance(each, dict) else each for each in tables]
            for index, table in enumerate(device[key]):
                if isinstance(table, dict):
                    yield device_name(key, index), table


def evcc_loadpoint(root: str, table: Table) -> Table:
    """The readings and setpoints of a loadpoint.

    evcc's settings never expire. So a pause is `pv` and not `off`, which leaves evcc's own plans
    and its minimum charge in force if even the last will is lost.
    """
    topic = f"{root}/loadpoints/{table['loadpoint']}"
    # evcc clears a retained setting once it has taken it, so it gets one that it was away for.
    kept = {"retain_release": True}
    return {
        "power": {"topic": f"{topic}/chargePower"},
        "plugged": {"topic": f"{topic}/connected"},
        "needed": {"topic": f"{topic}/chargeRemainingEnergy", "unit": "Wh"},
        "departure": {"topic": f"{topic}/effectivePlanTime"},
        "setpoint": {
            "topic": f"{topic}/maxCurrent/set",
            "unit": "A",
            "release": str(table.get("max_amps")),
            **kept,
        },
        "switch": {
            "topic": f"{topic}/mode/set",
            "modes": {"on": "now", "off": "pv"},
            "release": "now",
            **kept,
        },
    }
