"""A gateway and a scripted device on a virtual clock, with no sockets between them."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from gridflock.gateway.gateway import Gateway
from gridflock.gateway.home_broker_bridge import HomeBrokerBridge
from gridflock.gateway.settings import GatewaySettings
from gridflock.protocol.store import SqliteStore

NIGHT = datetime(2026, 1, 14, 2, tzinfo=ZoneInfo("Europe/Berlin")).timestamp()
BATTERY = "battery = { capacity_kwh = 10, power_kw = 5 }"
CHEAP_NOW = 'tariff.buy = { "02:00" = 0.05, "03:00" = 0.5 }'
"""At NIGHT, any plan charges at full power."""
CHARGING = pytest.approx(4700, abs=2)
"""With no history that plan imports 5 + 0.5 kW, of which a `ScriptedSystem` uses 800 W itself."""


def write_config(
    folder,
    device,
    home=f"{BATTERY}\n{CHEAP_NOW}",
    control=True,
    local="mqtt://127.0.0.1:1883",
    community="mqtt://127.0.0.1:8883",
    top="",
    control_minutes=1,
):
    path = folder / "agent.toml"
    membership = f'community = "street"\nbroker.url = "{community}"\n' if community else ""
    path.write_text(
        f'id = "ash"\n{membership}timezone = "Europe/Berlin"\n'
        f"control_minutes = {control_minutes}\n"
        f"{top}\n[home]\n{home}\n[device]\n"
        + (f'broker.url = "{local}"\n' if local else "")
        + ("control = true\n" if control else "")
        + device
    )
    return path


class Rig:
    """Passes messages between a `Gateway` and a scripted system, and records what is sent."""

    def __init__(self, folder, system, now=NIGHT, **config):
        self.system, self.now = system, now
        self.settings = GatewaySettings.read(write_config(folder, system.device, **config))
        self.overrides = {}
        """Payloads that replace the device's own, by topic. None suppresses the topic."""
        self.publications, self.outgoing, self.warnings, self.store = [], [], [], None
        self.restart()

    def restart(self):
        """Restart as after a power cut, without saving first."""
        if self.store:
            self.store.close()
        self.store = SqliteStore(self.settings.state, flush=False)
        self.gateway = gateway = Gateway(self.settings, self.store, self.now)
        self.bridge = HomeBrokerBridge(gateway)
        self._publishers = [
            self.bridge,
            *(gateway.real_plant.publishers.values() if gateway.real_plant else ()),
        ]
        for publisher in self._publishers:
            publisher.connected = True
        self._publish(new_connection=True)

    def reconfigure(self, system, **config):
        """Stop the agent, change its config, and start it again."""
        self.gateway.save(self.now)
        self.system, folder = system, self.settings.state.parent
        self.settings = GatewaySettings.read(write_config(folder, system.device, **config))
        self.restart()
        return self

    def deliver(self, topic, payload, retained=False):
        if topic in self.bridge.topics:
            self.bridge.on_message(self.now, topic, payload.encode(), retained)

    def run(self, seconds, tick=10):
        for _ in range(int(seconds / tick)):
            payloads = {topic: payload for topic, payload, _ in self.system.readings(self.now)}
            for topic, payload in (payloads | self.overrides).items():
                if payload is not None:
                    self.deliver(topic, payload)
            self.gateway.tick(self.now)
            for _ in range(2):
                out = self.gateway.agent.wake(self.now)
                self.gateway.store.write(out.records)
                self.outgoing += [sent.message for sent in out.outgoing]
                self.warnings += out.warnings
            self._publish(new_connection=False)
            self.system.advance(tick)
            self.now += tick
        return self

    def record(self, seconds, tick=60):
        """Like `run`, but quick: the gateway only takes readings, and the agent sleeps."""
        for _ in range(int(seconds / tick)):
            for topic, payload, _ in self.system.readings(self.now):
                self.deliver(topic, payload)
            self.gateway.tick(self.now)
            self.system.advance(tick)
            self.now += tick
        return self

    def last(self, topic):
        return next(p.payload for p in reversed(self.publications) if p.topic == topic)

    def _publish(self, new_connection):
        for publisher in self._publishers:
            for publication in publisher.due(self.now, new_connection=new_connection):
                self.publications.append(publication)
                self.system.on_message(self.now, publication.topic, publication.payload)
