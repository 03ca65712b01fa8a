"""Each sensor's latest value, checked for its age and plausibility."""

from abc import ABC, abstractmethod
from math import inf
from typing import Any

from gridflock.gateway.device_topics import (
    KW_PER_UNIT,
    LevelSensorSettings,
    PowerSensorSettings,
    SensorSettings,
)
from gridflock.readers.payloads import PayloadError, number, value_at

IDLE_KW = 0.1
"""A power this small may stay unchanged all night."""
MAX_UNCHANGED_SECONDS = 3600
"""A power above `IDLE_KW` that is published only on change may stay unchanged this long."""
SOC_TOLERANCE = 0.1
"""How far a state of charge may move beyond what the power explains: a battery recalibrates."""


class Sensor(ABC):
    """One reading from MQTT. After a fault, its last good value is used for `stale_seconds`."""

    def __init__(self, name: str, settings: SensorSettings, stale_seconds: float) -> None:
        self.name, self.topics = name, settings.topic
        self._settings, self._stale_seconds = settings, stale_seconds
        self._raw: float | str = "has said nothing"
        self._topic, self._received_at, self._retained = " or ".join(settings.topic), -inf, False
        self.last_good: float | None = None
        self._last_good_at = -inf
        self.fault: str | None = None
        """What is wrong with the sensor. It is set even while the last good value is in use."""

    def on_message(self, now: float, topic: str, payload: bytes, retained: bool) -> None:
        if retained and not self._settings.on_change:
            if self._received_at == -inf:
                self._raw = "has only a retained value, which may be of any age"
            return
        try:
            raw: float | str = self._number(value_at(payload, self._settings.path))
        except PayloadError as error:
            raw = str(error)
        # The broker resends a retained value on each reconnection. That is not a new reading.
        if not retained or raw != self._raw:
            self._raw, self._topic, self._received_at, self._retained = raw, topic, now, retained

    def read(self, now: float) -> float | None:
        """The last good value, or None if that is stale. Updates `fault`."""
        try:
            self.last_good, self.fault = self._validated(now), None
            self._last_good_at = now if self._settings.on_change else self._received_at
        except PayloadError as error:
            self.fault = f"{self.name}: {self._topic} {error}."
        # The clock may have been set back.
        return self.last_good if abs(now - self._last_good_at) <= self._stale_seconds else None

    def _validated(self, now: float) -> float:
        if isinstance(self._raw, str):
            raise PayloadError(self._raw)
        if not self._settings.on_change and abs(now - self._received_at) > self._stale_seconds:
            raise PayloadError(f"has said nothing for over {self._stale_seconds:g} s")
        return self._convert(now, self._raw)

    def _number(self, value: Any) -> float:
        return number(value)

    @abstractmethod
    def _convert(self, now: float, raw: float) -> float:
        """The value in gridflock's unit and sign. Raises PayloadError if it is implausible."""


