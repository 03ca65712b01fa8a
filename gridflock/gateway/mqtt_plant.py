"""Real devices, read and commanded through the home's own broker."""

from collections import defaultdict
from collections.abc import Mapping
from math import inf

from gridflock.gateway.device_topics import PowerSensors
from gridflock.gateway.home_broker_client import Publication
from gridflock.gateway.plant import PlantCommand, PlantSample
from gridflock.gateway.sensors import IDLE_KW, LevelSensor, PowerSensor, Sensor, SocSensor
from gridflock.gateway.setpoints import SetpointPublisher, payloads_for
from gridflock.gateway.settings import GatewaySettings

KEEPALIVE_SECONDS = 30
MAX_TICK_SECONDS = 60


class MqttPlant:
    """A `Plant` that takes samples from MQTT sensors, and turns commands into setpoint payloads."""

    def __init__(self, settings: GatewaySettings, levels: Mapping[str, float]) -> None:
        """`levels` are the last good levels from before the restart."""
        self._home, self._device = home, device = settings.home, settings.device
        self._step_hours = settings.control_minutes / 60
        self._devices = tuple(home.equipment)
        self._power_sensors: dict[str, list[PowerSensor]] = {}
        self._level_sensors: dict[str, LevelSensor] = {}
        self._add_power("grid", "grid", device.readings.grid, device.max_kw)
        self._add_power("pv", "pv", device.readings.pv, device.max_kw)
        self._soc_sensor: SocSensor | None = None
        if home.battery and device.readings.soc:
            rated_kw = max(home.battery.max_charge_kw, home.battery.max_discharge_kw)
            self._add_power("battery", "battery", device.readings.battery, device.max_kw)
            self._level_sensors["battery"] = self._soc_sensor = SocSensor(
                device.readings.soc,
                device.stale_seconds,
                home.battery.capacity_kwh,
                rated_kw,
                levels.get("battery"),
            )
        for index, heater in enumerate(device.water_heaters):
            name = f"water_heaters[{index}]"
            self._add_power(name, f"{name}.power", heater.power, device.max_kw)
            self._level_sensors[name] = LevelSensor(
                f"{name}.level", heater.level, device.stale_seconds
            )
        self.sensors: list[Sensor] = [s for parts in self._power_sensors.values() for s in parts]
        self.sensors += self._level_sensors.values()
        self._sensors_by_topic: defaultdict[str, list[Sensor]] = defaultdict(list)
        for sensor in self.sensors:
            for topic in sensor.topics:
                self._sensors_by_topic[topic].append(sensor)
        self.topics = [*self._sensors_by_topic, *filter(None, [device.status_topic])]
        self.publishers = SetpointPublisher.for_devices(settings) if device.control else {}
        self.faults: list[str] = []
        self._offline, self._sampled_at, self._keepalive_at = False, -inf, -inf
        self._last_sample: PlantSample | None = None
        self._command: PlantCommand | None = None
        self._pv_limit_kw = inf

    def _add_power(self, key: str, name: str, settings: PowerSensors, max_kw: float) -> None:
        stale_seconds = self._device.stale_seconds
        self._power_sensors[key] = [
            PowerSensor(name, part, stale_seconds, max_kw) for part in settings
        ]

    @property
    def reachable(self) -> bool:
        return all(publisher.connected for publisher in self.publishers.values())

    @property
    def levels(self) -> Mapping[str, float]:
        return {
            name: s.last_good for name, s in self._level_sensors.items() if s.last_good is not None
        }

    def on_message(self, now: float, topic: str, payload: bytes, retained: bool) -> None:
        if topic == self._device.status_topic and not retained:
            self._offline = payload.strip().lower() == b"offline"
        for sensor in self._sensors_by_topic.get(topic, ()):
            sensor.on_message(now, topic, payload, retained)

    def keepalive(self, now: float, *, new_connection: bool) -> list[Publication]:
        """The keep-alive message, if one is due. Some systems publish only while they get it."""
        topic = self._device.keepalive_topic
        if not topic or (not new_connection and abs(now - self._keepalive_at) < KEEPALIVE_SECONDS):
            return []
        self._keepalive_at = now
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
            self._last_sample = None
            return None
        kw = {
            name: sum(known[part] for part in parts) for name, parts in self._power_sensors.items()
        }
        if self._soc_sensor and 0 < seconds <= MAX_TICK_SECONDS:
            self._soc_sensor.add_energy(kw["battery"], seconds)
        grid_kw, pv_kw = kw.pop("grid"), max(kw.pop("pv"), 0.0)
        load_kw = grid_kw + pv_kw - sum(kw.values())
        # A throttled inverter hides the available PV, so keep the last unthrottled value.
        throttled = pv_kw > self._pv_limit_kw - IDLE_KW
        if throttled and self._last_sample:
            pv_kw = max(pv_kw, self._last_sample.pv_kw)
        levels = dict.fromkeys(self._devices, 0.0) | {
            n: known[s] for n, s in self._level_sensors.items()
        }
        self._last_sample = PlantSample(grid_kw, load_kw, pv_kw, kw, levels, throttled)
        return self._last_sample

    def apply(self, command: PlantCommand | None) -> None:
        if command == self._command:
            return
        self._command, self._pv_limit_kw = command, inf
        payloads: dict[str, str] = {}
        if command and self._last_sample:
            holds_grid = self._device.setpoints.grid is not None
            payloads, self._pv_limit_kw = payloads_for(
                self.publishers,
                command,
                self._last_sample,
                self._home,
                self._step_hours,
                holds_grid=holds_grid,
            )
        for name, publisher in self.publishers.items():
            publisher.payload = payloads.get(name)
