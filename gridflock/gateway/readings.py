"""All of a home's sensors together: one sample of its powers and levels, or why there is none."""

from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache
from math import inf

import numpy as np

from gridflock.gateway.device_sensors import DeviceSensors, power_sensors
from gridflock.gateway.plant import PlantSample
from gridflock.gateway.sensors import (
    MAX_UNCHANGED_SECONDS,
    GridSensor,
    PowerSensor,
    Sensor,
    SocSensor,
    SocTimes,
)
from gridflock.gateway.settings import GatewaySettings
from gridflock.series.solar import Site, sun_at

MAX_TICK_SECONDS = 60
ASLEEP_ZENITH = 80
"""With the sun less than 10° up, an inverter may be asleep, and PV without a value counts as 0."""
_DARK_ZENITH = 100
_CLIPPED_PV_SECONDS = 6 * 3600
"""PV at its inverter's limit stays the same for hours."""
_BACK_ONLINE_SECONDS = 30
"""A reading that comes this long after `offline` shows that the `online` was missed."""
_REST_SECONDS = 60
_MOVED_KW = 0.5


class HomeSensors:
    """Routes each message to its sensors, and combines their values."""

    def __init__(
        self, settings: GatewaySettings, levels: Mapping[str, float], soc_times: SocTimes | None
    ) -> None:
        home, device = settings.home, settings.device
        self._device, self._site = device, settings.site
        self._grid = [
            GridSensor("grid", part, device.stale_seconds, device.max_kw)
            for part in device.readings.grid
        ]
        self.devices = {
            name: DeviceSensors(settings, home.installed[name], levels, soc_times)
            for name in device.tables
        }
        self.powers: dict[str, list[PowerSensor]] = {
            "grid": [*self._grid],
            "pv": power_sensors("pv", device.readings.pv, device),
            **{name: each.power for name, each in self.devices.items()},
        }
        self.standby_kw = sum(battery.standby_kw for battery in home.batteries.values())
        """It is a part of the measured load, and the agent counts it as a device."""
        self._states = {key: s for each in self.devices.values() for key, s in each.states.items()}
        self._inputs = {key: s for each in self.devices.values() for key, s in each.inputs.items()}
        self._socs = {key: s for key, s in self._states.items() if isinstance(s, SocSensor)}
        self.soc = self._socs.get("battery")
        self.all: list[Sensor] = [s for parts in self.powers.values() for s in parts]
        self.all += [sensor for each in self.devices.values() for sensor in each.others]
        self._by_topic: defaultdict[str, list[Sensor]] = defaultdict(list)
        for sensor in self.all:
            for topic in sensor.topics:
                self._by_topic[topic].append(sensor)
        self.faults: list[str] = []
        self.entities_fault: str | None = "Home Assistant is not connected."
        """Why entities cannot be read, or None while they are up to date."""
        self._has_entities = any(sensor.settings.entity for sensor in self.all)
        self._offline_since = self._negative_since = inf
        self._sampled_at = self._alive_at = self._meter_received_at = -inf
        self._battery_at_meter_kw: float | None = None

    @property
    def levels(self) -> Mapping[str, float]:
        """The last good levels."""
        return {name: s.last_good for name, s in self._states.items() if s.last_good is not None}

    def on_message(self, now: float, topic: str, payload: bytes, retained: bool) -> None:
        if topic == self._device.status_topic:
            if payload.strip().lower() != b"offline":
                self._offline_since = inf
            elif not retained:
                self._offline_since = now
        for sensor in self._by_topic.get(topic, ()):
            sensor.on_message(now, topic, payload, retained)
            if not retained:
                self._alive_at = now
                if sensor in self._grid and now > self._offline_since + _BACK_ONLINE_SECONDS:
                    self._offline_since = inf

    def sample(self, now: float, *, sets_battery: bool) -> PlantSample | None:
        """`sets_battery` is whether a battery holds a power that the gateway gave it."""
        seconds, self._sampled_at = now - self._sampled_at, now
        self._allow_rests(now)
        values = {sensor: sensor.read(now) for sensor in self.all}
        known = {sensor: value for sensor, value in values.items() if value is not None}
        self.faults = [s.fault or s.name for s in self.all if s not in known and s.is_required]
        if self._offline_since < inf:
            self.faults = [f"{self._device.status_topic} says offline."]
        if self._has_entities and self.entities_fault:
            self.faults = [self.entities_fault]
        if self.faults:
            return None
        kw = {name: sum(known[part] for part in parts) for name, parts in self.powers.items()}
        for name, soc in self._socs.items():
            if not soc.fault:
                soc.observed_at = now
            if 0 < seconds <= MAX_TICK_SECONDS:
                soc.add_energy(kw[name], seconds)
        self._expect_meter(sum(kw[name] for name in self._socs) if sets_battery else None)
        grid_kw, pv_kw = kw.pop("grid"), max(kw.pop("pv"), 0.0)
        load_kw = grid_kw + pv_kw - sum(kw.values())
        if self._has_wrong_sign(now, load_kw):
            return None
        return PlantSample(
            grid_kw,
            load_kw - self.standby_kw,
            pv_kw,
            kw | ({"standby": self.standby_kw} if self.standby_kw else {}),
            {key: known[sensor] for key, sensor in self._states.items()},
            metered_at=self._metered_at(now),
            inputs={key: known[sensor] for key, sensor in self._inputs.items()},
            cars={name: car for name, each in self.devices.items() if (car := each.car(known))},
        )

    def _allow_rests(self, now: float) -> None:
        """Tell each power sensor what the others know about a value that does not change."""
        has_link = self._has_entities and not self.entities_fault
        for meter in self._grid:
            meter.confirmed_at = now if has_link and meter.settings.entity else self._alive_at
        for each in self.devices.values():
            each.allow_rest()
        is_asleep = _zenith(self._site, now // 300) > ASLEEP_ZENITH
        for sensor, part in zip(self.powers["pv"], self._device.readings.pv, strict=True):
            sensor.optional = part.optional or is_asleep
            sensor.max_unchanged_seconds = (
                MAX_UNCHANGED_SECONDS if is_asleep else _CLIPPED_PV_SECONDS
            )

    def _expect_meter(self, set_battery_kw: float | None) -> None:
        """A meter that stays the same while the gateway moves the battery has frozen."""
        received_at = max(meter.received_at for meter in self._grid)
        is_new, self._meter_received_at = received_at != self._meter_received_at, received_at
        if is_new or set_battery_kw is None or self._battery_at_meter_kw is None:
            self._battery_at_meter_kw = set_battery_kw
        moved_kw = abs((set_battery_kw or 0.0) - (self._battery_at_meter_kw or 0.0))
        for meter in self._grid:
            meter.must_change = not is_new and (meter.must_change or moved_kw > _MOVED_KW)

    def _metered_at(self, now: float) -> float:
        return min(
            (
                max(meter.received_at, now - _REST_SECONDS if meter.settings.on_change else -inf)
                for meter in self._grid
                if not meter.fault
            ),
            default=now - self._device.stale_seconds,
        )

    def _has_wrong_sign(self, now: float, load_kw: float) -> bool:
        """In the dark, no unmetered PV can explain a negative load."""
        if load_kw > -_MOVED_KW or _zenith(self._site, now // 300) < _DARK_ZENITH:
            self._negative_since = inf
            return False
        self._negative_since = min(self._negative_since, now)
        if now - self._negative_since > self._device.stale_seconds:
            self.faults = ["the readings give a load below 0, so a sign is wrong. Run --check."]
        return bool(self.faults)


@lru_cache(maxsize=4)
def _zenith(site: Site, slot: float) -> float:
    return float(sun_at(site, np.array([300.0 * slot])).zenith[0])
