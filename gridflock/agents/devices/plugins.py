"""Finds the class of a `[[homes.devices]]` table, here or in another package."""

from typing import Any

from pydantic import ValidationInfo

from gridflock.agents.devices.device import KINDS, Device
from gridflock.config.explain import suggestion

ENTRY_POINTS = "gridflock.devices"
"""An entry point of this group has a device's `kind` as its name, and its class as its value."""


def device_by_kind(table: Any, info: ValidationInfo) -> Any:
    if not isinstance(table, dict):
        return table
    keys = dict(table)
    kind = str(keys.pop("kind", ""))
    model = KINDS.get(kind) or _from_entry_point(kind)
    known = model.model_fields
    if unknown := [key for key in keys if key not in known]:
        hint = suggestion(unknown[0], known) or f" Its keys are {', '.join(known)}."
        raise ValueError(f"has {unknown[0]}, which is not a key of a {kind}.{hint}")
    return model.model_validate(keys, context=info.context)


def _from_entry_point(kind: str) -> type[Device]:
    """Only the package of a kind that is in use is imported."""
    from importlib.metadata import entry_points

    installed = entry_points(group=ENTRY_POINTS)
    values = sorted({each.value for each in installed.select(name=kind)})
    if not values:
        kinds = ", ".join(dict.fromkeys([*KINDS, *sorted(installed.names)]))
        raise ValueError(f"needs a known kind. The kinds are: {kinds or 'none'}.")
    if len(values) > 1:
        raise ValueError(f"is a {kind}, which both {' and '.join(values)} define. Uninstall one.")
    try:
        model = installed[kind].load()
    except Exception as error:
        raise ValueError(f"is a {kind}, but {values[0]} cannot be loaded: {error!r}") from None
    if not (isinstance(model, type) and issubclass(model, Device) and model.kind == kind):
        raise ValueError(f'is a {kind}, but {values[0]} is not a Device with kind = "{kind}".')
    return model
