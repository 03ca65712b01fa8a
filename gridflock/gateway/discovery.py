"""How the agent shows itself on the home's broker, and by discovery in Home Assistant."""

import json
from typing import Any, get_args

import numpy as np

from gridflock.agents.planning.plan import Plan
from gridflock.gateway.gateway_io import ControlStatus, GatewayIO
from gridflock.gateway.home_client import Publication
from gridflock.gateway.presets import own_topic
from gridflock.series.time_grid import Array, local

UNKNOWN = "None"
"""The state that Home Assistant shows as unknown."""
_POWER = {"device_class": "power", "state_class": "measurement", "unit_of_measurement": "W"}
_ENTITIES: dict[str, dict[str, Any]] = {
    "status": {"name": "Status", "device_class": "enum", "options": list(get_args(ControlStatus))},
    "plan": {"name": "Planned grid power", **_POWER},
    "planned_soc": {
        "name": "Planned state of charge",
        "device_class": "battery",
        "state_class": "measurement",
        "unit_of_measurement": "%",
    },
    "grid_setpoint": {"name": "Grid setpoint", **_POWER},
    "battery_setpoint": {"name": "Battery setpoint", **_POWER},
    "opt_out": {"name": "Opt out", "icon": "mdi:hand-back-left"},
}


class DiscoveryPublisher:
    def __init__(self, gateway: GatewayIO) -> None:
        self._gateway, self._id = gateway, gateway.settings.id
        self._device = gateway.settings.device
        self._switch = own_topic(self._id, "opt_out/set")
        self._birth = f"{self._device.discovery_prefix}/status"
        self.topics = list(dict.fromkeys([*gateway.topics, self._switch, self._birth]))
        self.will = Publication(own_topic(self._id, "availability"), "offline", retain=True)
        self.connected = False
        self._shown: dict[str, str] = {}
        self._plans: tuple[Plan | None, ...] = ()
        self._plans_json = ""

    def on_message(self, now: float, topic: str, payload: bytes, retained: bool) -> None:
        word = payload.strip().lower()
        if topic == self._birth and word == b"online":
            self._shown = {}
        # An old OFF that the broker kept must not undo a later opt-out.
        if topic == self._switch and (word == b"on" or (word == b"off" and not retained)):
            self._gateway.opt_out(now, word == b"on")
        self._gateway.on_message(now, topic, payload, retained)

    def due(self, now: float, *, fresh: bool) -> list[Publication]:
        mqtt_plant, publications = self._gateway.mqtt_plant, []
        if mqtt_plant:
            publications += mqtt_plant.keepalive(now, fresh=fresh)
        if fresh or not self._shown:
            self._shown = {}
            publications += self._discovery() if self._device.discovery else ()
        shown, self._shown = self._shown, self._states(now)
        for leaf, state in self._shown.items():
            if shown.get(leaf) != state:
                publications.append(Publication(own_topic(self._id, leaf), state, retain=True))
        return publications

    def _states(self, now: float) -> dict[str, str]:
        gateway = self._gateway
        command, plan = gateway.active_command, gateway.plan(now)
        step = plan.grid.index(now) if plan else 0
        states = {
            "status": gateway.status,
            "status/attributes": json.dumps({"faults": gateway.faults}),
            "plan": _watts(plan.grid_kw.item(step)) if plan else UNKNOWN,
            "plan/attributes": self._schedule(now),
            "grid_setpoint": _watts(command.grid_kw) if command else UNKNOWN,
            "opt_out": "ON" if gateway.opted_out else "OFF",
        }
        if gateway.settings.home.battery:
            states["battery_setpoint"] = (
                _watts(command.powers_kw["battery"]) if command else UNKNOWN
            )
            level = plan.levels["battery"].item(step + 1) if plan else None
            states["planned_soc"] = UNKNOWN if level is None else f"{100 * level:.0f}"
        return states | {"availability": "online"}

    def _schedule(self, now: float) -> str:
        gateway = self._gateway
        plans = gateway.plan(now), gateway.plan(gateway.timetable.day_of(now).end)
        if list(map(id, plans)) != list(map(id, self._plans)):
            days = dict(zip(("today", "tomorrow"), map(_columns, plans), strict=True))
            self._plans, self._plans_json = plans, json.dumps(days, separators=(",", ":"))
        return self._plans_json

    def _discovery(self) -> list[Publication]:
        node, publications = f"gridflock_{self._id}", []
        device = {"identifiers": [node], "name": f"gridflock {self._id}", "model": "Home agent"}
        for leaf, entity in _ENTITIES.items():
            config = entity | {
                "unique_id": f"{node}_{leaf}",
                "state_topic": own_topic(self._id, leaf),
                "availability_topic": self.will.topic,
                "device": device,
            }
            if leaf in ("status", "plan"):
                config["json_attributes_topic"] = own_topic(self._id, f"{leaf}/attributes")
            if leaf == "opt_out":
                config["command_topic"] = self._switch
            component = "switch" if leaf == "opt_out" else "sensor"
            topic = f"{self._device.discovery_prefix}/{component}/{node}/{leaf}/config"
            absent = leaf in ("battery_setpoint", "planned_soc")
            absent = absent and not self._gateway.settings.home.battery
            publications.append(
                Publication(topic, "" if absent else json.dumps(config), retain=True)
            )
        return publications


def _watts(power_kw: float) -> str:
    return str(round(1000 * power_kw))


def _columns(plan: Plan | None) -> dict[str, Any] | None:
    if plan is None:
        return None

    def whole(values: Array) -> list[int]:
        return [int(value) for value in np.rint(values)]

    columns = {
        "start": local(plan.grid.start, plan.grid.timezone).isoformat(),
        "step_minutes": plan.grid.step_seconds // 60,
        "grid_w": whole(1000 * plan.grid_kw),
    }
    if "battery" in plan.levels:
        columns["battery_w"] = whole(1000 * plan.powers_kw["battery"])
        columns["soc_percent"] = whole(100 * plan.levels["battery"][1:])
    return columns
