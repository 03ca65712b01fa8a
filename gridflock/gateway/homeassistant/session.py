"""What a gateway does during one connection to Home Assistant."""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import suppress
from math import inf

from gridflock.gateway.device_settings import DeviceSettings
from gridflock.gateway.device_tables import HeaterTable
from gridflock.gateway.digest import digest_of
from gridflock.gateway.gateway import Gateway
from gridflock.gateway.homeassistant import watchdog
from gridflock.gateway.homeassistant.actions import entities_of, known_actions, problems_of
from gridflock.gateway.homeassistant.api import HomeAssistantApi, HomeAssistantError
from gridflock.gateway.homeassistant.device_writer import DeviceWriter
from gridflock.gateway.homeassistant.entities import EntityState, EntityStates
from gridflock.gateway.homeassistant.inputs import EntityInputs
from gridflock.gateway.homeassistant.own_entities import OptOutSwitch, SensorPoster
from gridflock.gateway.homeassistant.statistics import recorded_powers
from gridflock.protocol.daemon import log

_PROBE_SECONDS = 20
_RETRY_SECONDS = 600
"""How often it looks again at what only a new connection can find mended."""
_LAST_RELEASE_SECONDS = 4


class HomeAssistantSession:
    """Sets up the entities, the watchdog and the history. Then it writes setpoints and sensors."""

    def __init__(
        self,
        gateway: Gateway,
        api: HomeAssistantApi,
        inputs: EntityInputs,
        devices: Mapping[str, DeviceWriter],
        clock: Callable[[], float],
    ) -> None:
        assert gateway.settings.device.homeassistant is not None
        self._settings = gateway.settings.device.homeassistant
        self._gateway, self._api, self._inputs, self._clock = gateway, api, inputs, clock
        self._devices, self._states = devices, EntityStates()
        self._switch = OptOutSwitch(gateway, self._settings.prefix)
        self._watchdog: str | None = None
        self._actions: set[str] = set()
        self._wrong_signs: list[str] = []
        self._is_stopping = False

    async def run(self, tick_seconds: float) -> None:
        """It ends only by an exception, and tries to release the devices then."""
        config = await self._api.config_once_started()
        await self._set_up()
        log.info(
            "%s: connected to Home Assistant %s.", self._gateway.settings.id, config["version"]
        )
        poster = SensorPoster(self._gateway, self._api, self._settings.prefix, config["currency"])
        try:
            await self._serve(poster, tick_seconds)
        finally:
            with suppress(HomeAssistantError, TimeoutError):
                async with asyncio.timeout(_LAST_RELEASE_SECONDS):
                    await self._release_all(poster)

    async def _set_up(self) -> None:
        api, prefix = self._api, self._settings.prefix
        stop = {"trigger": "homeassistant", "event": "shutdown"}
        await api.subscribe(self._on_stop, "subscribe_trigger", trigger=stop)
        await self._switch.create(api)
        setpoints = [device.setpoint for device in self._devices.values()]
        if setpoints and self._settings.watchdog:
            self._watchdog = await watchdog.install(api, prefix, [s.release for s in setpoints])
        else:
            await watchdog.remove(api, prefix)
        self._actions = await known_actions(api, setpoints)
        entities = {self._switch.entity, *filter(None, [self._watchdog]), *self._inputs.entities}
        entities |= {entity for each in setpoints for entity in entities_of(each.all_steps)}
        await self._states.follow(api, entities, self._on_change)
        self._switch.on_state(self._clock(), self._states.get(self._switch.entity), None)
        for device in self._devices.values() if self._gateway.opted_out else ():
            device.leave_alone_unless_forced(self._states)
        self._inputs.pass_all(self._clock(), self._states)
        await self._import_history()

    async def _import_history(self) -> None:
        gateway, plant = self._gateway, self._gateway.real_plant
        if plant is None or not self._inputs.readings:
            return
        past = await recorded_powers(
            self._api, plant.readings, gateway.settings.site, self._clock()
        )
        self._wrong_signs = past.wrong_signs()
        plant.readings.entities_fault = " ".join(self._wrong_signs) or None
        for text in self._wrong_signs:
            gateway.warn(text)
        if past.days and not self._wrong_signs:
            # What was recorded with other entities or signs is not to be trusted.
            digest = _readings_digest(gateway.settings.device)
            past.copy_to(gateway.measured, overwrite=gateway.readings_digest not in (None, digest))
            gateway.readings_digest = digest
            log.info("%s: the recorder has %.1f days of history.", gateway.settings.id, past.days)

    async def _serve(self, poster: SensorPoster, tick_seconds: float) -> None:
        healthy_at, probed_at, priced_at = self._clock(), -inf, -inf
        while not self._is_stopping:
            now, problems = self._clock(), self._check_devices()
            # The status arms the watchdog, so it goes before any setpoint.
            holds = self._holds
            await poster.post_status(now, problems, holds=holds)
            for device in self._devices.values():
                may_set = holds and not problems and not self._is_stopping
                if may_set or device.writer.payload is None:
                    await device.write(self._api, self._states, self._clock())
            await self._switch.show(self._api, self._states.get(self._switch.entity))
            await poster.post_others(now)
            if abs(now - probed_at) >= _PROBE_SECONDS or not self._api.client.connected:
                probed_at = now
                await self._api.command("get_config")
            if now // 300 != priced_at // 300:
                priced_at = now
                self._inputs.pass_prices(now, self._states)
            healthy_at = healthy_at if problems or self._wrong_signs else now
            if abs(now - healthy_at) > _RETRY_SECONDS:
                raise HomeAssistantError("it connects again, to see what has been mended")
            await asyncio.sleep(tick_seconds)
        raise HomeAssistantError("it is stopping")

    @property
    def _holds(self) -> bool:
        return not all(device.is_released for device in self._devices.values())

    def _check_devices(self) -> list[str]:
        """A device gets a setpoint only while it could be released again, by anyone."""
        states, problems = self._states, []
        if not states.is_available(self._switch.entity):
            problems.append(f"{self._switch.entity} is missing. Undo its renaming or removal.")
        armed = self._watchdog in states and states[self._watchdog or ""].state == "on"
        if self._devices and self._settings.watchdog and not armed:
            problems.append(
                f'the automation "{self._settings.prefix} watchdog" does not run. Turn it on, and '
                "see that configuration.yaml has the line automation: !include automations.yaml."
            )
        for name, device in self._devices.items():
            problems += problems_of(
                device.setpoint,
                states,
                self._actions,
                signed=name in self._gateway.settings.home.batteries,
            )
        for device in self._devices.values():
            device.writer.connected = not problems
        for problem in problems:
            self._gateway.warn(problem)
        return problems

    async def _release_all(self, poster: SensorPoster) -> None:
        held = self._holds
        for device in self._devices.values():
            device.writer.connected, device.writer.payload = False, None
        for _ in range(10):
            for device in self._devices.values():
                await device.write(self._api, self._states, self._clock())
            if not self._holds or self._is_stopping:
                break
            await asyncio.sleep(0.2)  # The entities take a moment to show the release.
        if held and not self._holds:
            log.info("%s: the devices are under their own control.", self._gateway.settings.id)
        await poster.post_stopped(holds=self._holds)

    def _on_change(self, entity: str, before: EntityState | None) -> None:
        if entity == self._switch.entity:
            self._switch.on_state(self._clock(), self._states.get(entity), before)
        self._inputs.on_change(self._clock(), self._states, entity, before)

    def _on_stop(self, event: object) -> None:
        self._is_stopping = True


def _readings_digest(device: DeviceSettings) -> str:
    """Of all that the load is computed from. Stores exist whose digest leaves out the heaters."""
    powers = {
        name: [part.model_dump(exclude_defaults=True) for part in table.power]
        for name, table in device.tables.items()
        if name != "battery" and not isinstance(table, HeaterTable)
    }
    return digest_of(device.readings.model_dump(exclude_defaults=True) | powers)
