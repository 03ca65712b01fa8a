"""A scripted Home Assistant, for quick tests. tests/homeassistant has those with the real one."""

from contextlib import asynccontextmanager

from aiohttp import web

from gridflock.broker.servers import free_port

TOKEN = "a-token-that-no-log-may-show"
DEVICE = """
    preset = "homeassistant"
    homeassistant = {{ url = "{url}", token = "{token}" }}
    readings = {{ grid = "sensor.grid", battery = "sensor.battery", soc = "sensor.soc" }}
    setpoints.battery.write = {{ select.mode = "Manual", number.power = "{{power}}" }}
    setpoints.battery.release = {{ select.mode = "Auto" }}
"""


class ScriptedCore:
    def __init__(self):
        self.port, self.calls, self.automation, self._sockets = free_port(), [], None, {}
        self.states = {
            "sensor.grid": {"s": "0", "a": {"unit_of_measurement": "W"}},
            "sensor.battery": {"s": "-0.8", "a": {"unit_of_measurement": "kW"}},
            "sensor.soc": {"s": "20", "a": {"unit_of_measurement": "%"}},
            "select.mode": {"s": "Auto", "a": {"options": ["Auto", "Manual"]}},
            "number.power": {"s": "0", "a": {"min": -5, "max": 5, "unit_of_measurement": "kW"}},
        }

    def device(self, token=TOKEN):
        return DEVICE.format(url=f"http://127.0.0.1:{self.port}", token=token)

    def state(self, entity):
        return self.states.get(entity, {}).get("s")

    async def set(self, entity, state, **attributes):
        before = self.states.get(entity, {"a": {}})
        self.states[entity] = {"s": str(state), "a": before["a"] | attributes}
        for socket, subscription in list(self._sockets.items()):
            event = {"c": {entity: {"+": {"s": str(state), "a": attributes}}}}
            if subscription and not socket.closed:
                await socket.send_json({"id": subscription, "type": "event", "event": event})

    @asynccontextmanager
    async def running(self):
        app = web.Application()
        app.add_routes(
            [web.get("/api/websocket", self._socket), web.route("*", "/api/{path:.*}", self._rest)]
        )
        runner = web.AppRunner(app)
        await runner.setup()
        await web.TCPSite(runner, "127.0.0.1", self.port).start()
        try:
            yield self
        finally:
            for socket in list(self._sockets):
                await socket.close()
            await runner.cleanup()

    async def _rest(self, request):
        kind, _, entity = request.match_info["path"].partition("/")
        body = await request.json() if request.method == "POST" else None
        if kind == "template":
            return web.Response(text="automation.watchdog" if self.automation else "")
        if kind == "config" and body:
            self.automation = body
            await self.set("automation.watchdog", "on")
        if kind == "states" and body:
            self.states[entity] = {"s": body["state"], "a": body["attributes"]}
        found = self.automation if kind == "config" else self.states.get(entity)
        return web.json_response(found, status=200 if found else 404)

    async def _socket(self, request):
        socket = web.WebSocketResponse()
        await socket.prepare(request)
        await socket.send_json({"type": "auth_required", "ha_version": "2026.2.3"})
        token = (await socket.receive_json())["access_token"]
        await socket.send_json({"type": "auth_ok" if token == TOKEN else "auth_invalid"})
        self._sockets[socket] = None
        async for received in socket:
            message = received.json()
            answer = {"id": message["id"], "type": "result", "success": True}
            await socket.send_json(answer | {"result": await self._result(message)})
            if message["type"] == "subscribe_entities":
                self._sockets[socket] = message["id"]
                known = {e: self.states[e] for e in message["entity_ids"] if e in self.states}
                await socket.send_json(
                    {"id": message["id"], "type": "event", "event": {"a": known}}
                )
        del self._sockets[socket]
        return socket

    async def _result(self, message):
        match message["type"]:
            case "get_config":
                zone = {"time_zone": "Europe/Berlin", "currency": "EUR"}
                return {"state": "RUNNING", "version": "2026.2.3"} | zone
            case "get_states":
                return [
                    {"entity_id": entity, "state": each["s"], "attributes": each["a"]}
                    for entity, each in self.states.items()
                ]
            case "input_boolean/create":
                await self.set("input_boolean.gridflock_opt_out", "off")
            case "call_service" if data := dict(message["service_data"]):
                entity, turned = data.pop("entity_id"), message["service"].removeprefix("turn_")
                self.calls.append((entity, value := next(iter(data.values()), turned)))
                if entity.startswith("climate."):
                    await self.set(entity, self.state(entity), temperature=data["temperature"])
                else:
                    await self.set(entity, value)
        return {}
