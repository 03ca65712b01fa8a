"""Real Home Assistant Core on loopback, set up through its own onboarding."""

import asyncio
import json
import subprocess
from contextlib import suppress
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import Request, urlopen

from hass_client import HomeAssistantClient

from gridflock.broker.servers import free_port
from tests.broker.deployed import until

# There is no default_config, whose integrations search the network.
CONFIGURATION = """
homeassistant: {{ time_zone: "{zone}", latitude: 45, longitude: {longitude}, currency: EUR }}
http: {{ server_host: 127.0.0.1, server_port: {port} }}
recorder:
automation: !include automations.yaml
script: !include scripts.yaml
mqtt_statestream: {{ base_topic: ha, publish_attributes: true, include: {{ domains: [sensor] }} }}
"""


class Core:
    def __init__(self, program, folder, zone, longitude):
        self._program, self.folder, port = program, folder, free_port()
        self.url, self.token, self._process = f"http://127.0.0.1:{port}", None, None
        folder.mkdir()
        text = CONFIGURATION.format(zone=zone, longitude=longitude, port=port)
        (folder / "configuration.yaml").write_text(text)
        (folder / "automations.yaml").write_text("[]")
        (folder / "scripts.yaml").write_text("")

    def start(self):
        with (self.folder / "output.log").open("a") as log:
            command = [self._program, "--config", self.folder, "--skip-pip"]
            self._process = subprocess.Popen(command, stdout=log, stderr=log)

        def is_running():
            assert self._process.poll() is None, (self.folder / "output.log").read_text()
            with suppress(OSError):
                self.token = self.token or self._onboard()
                return self.rest("config")["state"] == "RUNNING"

        until(is_running, "Home Assistant runs", 240)

    def stop(self, *, crash=False):
        (self._process.kill if crash else self._process.terminate)()
        self._process.wait(120)

    def _onboard(self):
        client = {"client_id": f"{self.url}/"}
        user = {"name": "Owner", "username": "owner", "password": "owner", "language": "en"}
        code = self.rest("onboarding/users", user | client)["auth_code"]
        form = urlencode({"grant_type": "authorization_code", "code": code} | client).encode()
        self.token = json.load(urlopen(f"{self.url}/auth/token", form))["access_token"]
        return self.command("auth/long_lived_access_token", client_name="gridflock", lifespan=9)

    def add_mqtt(self, endpoint):
        flow = self.rest("config/config_entries/flow", {"handler": "mqtt"})["flow_id"]
        broker = {"broker": endpoint.host, "port": endpoint.port}
        assert self.rest(f"config/config_entries/flow/{flow}", broker)["type"] == "create_entry"

    def rest(self, path, body=None, method=None):
        headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        data = None if body is None else json.dumps(body).encode()
        request = Request(f"{self.url}/api/{path}", data, headers, method=method)
        with urlopen(request, timeout=60) as answer:
            return json.load(answer)

    def command(self, kind, **fields):
        async def send():
            async with HomeAssistantClient(f"ws{self.url[4:]}/api/websocket", self.token) as client:
                return await client.send_command(kind, **fields)

        return asyncio.run(send())

    def entity(self, entity):
        try:
            return self.rest(f"states/{entity}")
        except HTTPError:
            return {"state": None, "attributes": {}}

    def state(self, entity):
        return self.entity(entity)["state"]

    def switch(self, entity, state):
        self.rest(f"services/homeassistant/turn_{state}", {"entity_id": entity})
