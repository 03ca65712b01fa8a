"""Identifies a part of the config, so that a change of it shows after a restart."""

import hashlib
import json
from pathlib import Path
from typing import Any


def digest_of(tables: Any) -> str:
    """It depends neither on the folder that the agent runs in, nor on keys with their defaults."""

    def plain(value: Any) -> str:
        return value.name if isinstance(value, Path) else str(value)

    return hashlib.sha256(json.dumps(tables, default=plain, sort_keys=True).encode()).hexdigest()
