"""`--set KEY=VALUE`: changes to a scenario's tables before they are checked."""

import copy
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from gridflock.config.errors import InputError


def parse(setting: str) -> tuple[str, Any]:
    """A value is read as TOML, and is text if that fails."""
    key, equals, text = setting.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {setting}: write it as KEY=VALUE, like forecast.error=0.3.")
    try:
        return key.strip(), tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return key.strip(), text.strip()


def overridden(tables: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A key under a list of tables reaches all of them, or one if it has an index: `homes[0]`."""
    changed = copy.deepcopy(dict(tables))
    for key, value in changes.items():
        path = [part.strip('"') for part in re.findall(r"[^.\[\]]+", key)]
        if not path or not _put(changed, path, value):
            raise InputError(f"--set {key}: the scenario has no such place. Check the key.")
    return changed


def _put(place: Any, path: list[str], value: Any) -> bool:
    name, rest = path[0], path[1:]
    if isinstance(place, list) and not name.isdecimal():
        # A change to the batteries is not meant to give half a battery to homes that have none.
        having = [table for table in place if rest and isinstance(table, dict) and name in table]
        tables = having if name in ("battery", "water_heaters") and having else place
        return any([_put(table, path, value) for table in tables])  # noqa: C419 (all must run)
    if not isinstance(place, dict | list) or (isinstance(place, list) and int(name) >= len(place)):
        return False
    slot: Any = int(name) if isinstance(place, list) else name
    if not rest:
        place[slot] = copy.deepcopy(value)
        return True
    return _put(place.setdefault(slot, {}) if isinstance(place, dict) else place[slot], rest, value)
