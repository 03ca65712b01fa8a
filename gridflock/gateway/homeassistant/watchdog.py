"""The automation that releases the devices when the agent cannot.

A WebSocket has no last will. So the agent keeps an automation in Home Assistant, which acts when
the agent's status is no longer renewed, and when Home Assistant stops or starts.
"""

import asyncio
import json
from collections.abc import Sequence
from typing import Any

from gridflock.gateway.homeassistant.actions import as_action, entities_of
from gridflock.gateway.homeassistant.api import HomeAssistantApi, RefusedCommandError
from gridflock.gateway.homeassistant_settings import Steps

RENEW_SECONDS = 10
LAPSE_SECONDS = 40
"""Home Assistant looks at the time once a minute, so a release takes up to a minute more."""
HOLDS = "holds_setpoints"
"""The status's attribute that arms the automation."""


def automation(prefix: str, releases: Sequence[Steps]) -> dict[str, Any]:
    steps = tuple(step for release in releases for step in release)
    status = f"states['sensor.{prefix}_status']"
    holds = f"is_state_attr('sensor.{prefix}_status', '{HOLDS}', true)"
    lapsed = f"(now() - {status}.last_reported).total_seconds() > {LAPSE_SECONDS}"
    entities = json.dumps(entities_of(steps))
    available = f"expand({entities}) | rejectattr('state', 'eq', 'unavailable') | list | count"
    stopping = "trigger.id == 'stop'"
    notice = {
        "notification_id": f"{prefix}_watchdog",
        "message": "The gridflock agent has stopped, so its devices are under their own control.",
    }
    return {
        "id": f"{prefix}_watchdog",
        "alias": f"{prefix} watchdog",
        "description": "The gridflock agent writes this. Delete it when you remove gridflock.",
        "mode": "parallel",
        "triggers": [
            {
                "id": "lapse",
                "trigger": "template",
                "value_template": _jinja(f"{holds} and {lapsed}"),
            },
            {"id": "start", "trigger": "homeassistant", "event": "start"},
            {"id": "stop", "trigger": "homeassistant", "event": "shutdown"},
        ],
        # After a start, nothing tells whether a setpoint is in place.
        "conditions": _jinja(
            f"{holds} or (trigger.id == 'start' "
            f"and not is_state('input_boolean.{prefix}_opt_out', 'on'))"
        ),
        "actions": [
            {
                "wait_template": _jinja(f"{stopping} or {available} == {len(entities_of(steps))}"),
                "timeout": 3600,
            },
            {
                "condition": "template",
                "value_template": _jinja(f"{stopping} or not {holds} or {lapsed}"),
            },
            *(
                {"action": name, "data": data, "continue_on_error": True}
                for name, data in map(as_action, steps)
            ),
            {"condition": "trigger", "id": "lapse"},
            {"action": "persistent_notification.create", "data": notice},
        ],
    }


def _jinja(expression: str) -> str:
    return f"{{{{ {expression} }}}}"


async def install(api: HomeAssistantApi, prefix: str, releases: Sequence[Steps]) -> str | None:
    """Returns the automation's entity id, or None if Home Assistant does not run it."""
    wanted = automation(prefix, releases)
    try:
        if await api.rest("GET", _path(prefix)) != wanted:
            await api.rest("POST", _path(prefix), wanted)
            await api.call("automation.reload", {})
    except RefusedCommandError:
        return None
    for _ in range(10):
        if entity := await _entity(api, prefix):
            return entity
        await asyncio.sleep(0.3)
    return None


async def remove(api: HomeAssistantApi, prefix: str) -> None:
    """First it releases the devices, if an earlier run left a setpoint in place."""
    if (stored := await api.rest("GET", _path(prefix))) is None:
        return
    status = await api.rest("GET", f"states/sensor.{prefix}_status")
    if status and status["attributes"].get(HOLDS):
        releases = [step for step in stored.get("actions", ()) if "continue_on_error" in step]
        await api.command("execute_script", sequence=releases)
    await api.rest("DELETE", _path(prefix))


def _path(prefix: str) -> str:
    return f"config/automation/config/{prefix}_watchdog"


async def _entity(api: HomeAssistantApi, prefix: str) -> str:
    """A user can change an entity's id, but not the automation's."""
    chosen = f"selectattr('attributes.id', 'eq', '{prefix}_watchdog')"
    template = _jinja(f"states.automation | {chosen} | map(attribute='entity_id') | join")
    return str(await api.rest("POST", "template", {"template": template})).strip()
