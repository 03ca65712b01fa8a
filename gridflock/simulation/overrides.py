"""`--set KEY=VALUE`: changes to a scenario's tables before they are checked."""

import copy
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from gridflock.config.errors import InputError

_DEVICE_KEYS = "battery", "water_heaters", "evs", "heat_pump"


def parse(setting: str) -> tuple[str, Any]:
    """Split `KEY=VALUE`. The value is parsed as TOML, or kept as text if that fails."""
    key, equals, text = setting.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {setting}: write it as KEY=VALUE, like forecast.error=0.3.")
    try:
        return key.strip(), tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return key.strip(), text.strip()


def overridden(tables: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `tables` with the changes applied.

    A key under a list of tables applies to all of them, or to one if it has an index: `homes[0]`.
    """
    changed = copy.deepcopy(dict(tables))
    for key, value in changes.items():
        path = [part.strip('"') for part in re.findall(r'"[^"]+"|[^.\[\]]+', key)]
        if not path or not _put(changed, path, value):
            raise InputError(f"--set {key}: the scenario has no such place. Check the key.")
    return changed


def _put(node: Any, path: list[str], value: Any) -> bool:
    name, rest = path[0], path[1:]
    if isinstance(node, list) and not name.isdecimal():
        # Changing a device's key must not add an incomplete device to the blocks without one.
        with_key = [table for table in node if rest and isinstance(table, dict) and name in table]
        tables = with_key if name in _DEVICE_KEYS and with_key else node
        return any([_put(table, path, value) for table in tables])  # noqa: C419 (all must run)
    if not isinstance(node, dict | list) or (isinstance(node, list) and int(name) >= len(node)):
        return False
    slot: Any = int(name) if isinstance(node, list) else name
    if not rest:
        node[slot] = copy.deepcopy(value)
        return True
    return _put(node.setdefault(slot, {}) if isinstance(node, dict) else node[slot], rest, value)
