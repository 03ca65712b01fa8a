"""Real devices, read and commanded through the home's own broker."""

from collections import defaultdict
from collections.abc import Mapping
from math import inf

from gridflock.gateway.device_topics import PowerSensors
from gridflock.gateway.home_client import Publication
from gridflock.gateway.plant import PlantCommand, PlantSample
from gridflock.gateway.sensors import REST_KW, LevelSensor, PowerSensor, Sensor, SocSensor
from gridflock.gateway.setpoints import SetpointPublisher, payloads_for
from gridflock.gateway.settings import GatewaySettings

KEEPALIVE_SECONDS = 30
LONGEST_TICK_SECONDS = 60


class MqttPlant:
    def __init__(self, settings: GatewaySettings, levels: Mapping[str, float]) -> None:
        """`levels` are the last good ones of the run before."""
        self._home, self._device = home, device = settings.home, settings.device
        self._step_hours = settings.control_minutes / 60
        self._devices = tuple(home.equipment)
        self._powers: dict[str, list[PowerSensor]] = {}
        self._levels: dict[str, LevelSensor] = {}
        self._meter("grid", "grid", device.readings.grid, device.max_kw)
        self._meter("pv", "pv", device.readings.pv, device.max_kw)
        self._charge: SocSensor | None = None
        if home.battery and device.readings.soc:
            rated_kw = max(home.battery.most_charge_kw, home.battery.most_discharge_kw)
            self._meter("battery", "battery", device.readings.battery, device.max_kw)
            self._levels["battery"] = self._charge = SocSensor(
                device.readings.soc,
                device.stale_seconds,
                home.battery.capacity_kwh,
                rated_kw,
                levels.get("battery"),
            )
        for index, heater in enumerate(device.water_heaters):
            name = f"water_heaters[{index}]"
            self._meter(name, f"{name}.power", heater.power, device.max_kw)
            self._levels[name] = LevelSensor(f"{name}.level", heater.level, device.stale_seconds)
        self.sensors: list[Sensor] = [g for parts in self._powers.values() for g in parts]
        self.sensors += self._levels.values()
        self._listeners: defaultdict[str, list[Sensor]] = defaultdict(list)
        for sensor in self.sensors:
            for topic in sensor.topics:
                self._listeners[topic].append(sensor)
        self.topics = [*self._listeners, *filter(None, [device.status_topic])]
        self.publishers = SetpointPublisher.all_of(settings) if device.control else {}
        self.faults: list[str] = []
        self._offline, self._sampled_at, self._woken_at = False, -inf, -inf
        self._last: PlantSample | None = None
        self._command: PlantCommand | None = None
        self._pv_limit_kw = inf

    def _meter(self, key: str, name: str, settings: PowerSensors, most_kw: float) -> None:
        stale_seconds = self._device.stale_seconds
        self._powers[key] = [PowerSensor(name, part, stale_seconds, most_kw) for part in settings]

    @property
    def reachable(self) -> bool:
        return all(publisher.connected for publisher in self.publishers.values())

    @property
    def levels(self) -> Mapping[str, float]:
        return {name: g.good for name, g in self._levels.items() if g.good is not None}

    def on_message(self, now: float, topic: str, payload: bytes, retained: bool) -> None:
        if topic == self._device.status_topic and not retained:
            self._offline = payload.strip().lower() == b"offline"
        for sensor in self._listeners.get(topic, ()):
            sensor.on_message(now, topic, payload, retained)

    def keepalive(self, now: float, *, fresh: bool) -> list[Publication]:
        """Some systems speak only while they are asked to."""
        topic = self._device.keepalive_topic
        if not topic or (not fresh and abs(now - self._woken_at) < KEEPALIVE_SECONDS):
            return []
        self._woken_at = now
        return [Publication(topic, "")]

    def sample(self, now: float) -> PlantSample | None:
        values = {sensor: sensor.read(now) for sensor in self.sensors}
        known = {sensor: value for sensor, value in values.items() if value is not None}
        self.faults = [
            sensor.fault or sensor.name for sensor in self.sensors if sensor not in known
        ]
        if self._offline:
            self.faults = [f"{self._device.status_topic} says offline."]
        seconds, self._sampled_at = now - self._sampled_at, now
        if self.faults:
            self._last = None
            return None
        kw = {name: sum(known[part] for part in parts) for name, parts in self._powers.items()}
        if self._charge and 0 < seconds <= LONGEST_TICK_SECONDS:
            self._charge.add_energy(kw["battery"], seconds)
        grid_kw, pv_kw = kw.pop("grid"), max(kw.pop("pv"), 0.0)
        load_kw = grid_kw + pv_kw - sum(kw.values())
        # An inverter at its limit hides what the sun would give, so the last free value stands.
        throttled = pv_kw > self._pv_limit_kw - REST_KW
        if throttled and self._last:
            pv_kw = max(pv_kw, self._last.pv_kw)
        levels = dict.fromkeys(self._devices, 0.0) | {n: known[g] for n, g in self._levels.items()}
        self._last = PlantSample(grid_kw, load_kw, pv_kw, kw, levels, throttled)
        return self._last

    def apply(self, command: PlantCommand | None) -> None:
        if command == self._command:
            return
        self._command, self._pv_limit_kw = command, inf
        payloads: dict[str, str] = {}
        if command and self._last:
            holds_grid = self._device.setpoints.grid is not None
            payloads, self._pv_limit_kw = payloads_for(
                self.publishers,
                command,
                self._last,
                self._home,
                self._step_hours,
                holds_grid=holds_grid,
            )
        for name, publisher in self.publishers.items():
            publisher.payload = payloads.get(name)
