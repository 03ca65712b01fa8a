"""The sensors of what is neither a home's power nor a level: temperatures, energies and cars."""

from datetime import datetime, timedelta
from math import inf
from typing import Any
from zoneinfo import ZoneInfo

from gridflock.gateway.device_topics import PluggedSensorSettings, SensorSettings
from gridflock.gateway.sensors import Sensor
from gridflock.gateway.units import UNITS, converted
from gridflock.readers.payloads import PayloadError, number
from gridflock.series.rolling_history import DAY_SECONDS
from gridflock.series.time_grid import local

THERMOMETER_SECONDS = 3600
"""Many thermometers report only a few times an hour."""
_STUCK_SECONDS = 12 * 3600
_PLAUSIBLE = {"°C": (-60.0, 150.0), "kW": (-1e3, 1e3)}
_NO_VALUE = "unavailable", "unknown", "none", ""
_YES, _NO = ("true", "on", "yes", "1"), ("false", "off", "no", "0")


class ValueSensor(Sensor):
    """A number in the `unit` that its device declares."""

    must_move = False
    """Set for a thermometer that alone keeps a device in its range, so it must not be stuck."""

    def __init__(
        self,
        name: str,
        settings: SensorSettings,
        stale_seconds: float,
        unit: str,
        plausible: tuple[float, float] | None = None,
    ) -> None:
        least_seconds = THERMOMETER_SECONDS if unit == "°C" else 0
        super().__init__(name, settings, max(stale_seconds, least_seconds))
        self.unit, self.units = unit, tuple(UNITS.get(unit, [unit]))
        self._default_unit: str = getattr(settings, "unit", None) or self.units[0]
        self._lowest, self._highest = plausible or _PLAUSIBLE.get(unit, (-inf, inf))

    def _convert(self, now: float, raw: float) -> float:
        if self.unit not in UNITS:
            return raw
        if (unit := self._stated_unit or self._default_unit) not in self.units:
            raise PayloadError(f"is in {unit!r}, not in {' or '.join(self.units)}")
        if not self._lowest <= (value := converted(raw, unit, self.unit)) <= self._highest:
            raise PayloadError(f"says {raw:g} {unit}, which cannot be. Check its `unit`")
        if self.must_move and self.settings.on_change and now - self.received_at > _STUCK_SECONDS:
            raise PayloadError(f"has not changed from {raw:g} for {_STUCK_SECONDS // 3600} hours")
        return value


class PluggedSensor(Sensor):
    """1 while a car is plugged in, and else 0."""

    def __init__(self, name: str, settings: PluggedSensorSettings, stale_seconds: float) -> None:
        super().__init__(name, settings, stale_seconds)
        self._unplugged = [str(value).lower() for value in settings.unplugged]

    def _number(self, value: Any) -> float:
        text = str(value).lower()
        if text in _NO_VALUE:
            raise PayloadError(f"says {value!r}")
        if self._unplugged:
            return float(text not in self._unplugged)
        if text not in (*_YES, *_NO):
            raise PayloadError(
                f"says {text[:60]!r}, and not on or off. List those that mean no car as `unplugged`"
            )
        return float(text in _YES)

    def _convert(self, now: float, raw: float) -> float:
        return raw


class DepartureSensor(Sensor):
    """An instant: ISO 8601, seconds since 1970, or the next time that the clock shows "07:00"."""

    is_required = False

    def __init__(
        self, name: str, settings: SensorSettings, stale_seconds: float, timezone: str
    ) -> None:
        super().__init__(name, settings, stale_seconds)
        self._timezone = timezone

    def _number(self, value: Any) -> float:
        """A time of day becomes its seconds on the clock."""
        if not (isinstance(value, str) and ":" in value):
            seconds = number(value)
            if seconds < DAY_SECONDS:
                raise PayloadError(f"says {seconds:g}, which is no time")
            return seconds / 1000 if seconds > 1e11 else seconds
        is_clock = len(value) <= len("07:00:00")
        text = f"1970-01-01T{value.zfill(5)}Z" if is_clock else value
        try:
            when = datetime.fromisoformat(text)
            return when.replace(tzinfo=when.tzinfo or ZoneInfo(self._timezone)).timestamp()
        except (ValueError, OverflowError):
            raise PayloadError(f"says {value[:60]!r}, which is no time") from None

    def _convert(self, now: float, raw: float) -> float:
        return next_at_clock(now, raw, self._timezone) if 0 <= raw < DAY_SECONDS else raw


def clock_seconds(instant: float, timezone: str) -> int:
    when = local(instant, timezone)
    return 3600 * when.hour + 60 * when.minute + when.second


def next_at_clock(after: float, seconds: float, timezone: str) -> float:
    """The first instant after `after` at which the local clock shows these seconds of the day."""
    wait_seconds = (seconds - clock_seconds(after, timezone)) % DAY_SECONDS or DAY_SECONDS
    return (local(int(after), timezone) + timedelta(seconds=wait_seconds)).timestamp()
