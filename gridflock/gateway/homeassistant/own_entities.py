"""The agent's own entities in Home Assistant: its sensors, and its opt-out switch."""

import json
from math import inf
from typing import Any

from gridflock.gateway.agent_states import MONEY_ENTITIES, UNKNOWN, AgentStates
from gridflock.gateway.gateway import Gateway
from gridflock.gateway.homeassistant.api import HomeAssistantApi
from gridflock.gateway.homeassistant.entities import UNAVAILABLE, EntityState
from gridflock.gateway.homeassistant.watchdog import HOLDS, RENEW_SECONDS


class SensorPoster:
    """Posts the sensors on one connection. Home Assistant forgets them when it restarts."""

    def __init__(self, gateway: Gateway, api: HomeAssistantApi, prefix: str, currency: str) -> None:
        self._api, self._prefix, self._currency = api, prefix, currency
        self._states = AgentStates(gateway)
        self._posted: dict[str, dict[str, Any]] = {}
        self._status_at = self._others_at = -inf

    async def post_status(self, now: float, problems: list[str], *, holds: bool) -> None:
        """At once if it changed, and else often enough for the watchdog."""
        body = self._body("status", self._states.at(now))
        body["attributes"]["faults"] += problems
        body["attributes"][HOLDS] = holds
        if body != self._posted.get("status") or abs(now - self._status_at) >= RENEW_SECONDS:
            self._status_at = now
            await self._post("status", body)

    async def post_others(self, now: float) -> None:
        """Not more often than the status, since the recorder stores each change."""
        if self._others_at == self._status_at:
            return
        self._others_at, states = self._status_at, self._states.at(now)
        for leaf in states.keys() & self._states.entities.keys() - {"status", "opt_out"}:
            if (body := self._body(leaf, states)) != self._posted.get(leaf):
                await self._post(leaf, body)

    async def post_stopped(self, *, holds: bool) -> None:
        for leaf, body in list(self._posted.items()):
            attributes = body["attributes"] | ({HOLDS: holds} if leaf == "status" else {})
            await self._post(leaf, {"state": UNAVAILABLE, "attributes": attributes})

    def _body(self, leaf: str, states: dict[str, str]) -> dict[str, Any]:
        attributes = dict(self._states.entities[leaf])
        attributes["friendly_name"] = f"{self._prefix} {attributes.pop('name')}"
        if leaf in MONEY_ENTITIES:
            attributes["unit_of_measurement"] = self._currency
        attributes |= json.loads(states.get(f"{leaf}/attributes", "{}"))
        state = "unknown" if states[leaf] == UNKNOWN else states[leaf]
        return {"state": state, "attributes": attributes}

    async def _post(self, leaf: str, body: dict[str, Any]) -> None:
        await self._api.rest("POST", f"states/sensor.{self._prefix}_{leaf}", body)
        self._posted[leaf] = body


class OptOutSwitch:
    """A toggle helper. When it and the agent disagree after a restart, the opt-out wins."""

    def __init__(self, gateway: Gateway, prefix: str) -> None:
        self._gateway, self._name = gateway, f"{prefix} opt out"
        self.entity = f"input_boolean.{prefix}_opt_out"

    async def create(self, api: HomeAssistantApi) -> None:
        if await api.rest("GET", f"states/{self.entity}"):
            return
        if all(each["name"] != self._name for each in await api.command("input_boolean/list")):
            await api.command("input_boolean/create", name=self._name, icon="mdi:hand-back-left")

    def on_state(self, now: float, state: EntityState | None, before: EntityState | None) -> None:
        if state and state.state == "on":
            self._gateway.opt_out(now, True)
        # After a crash, Home Assistant restores a state that may be a quarter of an hour old.
        elif (
            state and state.state == "off" and (state.by_user or (before and before.state == "on"))
        ):
            self._gateway.opt_out(now, False)

    async def show(self, api: HomeAssistantApi, state: EntityState | None) -> None:
        wanted = "on" if self._gateway.opted_out else "off"
        if state and state.state in ("on", "off") and state.state != wanted:
            await api.call(f"input_boolean.turn_{wanted}", {"entity_id": self.entity})