class PowerSensor(Sensor):
    """A power, in kW."""

    def __init__(
        self, name: str, settings: PowerSensorSettings, stale_seconds: float, max_kw: float
    ) -> None:
        super().__init__(name, settings, stale_seconds)
        self._sign, self._max_kw, self.optional = 1 - 2 * settings.invert, max_kw, settings.optional
        self._unit: str = settings.unit
        self._unit_topic = settings.unit_topic
        if settings.unit_topic:
            self.topics += (settings.unit_topic,)

    def on_message(self, now: float, topic: str, payload: bytes, retained: bool) -> None:
        if topic != self._unit_topic:
            super().on_message(now, topic, payload, retained)
        elif payload:
            self._unit = payload[:20].decode(errors="replace").strip('" \n')

    def read(self, now: float) -> float | None:
        kw = super().read(now)
        if self.optional and isinstance(self._raw, str):
            # A sleeping inverter has stopped producing, so its last value no longer holds.
            return 0.0
        return 0.0 if kw is None and self.optional and not self._is_implausible() else kw

    def _is_implausible(self) -> bool:
        scale = KW_PER_UNIT.get(self._unit, inf)
        return isinstance(self._raw, float) and not abs(self._raw * scale) <= self._max_kw

    def _number(self, value: Any) -> float:
        """A meter with several channels sends a list, which is summed."""
        return sum(map(number, value)) if isinstance(value, list) and value else number(value)

    def _convert(self, now: float, raw: float) -> float:
        if self._unit not in KW_PER_UNIT:
            raise PayloadError(f"is in {self._unit!r}, but a power is in W or kW")
        if self._is_implausible():
            raise PayloadError(
                f"says {raw:g} {self._unit}, which is over {self._max_kw:g} kW. Check its `unit`"
            )
        kw = self._sign * raw * KW_PER_UNIT[self._unit]
        if self._settings.on_change and abs(kw) > IDLE_KW:
            if self._retained:
                raise PayloadError("has only a retained value, which may be of any age")
            if abs(now - self._received_at) > MAX_UNCHANGED_SECONDS:
                raise PayloadError(f"has not changed from {raw:g} for over an hour")
        return kw


class LevelSensor(Sensor):
    """A level from 0 to 1, as in a hot-water tank.

    Jumps are accepted, because one bath can empty a tank. A thermometer can pass either end of
    its scale, so a reading within a margin of the scale is clipped to it.
    """

    def __init__(self, name: str, settings: LevelSensorSettings, stale_seconds: float) -> None:
        super().__init__(name, settings, stale_seconds)
        self._empty, self._full = settings.scale
        self._margin = 0.02 if settings.empty is None else 2.0

    def _convert(self, now: float, raw: float) -> float:
        level = (raw - self._empty) / (self._full - self._empty)
        if not -self._margin <= level <= 1 + self._margin:
            raise PayloadError(
                f"says {raw:g}, far outside {self._empty:g} to {self._full:g}. Check its `unit`"
            )
        return min(max(level, 0.0), 1.0)


class SocSensor(LevelSensor):
    """A battery's state of charge, refused if it is stuck or jumps more than its power allows."""

    def __init__(
        self,
        settings: LevelSensorSettings,
        stale_seconds: float,
        capacity_kwh: float,
        rated_kw: float,
        stored_level: float | None,
    ) -> None:
        super().__init__("soc", settings, stale_seconds)
        self._capacity_kwh, self._rated_kw, self.last_good = capacity_kwh, rated_kw, stored_level
        self._unexplained_kwh = 0.0

    def add_energy(self, power_kw: float, seconds: float) -> None:
        """Count the energy since the reading last changed, to detect a stuck sensor."""
        # A battery on standby draws a little power all the time, without charging.
        if abs(power_kw) > max(IDLE_KW, 0.05 * self._rated_kw):
            self._unexplained_kwh += power_kw * seconds / 3600

    def on_message(self, now: float, topic: str, payload: bytes, retained: bool) -> None:
        before = self._raw
        super().on_message(now, topic, payload, retained)
        if self._raw != before:
            self._unexplained_kwh = 0.0

    def _convert(self, now: float, raw: float) -> float:
        level = super()._convert(now, raw)
        if abs(self._unexplained_kwh) > 1.5 * SOC_TOLERANCE * self._capacity_kwh:
            raise PayloadError(f"is stuck at {raw:g}, although the battery's power says it moves")
        if self.last_good:
            # A failed sensor reports zero, so the allowed jump to zero does not grow with time.
            seconds = self._stale_seconds + (abs(now - self._last_good_at) if level else 0.0)
            max_change = SOC_TOLERANCE + self._rated_kw * seconds / 3600 / self._capacity_kwh
            if abs(level - self.last_good) > max_change:
                raise PayloadError(
                    f"jumps from {self.last_good:.0%} to {level:.0%}, which no battery can do"
                )
        return level
