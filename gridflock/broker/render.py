"""The configs, units and compose file of a deployment, written from templates."""

from pathlib import Path
from typing import Any

import jinja2

from gridflock.broker import disk

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("gridflock.broker"),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)


def _unit_path(path: object) -> str:
    """A path as systemd reads it, where `%` begins a specifier."""
    return str(path).replace("%", "%%")


def _unit_word(path: object) -> str:
    """A path quoted as one word in a line of a systemd unit."""
    return '"' + _unit_path(path).replace("\\", "\\\\").replace('"', '\\"') + '"'


_TEMPLATES.filters |= {"unit_path": _unit_path, "unit_word": _unit_word}


def write(path: Path, template: str | None = None, /, **values: Any) -> None:
    """Render a file from the template of the same name, unless `template` names another."""
    disk.write(path, _TEMPLATES.get_template(f"{template or path.name}.j2").render(values))
