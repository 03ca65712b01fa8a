"""Whether the home's own broker has the readings and the prices, and whether they make sense."""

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
from gridflock.protocol.endpoint import Endpoint

_SETTLE_SECONDS = 0.5
"""Units and optional readings may follow the ones that are needed."""
_LOSSES_KW = 0.3


class SensorCheck:
    def __init__(self, settings: GatewaySettings, clock: Callable[[], float]) -> None:
        self._settings, self._clock = settings, clock
        self._warnings: list[str] = []
        self._prices_and_forecasts = PricesAndForecasts(settings, self._warnings.append)
        self._mqtt_plant = None if settings.device.simulated else MqttPlant(settings, {})
        self._silent = {feed for feed in self._prices_and_forecasts.feeds if feed.topics}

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
        yield from self._readings(wait_seconds)
        yield from self._prices()
        if not self._settings.device.control:
            yield CheckResult("note", "control", "it is off, so the agent only watches.")
        for publisher in self._mqtt_plant.publishers.values() if self._mqtt_plant else ():
            text = f"it will write {publisher.setpoint.topic}. A check does not try that."
            yield CheckResult("note", "control", text)

    async def _listen(self, endpoint: Endpoint, wait_seconds: float) -> None:
        mqtt_plant, loop = self._mqtt_plant, asyncio.get_running_loop()
        topics = {topic for feed in self._silent for topic in feed.topics}
        async with endpoint.client(f"gridflock-{self._settings.id}-check") as client:
            for topic in topics.union(mqtt_plant.topics if mqtt_plant else ()):
                await client.subscribe(topic)
            for publication in (
                mqtt_plant.keepalive(self._clock(), fresh=True) if mqtt_plant else ()
            ):
                await client.publish(publication.topic, publication.payload)
            with suppress(TimeoutError):
                async with asyncio.timeout(wait_seconds if mqtt_plant or topics else 0) as limit:
                    async for message in client.messages:
                        if self._on_message(message.topic.value, message.payload, message.retain):
                            limit.reschedule(min(limit.when() or 0, loop.time() + _SETTLE_SECONDS))

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> bool:
        """Whether that was all there is to wait for."""
        now = self._clock()
        for feed in self._prices_and_forecasts.feeds:
            if topic in feed.topics:
                feed.on_message(now, payload, retained=retained)
                self._silent.discard(feed)
        if self._mqtt_plant:
            self._mqtt_plant.on_message(now, topic, payload, retained)
        return not self._silent and (
            not self._mqtt_plant or self._mqtt_plant.sample(now) is not None
        )

    def _readings(self, wait_seconds: float) -> Iterator[CheckResult]:
        if self._mqtt_plant is None:
            yield CheckResult("note", "sensors", "the device is simulated.")
            return
        sample = self._mqtt_plant.sample(self._clock())
        for fault in self._mqtt_plant.faults:
            yield CheckResult("FAIL", "sensors", fault)
        if any("nothing" in fault or "retained" in fault for fault in self._mqtt_plant.faults):
            text = f"it listened for {wait_seconds:g} s. For a slower sensor, raise --wait."
            yield CheckResult("note", "sensors", text)
        if sample:
            yield from self._judge(sample)
            pv = [sensor for sensor in self._mqtt_plant.sensors if sensor.name == "pv"]
            if pv and all(sensor.fault for sensor in pv):
                yield CheckResult("note", "sensors", f"{pv[0].fault} It counts as 0.")

    def _judge(self, sample: PlantSample) -> Iterator[CheckResult]:
        parts = [
            f"the grid {_flow(sample.grid_kw, 'gives', 'takes')}",
            f"PV gives {sample.pv_kw:.2f} kW",
        ]
        for name, power_kw in sample.powers_kw.items():
            flow = _flow(power_kw, "takes", "gives")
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

    def _prices(self) -> Iterator[CheckResult]:
        now = self._clock()
        for feed in self._prices_and_forecasts.feeds:
            feed.refresh(now)
        faults = [
            f"{feed.name}: {feed.fault}" for feed in self._prices_and_forecasts.feeds if feed.fault
        ]
        try:
            tariff = self._prices_and_forecasts.tariff(
                self._settings.timetable().day_of(now).since(now), now
            )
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


def _flow(power_kw: float, positive: str, negative: str) -> str:
    return f"{positive if power_kw >= 0 else negative} {abs(power_kw):.2f} kW"
