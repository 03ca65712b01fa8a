"""Each sensor's latest value, checked for its age and plausibility."""

from abc import ABC, abstractmethod
from math import inf, nan
from typing import Any

from gridflock.gateway.device_topics import (
    KW_PER_UNIT,
    LevelSensorSettings,
    PowerSensorSettings,
    SensorSettings,
)
from gridflock.protocol.codec import FrozenModel
from gridflock.readers.payloads import PayloadError, number, value_at

IDLE_KW = 0.1
"""A power this small may stay unchanged all night."""
MAX_UNCHANGED_SECONDS = 3600
"""A power above `IDLE_KW` that is published only on change may stay unchanged this long."""
SOC_TOLERANCE = 0.1
"""How far a state of charge may move beyond what the power explains: a battery recalibrates."""
_ONLY_RETAINED = "has only a retained value, which may be of any age"


class Sensor(ABC):
    """One reading. After a fault, its last good value is used for `stale_seconds`.

    Its `topics` are MQTT topics, or the ids of Home Assistant's entities.
    """

    is_required = True
    """False if a sample can do without it."""

    def __init__(self, name: str, settings: SensorSettings, stale_seconds: float) -> None:
        self.name, self.settings, self._stale_seconds = name, settings, stale_seconds
        self.topics = settings.sources + ((settings.unit_topic,) if settings.unit_topic else ())
        self._raw: float | str = "does not exist" if settings.entity else "has said nothing"
        self._topic, self._retained = " or ".join(settings.sources), False
        self._stated_unit: str | None = None
        self.received_at = self.changed_at = -inf
        self.last_good: float | None = None
        self._last_good_at = -inf
        self.fault: str | None = None
        """What is wrong with the sensor. It is set even while the last good value is in use."""

    @property
    def is_unheard(self) -> bool:
        return self.received_at == -inf

    def on_message(self, now: float, topic: str, payload: bytes, retained: bool) -> None:
        if topic == self.settings.unit_topic:
            self._stated_unit = (
                payload[:20].decode(errors="replace").strip('" \n') or self._stated_unit
            )
            return
        if retained and not self.settings.on_change:
            if self.is_unheard:
                self._raw = _ONLY_RETAINED
            return
        try:
            raw: float | str = self._number(value_at(payload, self.settings.path))
        except PayloadError as error:
            raw = str(error)
        # The broker resends a retained value on each reconnection. That is not a new reading.
        if raw != self._raw and isinstance(self._raw, float):
            self.changed_at = now
        if not retained or raw != self._raw:
            self._raw, self._topic, self.received_at, self._retained = raw, topic, now, retained

    def read(self, now: float) -> float | None:
        """The last good value, or None if that is stale. Updates `fault`."""
        try:
            self.last_good, self.fault = self._validated(now), None
            self._last_good_at = self._known_as_of(now)
        except PayloadError as error:
            self.fault = f"{self.name}: {self._topic} {error}."
        # The clock may have been set back.
        return self.last_good if abs(now - self._last_good_at) <= self._stale_seconds else None

    def _known_as_of(self, now: float) -> float:
        """The latest time at which the value is known to have held."""
        return now if self.settings.on_change else self.received_at

    def _validated(self, now: float) -> float:
        if isinstance(self._raw, str):
            raise PayloadError(self._raw)
        value = self._convert(now, self._raw)
        if abs(now - self._known_as_of(now)) > self._stale_seconds:
            self._last_good_at = -inf
            raise PayloadError(f"has said nothing for over {self._stale_seconds:g} s")
        return value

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
        self._sign, self.max_kw, self.optional = 1 - 2 * settings.invert, max_kw, settings.optional
        self._default_unit = settings.unit
        self.max_unchanged_seconds = MAX_UNCHANGED_SECONDS
        self.confirmed_at = -inf
        """When another reading last showed that this one may well be unchanged."""

    @property
    def unit(self) -> str:
        return self._stated_unit or self._default_unit

    @property
    def kw_per_unit(self) -> float:
        """With the sign. It is NaN if the unit is not that of a power."""
        return self._sign * KW_PER_UNIT.get(self.unit, nan)

    def read(self, now: float) -> float | None:
        kw = super().read(now)
        if isinstance(self._raw, str) and (self.optional or self._has_always_rested()):
            # A sleeping inverter has stopped producing, so its last value no longer holds.
            return 0.0
        return 0.0 if kw is None and self.optional and not self._is_implausible() else kw

    def _has_always_rested(self) -> bool:
        """A power that rests is nearly always 0, and is not published until it first changes."""
        return self.is_unheard and self.settings.on_change and not self.settings.entity

    def _is_implausible(self) -> bool:
        return isinstance(self._raw, float) and not abs(self._raw * self.kw_per_unit) <= self.max_kw

    def _number(self, value: Any) -> float:
        """A meter with several channels sends a list, which is summed."""
        return sum(map(number, value)) if isinstance(value, list) and value else number(value)

    def _convert(self, now: float, raw: float) -> float:
        if self.unit not in KW_PER_UNIT:
            raise PayloadError(f"is in {self.unit!r}, but a power is in W or kW")
        if self._is_implausible():
            raise PayloadError(
                f"says {raw:g} {self.unit}, which is over {self.max_kw:g} kW. Check its `unit`"
            )
        kw = raw * self.kw_per_unit
        if self.settings.on_change:
            self._check_rest(now, raw, is_idle=abs(kw) <= IDLE_KW)
        return kw

    def _check_rest(self, now: float, raw: float, *, is_idle: bool) -> None:
        if is_idle:
            return
        if self._retained and self.confirmed_at < self.received_at:
            raise PayloadError(_ONLY_RETAINED)
        if abs(now - max(self.received_at, self.confirmed_at)) > self.max_unchanged_seconds:
            raise PayloadError(f"has not changed from {raw:g} for over an hour")


