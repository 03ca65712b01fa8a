"""Checks that the readings and the prices arrive, and that they are plausible."""

import asyncio
import ssl
from collections.abc import Callable, Iterator
from contextlib import suppress

import aiomqtt

from gridflock.agents.planning.problem import Tariff
from gridflock.config.errors import InputError
from gridflock.gateway.check.description import describe_sample
from gridflock.gateway.check.heard import HeardTopics
from gridflock.gateway.check.result import CheckResult
from gridflock.gateway.check.tls import offer_to_pin
from gridflock.gateway.device_presets import leaf_of
from gridflock.gateway.plant import PlantSample
from gridflock.gateway.prices_and_forecasts import PricesAndForecasts
from gridflock.gateway.real_plant import RealPlant
from gridflock.gateway.sensors import Sensor
from gridflock.gateway.service import home_endpoint
from gridflock.gateway.settings import GatewaySettings
from gridflock.gateway.signs import LOSSES_KW
from gridflock.protocol.endpoint import BrokerEndpoint
from gridflock.protocol.mqtt_client import IncomingQueue

_SETTLE_SECONDS = 0.5
"""The wait after the required readings, because units and optional readings may arrive later."""
_MAX_SELL_RATIO = 8


class SensorCheck:
    """Listens to the home's broker and Home Assistant, and reports on readings and prices."""

    def __init__(self, settings: GatewaySettings, clock: Callable[[], float]) -> None:
        self._settings, self._clock = settings, clock
        self._warnings: list[str] = []
        self._inputs = PricesAndForecasts(settings, self._warnings.append)
        self._plant = None if settings.device.simulated else RealPlant(settings, {})
        self._awaited_feeds, self._heard = set(self._inputs.topic_feeds), HeardTopics()
        self._assistant = None
        if settings.device.homeassistant:
            from gridflock.gateway.check.homeassistant import HomeAssistantCheck

            self._assistant = HomeAssistantCheck(settings, self._plant, self._inputs)

    def check(self, wait_seconds: float) -> Iterator[CheckResult]:
        if self._assistant:
            yield from asyncio.run(self._assistant.run(self._clock()))
            if not self._assistant.is_connected:
                return
        if result := self._check_broker(wait_seconds):
            yield result
            if result.grade == "FAIL":
                return
        yield from self._check_readings(wait_seconds)
        yield from self._check_prices()
        yield from self._check_ratings()
        if not self._settings.device.control:
            yield CheckResult("note", "control", "it is off, so the agent only watches.")
        for publisher in self._plant.publishers.values() if self._plant else ():
            text = f"it will write {publisher.will.topic}. A check does not try that."
            yield CheckResult("note", "control", text)

    def _check_broker(self, wait_seconds: float) -> CheckResult | None:
        try:
            endpoint = home_endpoint(self._settings)
        except InputError as error:
            return CheckResult("FAIL", "home broker", str(error))
        if endpoint is None:
            return None
        try:
            asyncio.run(self._listen(endpoint, wait_seconds))
        except (aiomqtt.MqttError, OSError) as error:
            cause = error.__cause__ or error.__context__ or error
            text = f"no connection to {endpoint} ({cause}). Check device.broker."
            if isinstance(cause, ssl.SSLCertVerificationError):
                text += offer_to_pin(endpoint.host, endpoint.port, "device.broker")
            elif isinstance(cause, ConnectionRefusedError) and not endpoint.tls:
                text += " A device may serve only mqtts://, as Victron's secured profile does."
            return CheckResult("FAIL", "home broker", text)
        return CheckResult("ok", "home broker", f"{endpoint} lets it in.")

    async def _listen(self, endpoint: BrokerEndpoint, wait_seconds: float) -> None:
        plant, loop = self._plant, asyncio.get_running_loop()
        topics = {topic for feed in self._awaited_feeds for topic in feed.topics}
        topics.update(plant.topics if plant else ())
        name = f"gridflock-{self._settings.id}-check"
        async with endpoint.client(name, queue=IncomingQueue()) as client:
            # The broker may forbid the wildcard, which only serves to show what else there is.
            for topic in (*topics, "#"):
                await client.subscribe(topic)
            for publication in plant.keepalive(self._clock(), new_connection=True) if plant else ():
                await client.publish(publication.topic, publication.payload)
            with suppress(TimeoutError):
                async with asyncio.timeout(wait_seconds if topics else 0) as limit:
                    async for message in client.messages:
                        if self._on_message(message.topic.value, message.payload, message.retain):
                            limit.reschedule(min(limit.when() or 0, loop.time() + _SETTLE_SECONDS))

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> bool:
        """Handle a message. Returns whether every required value has now arrived."""
        now = self._clock()
        self._heard.add(topic, payload)
        for feed in self._inputs.topic_feeds:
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
        by_fault = {sensor.fault: sensor for sensor in self._plant.sensors if sensor.fault}
        for fault in self._plant.faults:
            found = f" {self._found_instead(by_fault[fault])}" if fault in by_fault else ""
            yield CheckResult("FAIL", "sensors", fault + found)
        if not sample and any(s.is_unheard and s.settings.topic for s in by_fault.values()):
            text = f"it listened for {wait_seconds:g} s. For a slower sensor, raise --wait."
            yield CheckResult("note", "sensors", text)
        for parts in self._plant.readings.powers.values():
            first = parts[0] if parts and all(part.fault for part in parts) else None
            if first and first.fault not in self._plant.faults:
                is_asleep = first.settings.entity and not first.is_unheard
                found = "" if is_asleep else f" {self._found_instead(first)}"
                if first.settings.entity and first.is_unheard:
                    yield CheckResult("FAIL", "sensors", f"{first.fault}{found}")
                else:
                    yield CheckResult("note", "sensors", f"{first.fault} It counts as 0.{found}")
        for sensor in (each for each in by_fault.values() if not each.is_required):
            if sensor.settings.entity and sensor.is_unheard:
                yield CheckResult(
                    "FAIL", "sensors", f"{sensor.fault} {self._found_instead(sensor)}"
                )
            else:
                text = f"{sensor.fault} Until it has a value, the agent uses an estimate."
                yield CheckResult("note", "sensors", text)
        if sample:
            yield from self._check_signs(sample, self._plant)

    def _found_instead(self, sensor: Sensor) -> str:
        if sensor.settings.entity and self._assistant:
            return self._assistant.nearest(sensor)
        return self._heard.nearest(sensor)

    def _check_signs(self, sample: PlantSample, plant: RealPlant) -> Iterator[CheckResult]:
        text = describe_sample(sample, plant.readings, self._settings.timezone, self._clock())
        pv_kw = sum(sensor.last_good or 0.0 for sensor in plant.readings.powers["pv"])
        if pv_kw < -LOSSES_KW:
            text = f"pv reads {pv_kw:.2f} kW, but PV counts as positive. Change its `invert`."
            yield CheckResult("FAIL", "sensors", f"A sign is wrong: {text}")
        elif sample.load_kw > -LOSSES_KW:
            yield CheckResult("ok", "sensors", text)
        elif self._settings.device.readings.pv:
            yield CheckResult("FAIL", "sensors", f"{text} A sign is wrong: {_reversals(sample)}.")
        else:
            remedy = f"Add device.readings.pv, or {_reversals(sample)}."
            yield CheckResult("note", "sensors", f"{text} {remedy}")

    def _check_ratings(self) -> Iterator[CheckResult]:
        max_kw = self._settings.device.max_kw
        for name, device in self._settings.home.equipment.items() if self._plant else ():
            power_kw = getattr(device, "max_charge_kw", None) or getattr(device, "power_kw", 0.0)
            if isinstance(power_kw, float) and power_kw > max_kw:
                text = f"its power is {power_kw:g} kW, over device.max_kw. Is that in W?"
                yield CheckResult("FAIL", leaf_of(name).replace("water_", ""), text)

    def _check_prices(self) -> Iterator[CheckResult]:
        now = self._clock()
        for feed in self._inputs.feeds:
            feed.refresh(now)
        faults = [f"{feed.name}: {feed.fault}" for feed in self._inputs.feeds if feed.fault]
        found = {
            f"{feed.name}: {feed.fault}": f" {self._assistant.nearest_prices(source.entity)}"
            for feed, source in self._inputs.entity_feeds.items()
            if self._assistant
        }
        try:
            tariff = self._inputs.tariff(self._settings.timetable().day_of(now).since(now), now)
        except InputError as error:
            faults = faults or [str(error)]
        else:
            text = f"a kWh costs {tariff.buy[0]:.4g} now, and sells for {tariff.sell[0]:.4g}."
            yield _judge_prices(tariff, text)
        for fault in faults:
            subject = "prices" if "tariff" in fault else "data"
            yield CheckResult("FAIL", subject, fault + found.get(fault, ""))
        for warning in dict.fromkeys(self._warnings):
            if warning not in faults:
                yield CheckResult("note", "prices" if "tariff" in warning else "data", warning)


def _judge_prices(tariff: Tariff, text: str) -> CheckResult:
    """One price in cents beside one in whole money would empty the battery into the grid."""
    buy, sell = abs(tariff.buy).mean(), abs(tariff.sell).mean()
    if buy and sell > _MAX_SELL_RATIO * buy:
        remedy = "Give both in the same money, and not one in cents."
        return CheckResult(
            "FAIL", "prices", f"{text} It sells for far more than it costs. {remedy}"
        )
    return CheckResult("ok" if buy else "note", "prices", text)


def _reversals(sample: PlantSample) -> str:
    """The readings that would give a possible load if they were reversed."""
    changes_kw = {"grid": -2 * sample.grid_kw} | {n: 2 * kw for n, kw in sample.powers_kw.items()}
    options = [
        f"{name}, which gives {sample.load_kw + change_kw:.2f} kW"
        for name, change_kw in changes_kw.items()
        if sample.load_kw + change_kw > -LOSSES_KW
    ]
    return f"change `invert` on {'; or on '.join(options) or 'both grid and battery'}"
