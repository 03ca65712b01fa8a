"""The agent's state topics on the home's broker, and their Home Assistant discovery configs."""

import json
from collections.abc import Container

from gridflock.gateway.agent_states import AgentStates
from gridflock.gateway.gateway import Gateway
from gridflock.gateway.home_broker_client import Publication
from gridflock.gateway.presets import agent_topic


class DiscoveryPublisher:
    """Shows the agent in Home Assistant: its sensors, and its opt-out switch."""

    def __init__(self, gateway: Gateway) -> None:
        self._gateway, self._id = gateway, gateway.settings.id
        self._device, self._states = gateway.settings.device, AgentStates(gateway)
        self._switch_topic = agent_topic(self._id, "opt_out")
        self._opt_out_topic = agent_topic(self._id, "opt_out/set")
        self._birth_topic = f"{self._device.discovery_prefix}/status"
        self.topics = [self._opt_out_topic, self._switch_topic, self._birth_topic]
        self.will = Publication(agent_topic(self._id, "availability"), "offline", retain=True)
        self._published: dict[str, str] = {}
        self._awaits_last_state = True

    def on_message(self, now: float, topic: str, payload: bytes, retained: bool) -> None:
        text = payload.strip().lower()
        if topic == self._birth_topic and text == b"online":
            self._published = {}
        # An old, retained OFF must not undo a later opt-out.
        if topic == self._opt_out_topic and (text == b"on" or (text == b"off" and not retained)):
            self._awaits_last_state = False
            self._gateway.opt_out(now, text == b"on")
        # The last run showed an opt-out, which it may have been unable to store.
        if topic == self._switch_topic and self._awaits_last_state:
            self._awaits_last_state = False
            if retained and text == b"on":
                self._gateway.opt_out(now, True)

    def due(self, now: float, *, new_connection: bool) -> list[Publication]:
        states = self._states.at(now) | {"availability": "online"}
        publications: list[Publication] = []
        if new_connection or not self._published:
            self._published = {}
            publications += self._discovery_configs(states) if self._device.discovery else ()
        previous, self._published = self._published, states
        for leaf, state in states.items():
            if previous.get(leaf) != state:
                publications.append(Publication(agent_topic(self._id, leaf), state, retain=True))
        return publications

    def _discovery_configs(self, present: Container[str]) -> list[Publication]:
        node, publications = f"gridflock_{self._id}", []
        device = {"identifiers": [node], "name": f"gridflock {self._id}", "model": "Home agent"}
        for leaf, entity in self._states.entities.items():
            config = entity | {
                "unique_id": f"{node}_{leaf}",
                "state_topic": agent_topic(self._id, leaf),
                "availability_topic": self.will.topic,
                "device": device,
            }
            if f"{leaf}/attributes" in present:
                config["json_attributes_topic"] = agent_topic(self._id, f"{leaf}/attributes")
            if leaf == "opt_out":
                config["command_topic"] = self._opt_out_topic
            component = "switch" if leaf == "opt_out" else "sensor"
            topic = f"{self._device.discovery_prefix}/{component}/{node}/{leaf}/config"
            payload = json.dumps(config) if leaf in present else ""
            publications.append(Publication(topic, payload, retain=True))
        return publications
