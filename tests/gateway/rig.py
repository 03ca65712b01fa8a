"""A gateway and a scripted device on a virtual clock, with no sockets between them."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from gridflock.gateway.discovery import DiscoveryPublisher
from gridflock.gateway.gateway_io import GatewayIO
from gridflock.gateway.settings import GatewaySettings
from gridflock.protocol.store import SqliteStore

NIGHT = datetime(2026, 1, 14, 2, tzinfo=ZoneInfo("Europe/Berlin")).timestamp()
BATTERY = "battery = { capacity_kwh = 10, power_kw = 5 }"
CHEAP_NOW = 'tariff.buy = { "02:00" = 0.05, "03:00" = 0.5 }'
"""At NIGHT, any plan charges at full power."""
CHARGING = pytest.approx(4700, abs=2)
"""With no history that plan imports 5 + 0.5 kW, of which a `House` takes 800 W itself."""


def write_config(
    folder,
    device,
    home=f"{BATTERY}\n{CHEAP_NOW}",
    control=True,
    local="mqtt://127.0.0.1:1883",
    community="mqtt://127.0.0.1:8883",
    top="",
):
    path = folder / "agent.toml"
    path.write_text(
        'id = "ash"\ncommunity = "street"\ntimezone = "Europe/Berlin"\ncontrol_minutes = 1\n'
        f'{top}\n[broker]\nurl = "{community}"\n[home]\n{home}\n[device]\n'
        + (f'broker.url = "{local}"\n' if local else "")
        + ("control = true\n" if control else "")
        + device
    )
    return path


class Rig:
    def __init__(self, folder, house, now=NIGHT, **config):
        self.house, self.now = house, now
        self.settings = GatewaySettings.read(write_config(folder, house.device, **config))
        self.lies = {}
        """Payloads that replace the device's own, by topic. None silences one."""
        self.posts, self.outgoing, self.warnings, self.store = [], [], [], None
        self.restart()

    def restart(self):
        """As after a power cut: nothing is saved first."""
        if self.store:
            self.store.close()
        self.store = SqliteStore(self.settings.state, flush=False)
        self.gateway = gateway = GatewayIO(self.settings, self.store, self.now)
        self.discovery = DiscoveryPublisher(gateway)
        self._speakers = [
            self.discovery,
            *(gateway.mqtt_plant.publishers.values() if gateway.mqtt_plant else ()),
        ]
        for speaker in self._speakers:
            speaker.connected = True
        self._speak(fresh=True)

    def say(self, topic, payload, retained=False):
        if topic in self.discovery.topics:
            self.discovery.on_message(self.now, topic, payload.encode(), retained)

    def run(self, seconds, tick=10):
        for _ in range(int(seconds / tick)):
            said = {topic: payload for topic, payload, _ in self.house.speak(self.now)}
            for topic, payload in (said | self.lies).items():
                if payload is not None:
                    self.say(topic, payload)
            self.gateway.tick(self.now)
            for _ in range(2):
                out = self.gateway.home.wake(self.now)
                self.store.write(out.records)
                self.outgoing += [letter.message for letter in out.outgoing]
                self.warnings += out.warnings
            self._speak(fresh=False)
            self.house.advance(tick)
            self.now += tick
        return self

    def last(self, topic):
        return next(post.payload for post in reversed(self.posts) if post.topic == topic)

    def _speak(self, fresh):
        for speaker in self._speakers:
            for post in speaker.due(self.now, fresh=fresh):
                self.posts.append(post)
                self.house.on_message(self.now, post.topic, post.payload)
