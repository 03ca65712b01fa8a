"""Whether the home's own broker has the readings and the prices, and whether they make sense."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import suppress

import aiomqtt

from gridflock.config.errors import InputError
from gridflock.gateway.check.result import Finding
from gridflock.gateway.mqtt_plant import Wired
from gridflock.gateway.plant import Sample
from gridflock.gateway.prices_and_forecasts import Sources
from gridflock.gateway.service import home_endpoint
from gridflock.gateway.settings import GatewaySettings
from gridflock.protocol.community_client import Endpoint

_SETTLE_SECONDS = 0.5
"""Units and optional readings may follow the ones that are needed."""
_LOSSES_KW = 0.3


class Sensors:
    def __init__(self, settings: GatewaySettings, clock: Callable[[], float]) -> None:
        self._settings, self._clock = settings, clock
        self._warnings: list[str] = []
        self._sources = Sources(settings, self._warnings.append)
        self._wired = None if settings.device.simulated else Wired(settings, {})
        self._silent = {feed for feed in self._sources.feeds if feed.topics}

    def check(self, wait_seconds: float) -> Iterator[Finding]:
        endpoint = None
        try:
            if endpoint := home_endpoint(self._settings):
                asyncio.run(self._listen(endpoint, wait_seconds))
        except InputError as error:
            yield Finding("FAIL", "home broker", str(error))
            return
        except (aiomqtt.MqttError, OSError) as error:
            cause = error.__cause__ or error
            text = f"no connection to {endpoint} ({cause}). Check device.broker."
            yield Finding("FAIL", "home broker", text)
            return
        if endpoint:
            yield Finding("ok", "home broker", f"{endpoint} lets it in.")
        yield from self._readings(wait_seconds)
        yield from self._prices()
        if not self._settings.device.control:
            yield Finding("note", "control", "it is off, so the agent only watches.")
        for outlet in self._wired.outlets.values() if self._wired else ():
            text = f"it will write {outlet.setpoint.topic}. A check does not try that."
            yield Finding("note", "control", text)

    async def _listen(self, endpoint: Endpoint, wait_seconds: float) -> None:
        wired, loop = self._wired, asyncio.get_running_loop()
        topics = {topic for feed in self._silent for topic in feed.topics}
        async with endpoint.client(f"gridflock-{self._settings.id}-check") as client:
            for topic in topics.union(wired.topics if wired else ()):
                await client.subscribe(topic)
            for post in wired.keepalive(self._clock(), fresh=True) if wired else ():
                await client.publish(post.topic, post.payload)
            with suppress(TimeoutError):
                async with asyncio.timeout(wait_seconds if wired or topics else 0) as limit:
                    async for message in client.messages:
                        if self._hear(message.topic.value, message.payload, message.retain):
                            limit.reschedule(min(limit.when() or 0, loop.time() + _SETTLE_SECONDS))

    def _hear(self, topic: str, payload: bytes, retained: bool) -> bool:
        """Whether that was all there is to wait for."""
        now = self._clock()
        for feed in self._sources.feeds:
            if topic in feed.topics:
                feed.hear(now, payload, retained=retained)
                self._silent.discard(feed)
        if self._wired:
            self._wired.hear(now, topic, payload, retained)
        return not self._silent and (not self._wired or self._wired.sample(now) is not None)

    def _readings(self, wait_seconds: float) -> Iterator[Finding]:
        if self._wired is None:
            yield Finding("note", "sensors", "the device is simulated.")
            return
        sample = self._wired.sample(self._clock())
        for fault in self._wired.faults:
            yield Finding("FAIL", "sensors", fault)
        if any("nothing" in fault or "retained" in fault for fault in self._wired.faults):
            text = f"it listened for {wait_seconds:g} s. For a slower sensor, raise --wait."
            yield Finding("note", "sensors", text)
        if sample:
            yield from self._judge(sample)
            pv = [gauge for gauge in self._wired.gauges if gauge.name == "pv"]
            if pv and all(gauge.fault for gauge in pv):
                yield Finding("note", "sensors", f"{pv[0].fault} It counts as 0.")

    def _judge(self, sample: Sample) -> Iterator[Finding]:
        parts = [
            f"the grid {_flow(sample.grid_kw, 'gives', 'takes')}",
            f"PV gives {sample.pv_kw:.2f} kW",
        ]
        for name, power_kw in sample.powers_kw.items():
            flow = _flow(power_kw, "takes", "gives")
            parts.append(f"{name} {flow} at {sample.levels[name]:.0%}")
        text = f"{', '.join(parts)}, so the home uses {sample.load_kw:.2f} kW."
        if sample.load_kw > -_LOSSES_KW:
            yield Finding("ok", "sensors", text)
        elif self._settings.device.readings.pv:
            yield Finding(
                "FAIL", "sensors", f"{text} A sign is wrong: set `invert` on that reading."
            )
        else:
            yield Finding("note", "sensors", f"{text} Add device.readings.pv, or check the signs.")

    def _prices(self) -> Iterator[Finding]:
        now = self._clock()
        for feed in self._sources.feeds:
            feed.refresh(now)
        faults = [f"{feed.name}: {feed.fault}" for feed in self._sources.feeds if feed.fault]
        try:
            tariff = self._sources.tariff(self._settings.timetable().day_of(now).since(now), now)
        except InputError as error:
            faults = faults or [str(error)]
        else:
            text = f"a kWh costs {tariff.buy[0]:.4g} now, and sells for {tariff.sell[0]:.4g}."
            yield Finding("ok" if max(tariff.buy) else "note", "prices", text)
        for fault in faults:
            yield Finding("FAIL", "prices" if "tariff" in fault else "data", fault)
        for warning in dict.fromkeys(self._warnings):
            if warning not in faults:
                yield Finding("note", "prices" if "tariff" in warning else "data", warning)


def _flow(power_kw: float, positive: str, negative: str) -> str:
    return f"{positive if power_kw >= 0 else negative} {abs(power_kw):.2f} kW"
