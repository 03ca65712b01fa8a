"""Keeps a gateway connected to Home Assistant, and connects again after any failure."""

import asyncio
from collections.abc import Callable

from gridflock.config.errors import InputError
from gridflock.gateway.gateway import Gateway
from gridflock.gateway.homeassistant.api import AccessError, HomeAssistantError, connect
from gridflock.gateway.homeassistant.device_writer import DeviceWriter
from gridflock.gateway.homeassistant.inputs import EntityInputs
from gridflock.gateway.homeassistant.session import HomeAssistantSession
from gridflock.gateway.homeassistant_settings import ActionSetpointSettings
from gridflock.protocol.mqtt_client import Backoff

_REFUSED_TOKEN_SECONDS = 300
"""Home Assistant can ban an address after a few failed logins."""
_STABLE_SECONDS = 60


class HomeAssistantLink:
    """Raises InputError at once if the token cannot be read."""

    def __init__(self, gateway: Gateway, clock: Callable[[], float], tick_seconds: float) -> None:
        assert gateway.settings.device.homeassistant is not None
        self._settings = gateway.settings.device.homeassistant
        self._settings.read_token()
        self._gateway, self._clock, self._tick_seconds = gateway, clock, tick_seconds
        self._inputs = EntityInputs(gateway.settings, gateway.inputs, gateway.on_message)
        writers = gateway.real_plant.writers if gateway.real_plant else {}
        self._devices = {
            name: DeviceWriter(writer, writer.setpoint, gateway.warn)
            for name, writer in writers.items()
            if isinstance(writer.setpoint, ActionSetpointSettings)
        }

    async def run(self) -> None:
        """Run until cancelled."""
        backoff, loop = Backoff(max_seconds=10), asyncio.get_running_loop()
        while True:
            stable_at = loop.time() + _STABLE_SECONDS
            try:
                async with connect(self._settings) as api:
                    parts = self._gateway, api, self._inputs, self._devices, self._clock
                    await HomeAssistantSession(*parts).run(self._tick_seconds)
            except (HomeAssistantError, InputError) as error:
                self._on_failure(str(error).rstrip("."))
                if loop.time() > stable_at:
                    backoff.failures = 0
                is_refused = isinstance(error, AccessError)
                await asyncio.sleep(_REFUSED_TOKEN_SECONDS if is_refused else backoff.next())

    def _on_failure(self, cause: str) -> None:
        text = f"no connection to Home Assistant at {self._settings.url} ({cause})."
        self._gateway.warn(f"{text} It keeps trying.")
        if plant := self._gateway.real_plant:
            plant.readings.entities_fault = text
        for device in self._devices.values():
            device.writer.connected = False
