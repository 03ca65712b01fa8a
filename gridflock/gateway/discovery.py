"""The agent's state topics on the home's broker, and their Home Assistant discovery configs."""

import json
from typing import Any, get_args

import numpy as np

from gridflock.agents.planning.plan import Plan
from gridflock.gateway.gateway import ControlStatus, Gateway
from gridflock.gateway.home_broker_client import Publication
from gridflock.gateway.presets import agent_topic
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
    """Shows the agent in Home Assistant: its sensors, and its opt-out switch."""

    def __init__(self, gateway: Gateway) -> None:
        self._gateway, self._id = gateway, gateway.settings.id
        self._device = gateway.settings.device
        self._opt_out_topic = agent_topic(self._id, "opt_out/set")
        self._birth_topic = f"{self._device.discovery_prefix}/status"
        self.topics = [self._opt_out_topic, self._birth_topic]
        self.will = Publication(agent_topic(self._id, "availability"), "offline", retain=True)
        self._published: dict[str, str] = {}
        self._plans: tuple[Plan | None, ...] = ()
        self._plans_json = ""

    def on_message(self, now: float, topic: str, payload: bytes, retained: bool) -> None:
        text = payload.strip().lower()
        if topic == self._birth_topic and text == b"online":
            self._published = {}
        # An old, retained OFF must not undo a later opt-out.
        if topic == self._opt_out_topic and (text == b"on" or (text == b"off" and not retained)):
            self._gateway.opt_out(now, text == b"on")

    def due(self, now: float, *, new_connection: bool) -> list[Publication]:
        publications: list[Publication] = []
        if new_connection or not self._published:
            self._published = {}
            publications += self._discovery_configs() if self._device.discovery else ()
        previous, self._published = self._published, self._states(now)
        for leaf, state in self._published.items():
            if previous.get(leaf) != state:
                publications.append(Publication(agent_topic(self._id, leaf), state, retain=True))
        return publications

    def _states(self, now: float) -> dict[str, str]:
        gateway = self._gateway
        command, plan = gateway.active_command, gateway.plan_in_force(now)
        step = plan.grid.index(now) if plan else 0
        states = {
            "status": gateway.status,
            "status/attributes": json.dumps({"faults": gateway.faults}),
            "plan": _watts(plan.grid_kw.item(step)) if plan else UNKNOWN,
            "plan/attributes": self._plan_attributes(now),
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

    def _plan_attributes(self, now: float) -> str:
        """The plans as JSON, rebuilt only when one of them changes."""
        gateway, timetable = self._gateway, self._gateway.timetable
        plans = {"today": gateway.plan(now), "tomorrow": gateway.plan(timetable.day_of(now).end)}
        if timetable.replanning:
            plans["in_force"] = gateway.plan_in_force(now)
        if list(map(id, plans.values())) != list(map(id, self._plans)):
            columns = {name: _columns(plan) for name, plan in plans.items()}
            self._plans = tuple(plans.values())
            self._plans_json = json.dumps(columns, separators=(",", ":"))
        return self._plans_json

    def _discovery_configs(self) -> list[Publication]:
        node, publications = f"gridflock_{self._id}", []
        device = {"identifiers": [node], "name": f"gridflock {self._id}", "model": "Home agent"}
        for leaf, entity in _ENTITIES.items():
            config = entity | {
                "unique_id": f"{node}_{leaf}",
                "state_topic": agent_topic(self._id, leaf),
                "availability_topic": self.will.topic,
                "device": device,
            }
            if leaf in ("status", "plan"):
                config["json_attributes_topic"] = agent_topic(self._id, f"{leaf}/attributes")
            if leaf == "opt_out":
                config["command_topic"] = self._opt_out_topic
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

    def rounded(values: Array) -> list[int]:
        return [int(value) for value in np.rint(values)]

    columns = {
        "start": local(plan.grid.start, plan.grid.timezone).isoformat(),
        "step_minutes": plan.grid.step_seconds // 60,
        "grid_w": rounded(1000 * plan.grid_kw),
    }
    if "battery" in plan.levels:
        columns["battery_w"] = rounded(1000 * plan.powers_kw["battery"])
        columns["soc_percent"] = rounded(100 * plan.levels["battery"][1:])
    return columns