class GridSensor(PowerSensor):
    """The grid power. If it is published only on change, it rests only while its system lives.

    `confirmed_at` is the system's last sign of life.
    """

    must_change = False
    """Set if the battery has been moved since the last message, so that a rest is a fault."""
    _is_idle = False

    def _has_always_rested(self) -> bool:
        return False

    def _known_as_of(self, now: float) -> float:
        if not self.settings.on_change or self.must_change:
            return self.received_at
        if self._is_idle:
            return min(now, self.confirmed_at + MAX_UNCHANGED_SECONDS)
        return min(self.confirmed_at, self.received_at + MAX_UNCHANGED_SECONDS)

    def _check_rest(self, now: float, raw: float, *, is_idle: bool) -> None:
        self._is_idle = is_idle
        if self._retained and not (is_idle and self.confirmed_at > -inf):
            raise PayloadError(_ONLY_RETAINED)


class LevelSensor(Sensor):
    """A level from 0 to 1, as in a hot-water tank.

    Jumps are accepted, because one bath can empty a tank. A thermometer can pass either end of
    its scale, so a reading within a margin of the scale is clipped to it.
    """

    def __init__(self, name: str, settings: LevelSensorSettings, stale_seconds: float) -> None:
        super().__init__(name, settings, stale_seconds)
        self._empty, self._full = settings.scale
        self.span = self._full - self._empty
        self._margin = 0.02 if settings.empty is None else 2.0

    def _convert(self, now: float, raw: float) -> float:
        if self._stated_unit not in (None, "%"):
            raise PayloadError(
                f"is in {self._stated_unit!r}, not in %. Name another, or give its `empty` "
                "and `full`"
            )
        level = (raw - self._empty) / self.span
        if not -self._margin <= level <= 1 + self._margin:
            raise PayloadError(
                f"says {raw:g}, far outside {self._empty:g} to {self._full:g}. Check its `unit`"
            )
        return min(max(level, 0.0), 1.0)


class SocTimes(FrozenModel):
    """How long a battery has gone unobserved, which says how far it may have moved."""

    observed_at: float = 0.0
    zero_since: float | None = None
    """Since when the sensor has reported a zero that is refused."""


class SocSensor(LevelSensor):
    """A battery's state of charge, refused if it is stuck or jumps more than its power allows."""

    def __init__(
        self,
        settings: LevelSensorSettings,
        stale_seconds: float,
        capacity_kwh: float,
        rated_kw: float,
        stored_level: float | None,
        stored_times: SocTimes | None = None,
        name: str = "soc",
    ) -> None:
        super().__init__(name, settings, stale_seconds)
        self._capacity_kwh, self._rated_kw, self.last_good = capacity_kwh, rated_kw, stored_level
        self._unexplained_kwh = 0.0
        times = stored_times or SocTimes()
        self.observed_at, self._zero_since = times.observed_at, times.zero_since

    @property
    def times(self) -> SocTimes:
        return SocTimes(observed_at=self.observed_at, zero_since=self._zero_since)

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
        # A failed sensor reports zero, so the time that it has done so allows no larger jump.
        self._zero_since = None if level else self._zero_since or now
        if self.last_good:
            seconds = self._stale_seconds + abs((self._zero_since or now) - self.observed_at)
            max_change = SOC_TOLERANCE + self._rated_kw * seconds / 3600 / self._capacity_kwh
            if abs(level - self.last_good) > max_change:
                raise PayloadError(
                    f"jumps from {self.last_good:.0%} to {level:.0%}, which no battery can do"
                )
        self._zero_since = None
        return level
