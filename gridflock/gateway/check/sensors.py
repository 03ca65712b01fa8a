"""Checks that the readings and the prices arrive, and that they are plausible."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import suppress

import aiomqtt

from gridflock.config.errors import InputError
from gridflock.gateway.check.result import CheckResult
from gridflock.gateway.mqtt_plant import MqttPlant
from gridflock.gateway.plant import PlantSample
from gridflock.gateway.prices_and_forecasts import PricesAndForecasts
from gridflock.gateway.service import home_endpoint
from gridflock.gateway.settings import GatewaySettings
from gridflock.protocol.endpoint import BrokerEndpoint

_SETTLE_SECONDS = 0.5
"""The wait after the required readings, because units and optional readings may arrive later."""
_LOSSES_KW = 0.3
"""Losses can make the derived load negative by up to this much."""


class SensorCheck:
    """Listens on the home's own broker, and reports on the readings, prices and setpoints."""

    def __init__(self, settings: GatewaySettings, clock: Callable[[], float]) -> None:
        self._settings, self._clock = settings, clock
        self._warnings: list[str] = []
        self._inputs = PricesAndForecasts(settings, self._warnings.append)
        self._plant = None if settings.device.simulated else MqttPlant(settings, {})
        self._awaited_feeds = {feed for feed in self._inputs.feeds if feed.topics}

    def check(self, wait_seconds: float) -> Iterator[CheckResult]:
        endpoint = None
        try:
            if endpoint := home_endpoint(self._settings):
                asyncio.run(self._listen(endpoint, wait_seconds))
        except InputError as error:
            yield CheckResult("FAIL", "home broker", str(error))
            return
        except (aiomqtt.MqttError, OSError) as error:
            cause = error.__cause__ or error
            text = f"no connection to {endpoint} ({cause}). Check device.broker."
            yield CheckResult("FAIL", "home broker", text)
            return
        if endpoint:
            yield CheckResult("ok", "home broker", f"{endpoint} lets it in.")
        yield from self._check_readings(wait_seconds)
        yield from self._check_prices()
        if not self._settings.device.control:
            yield CheckResult("note", "control", "it is off, so the agent only watches.")
        for publisher in self._plant.publishers.values() if self._plant else ():
            text = f"it will write {publisher.setpoint.topic}. A check does not try that."
            yield CheckResult("note", "control", text)

    async def _listen(self, endpoint: BrokerEndpoint, wait_seconds: float) -> None:
        plant, loop = self._plant, asyncio.get_running_loop()
        topics = {topic for feed in self._awaited_feeds for topic in feed.topics}
        async with endpoint.client(f"gridflock-{self._settings.id}-check") as client:
            for topic in topics.union(plant.topics if plant else ()):
                await client.subscribe(topic)
            for publication in plant.keepalive(self._clock(), new_connection=True) if plant else ():
                await client.publish(publication.topic, publication.payload)
            with suppress(TimeoutError):
                async with asyncio.timeout(wait_seconds if plant or topics else 0) as limit:
                    async for message in client.messages:
                        if self._on_message(message.topic.value, message.payload, message.retain):
                            limit.reschedule(min(limit.when() or 0, loop.time() + _SETTLE_SECONDS))

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> bool:
        """Handle a message. Returns whether every required value has now arrived."""
        now = self._clock()
        for feed in self._inputs.feeds:
            if topic in feed.topics:
                feed.on_message(now, payload, retained=retained)
                self._awaited_feeds.discard(feed)
        if self._plant:
            self._plant.on_message(now, topic, payload, retained)
        return not self._awaited_feeds and (not self._plant or self._plant.sample(now) is not None)

    def _check_readings(self, wait_seconds: float) -> Iterator[CheckResult]:
        if self._plant is None:
            yield CheckResult("note", "sensors", "the device is simulated.")
            return
        sample = self._plant.sample(self._clock())
        for fault in self._plant.faults:
            yield CheckResult("FAIL", "sensors", fault)
        if any("nothing" in fault or "retained" in fault for fault in self._plant.faults):
            text = f"it listened for {wait_seconds:g} s. For a slower sensor, raise --wait."
            yield CheckResult("note", "sensors", text)
        if sample:
            yield from self._check_signs(sample)
            pv = [sensor for sensor in self._plant.sensors if sensor.name == "pv"]
            if pv and all(sensor.fault for sensor in pv):
                yield CheckResult("note", "sensors", f"{pv[0].fault} It counts as 0.")

    def _check_signs(self, sample: PlantSample) -> Iterator[CheckResult]:
        parts = [
            f"the grid {_describe_power(sample.grid_kw, 'gives', 'takes')}",
            f"PV gives {sample.pv_kw:.2f} kW",
        ]
        for name, power_kw in sample.powers_kw.items():
            flow = _describe_power(power_kw, "takes", "gives")
            parts.append(f"{name} {flow} at {sample.levels[name]:.0%}")
        text = f"{', '.join(parts)}, so the home uses {sample.load_kw:.2f} kW."
        if sample.load_kw > -_LOSSES_KW:
            yield CheckResult("ok", "sensors", text)
        elif self._settings.device.readings.pv:
            yield CheckResult(
                "FAIL", "sensors", f"{text} A sign is wrong: set `invert` on that reading."
            )
        else:
            yield CheckResult(
                "note", "sensors", f"{text} Add device.readings.pv, or check the signs."
            )

    def _check_prices(self) -> Iterator[CheckResult]:
        now = self._clock()
        for feed in self._inputs.feeds:
            feed.refresh(now)
        faults = [f"{feed.name}: {feed.fault}" for feed in self._inputs.feeds if feed.fault]
        try:
            tariff = self._inputs.tariff(self._settings.timetable().day_of(now).since(now), now)
        except InputError as error:
            faults = faults or [str(error)]
        else:
            text = f"a kWh costs {tariff.buy[0]:.4g} now, and sells for {tariff.sell[0]:.4g}."
            yield CheckResult("ok" if max(tariff.buy) else "note", "prices", text)
        for fault in faults:
            yield CheckResult("FAIL", "prices" if "tariff" in fault else "data", fault)
        for warning in dict.fromkeys(self._warnings):
            if warning not in faults:
                yield CheckResult("note", "prices" if "tariff" in warning else "data", warning)


def _describe_power(power_kw: float, positive: str, negative: str) -> str:
    return f"{positive if power_kw >= 0 else negative} {abs(power_kw):.2f} kW"
