"""Follows one car's sessions from its charger's readings."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from gridflock.agents.devices.electric_vehicle import ElectricVehicle
from gridflock.gateway.cars.estimates import likely_departure, likely_energy_kwh
from gridflock.gateway.plant import CarReading
from gridflock.protocol.codec import Floats, FrozenModel
from gridflock.series.rolling_history import DAY_SECONDS, KEEP_SECONDS
from gridflock.series.sessions import Session, as_rows

DRAWING_KW = 0.25
FULL_SECONDS = 600
"""A car that may charge and draws nothing for this long is full."""
_UNKNOWN_NEED_HOURS = 1.0
"""A car that wants an unknown amount is taken to want this long at full power, at once."""
_MAX_STAY_SECONDS = 7 * DAY_SECONDS
_MAX_GAP_SECONDS = 2 * 3600
"""After a longer time without readings, the car may have been away."""
_MAX_TICK_SECONDS = 60
_MIN_STAY_SECONDS = 300


@dataclass
class OpenSession:
    """The session of a car that is plugged in."""

    arrive: int
    depart: float
    """By a reading, or else an estimate. It is -inf if nothing tells."""
    wanted_kwh: float
    """In the whole session."""
    charged_kwh: float = 0.0
    read_kwh: float | None = None
    """The last reading of the energy still wanted, once it has been above zero."""
    is_full: bool = False
    is_whole: bool = True
    """False if the arrival was not seen."""


class CarRecord(FrozenModel):
    """A `CarTracker` as it is stored."""

    version: int = 1
    sessions: Floats
    """The fields of each past `Session`, one after the other."""
    recorded_since: float
    seen_at: float
    open: OpenSession | None = None


class CarTracker:
    """Holds the open session and the past ones, whose energy is what the car really took."""

    def __init__(
        self,
        car: ElectricVehicle,
        margin_seconds: float,
        timezone: str,
        record: CarRecord | None,
        now: float,
    ) -> None:
        self.car, self.margin_seconds, self._timezone = car, margin_seconds, timezone
        self.past = record.sessions.reshape(-1, 3) if record else as_rows([])
        self.recorded_since = record.recorded_since if record else now
        self.open = replace(record.open) if record and record.open else None
        self._seen_at = record.seen_at if record else -inf
        self._idle_seconds = self._power_kw = 0.0
        self.needed_kwh, self.ready_at = 0.0, now
        """What the car still wants, and when it should have that."""
        self.has_news = False
        """Set when a session begins or ends, so that it is stored soon."""

    def record(self) -> CarRecord:
        self.has_news = False
        return CarRecord.model_construct(
            sessions=self.past.ravel(),
            recorded_since=self.recorded_since,
            seen_at=self._seen_at,
            open=replace(self.open) if self.open else None,
        )

    @property
    def is_idle(self) -> bool:
        """Whether there is nothing to control: no car, or a full one."""
        return self.open is None or self.open.is_full

    @property
    def is_late(self) -> bool:
        """Whether the energy that a reading asks for cannot be charged by the departure."""
        if (session := self.open) is None or session.is_full or not session.read_kwh:
            return False
        hours_left = (session.depart - self._seen_at) / 3600
        return 0 < hours_left * self.car.power_kw < session.wanted_kwh - session.charged_kwh

    def update(self, now: float, reading: CarReading, power_kw: float, *, may_draw: bool) -> float:
        """Returns by how much the need has changed, other than by charging."""
        gap_seconds, self._seen_at = now - self._seen_at, now
        seconds = gap_seconds if 0 < gap_seconds <= _MAX_TICK_SECONDS else 0.0
        is_continuous, before_kwh = abs(gap_seconds) <= _MAX_GAP_SECONDS, self.needed_kwh
        if self.open:
            self.open.charged_kwh += (charged_kwh := self._power_kw * seconds / 3600)
            before_kwh -= charged_kwh
            if not (reading.plugged and is_continuous):
                self._close(self.open, now, is_seen=is_continuous)
        self._power_kw = max(power_kw, 0.0)
        if reading.plugged:
            session = self.open or self._open(now, is_seen=is_continuous)
            self._follow_readings(session, now, reading)
            self._notice_full(session, seconds, may_draw=may_draw)
            self._set_need(session, now)
        else:
            self.needed_kwh, self.ready_at = 0.0, min(self.ready_at, now)
        return self.needed_kwh - before_kwh

    def _open(self, now: float, *, is_seen: bool) -> OpenSession:
        depart = likely_departure(self.car, self.past, now, self._timezone)
        wanted_kwh = likely_energy_kwh(self.car, self.past)
        self.open = OpenSession(int(now), depart, wanted_kwh, is_whole=is_seen)
        self._idle_seconds, self.has_news = 0.0, True
        return self.open

    def _close(self, session: OpenSession, now: float, *, is_seen: bool) -> None:
        self.open, self.has_news = None, True
        if is_seen and session.is_whole and now - session.arrive >= _MIN_STAY_SECONDS:
            kept = self.past[self.past[:, 0] > now - KEEP_SECONDS]
            self.past = np.vstack([kept, Session(session.arrive, now, session.charged_kwh)])

    def _follow_readings(self, session: OpenSession, now: float, reading: CarReading) -> None:
        departure, needed_kwh = reading.departure or -inf, reading.needed_kwh
        # A daily departure moves on to tomorrow once it has passed, but the car is still due.
        has_passed = now - _MAX_GAP_SECONDS < session.depart <= now and self.needed_kwh > 0
        has_moved_on = has_passed and departure - session.depart >= DAY_SECONDS - 3600
        if 0 < departure - now < _MAX_STAY_SECONDS and not has_moved_on:
            session.depart = departure
        # evcc reports zero for a car that it does not know. And a reading may lag by an hour, so
        # between its changes the need goes down by what is charged.
        is_known = needed_kwh is not None and (needed_kwh > 0 or session.read_kwh is not None)
        if is_known and needed_kwh != session.read_kwh:
            session.read_kwh = needed_kwh
            session.wanted_kwh = session.charged_kwh + max(needed_kwh or 0.0, 0.0)

    def _notice_full(self, session: OpenSession, seconds: float, *, may_draw: bool) -> None:
        if self._power_kw > DRAWING_KW:
            self._idle_seconds, session.is_full = 0.0, False
        elif may_draw:
            self._idle_seconds += seconds
            session.is_full |= self._idle_seconds >= FULL_SECONDS

    def _set_need(self, session: OpenSession, now: float) -> None:
        """Only a reading of zero or a car that stops drawing ends the need, and no estimate."""
        power_kw, left_kwh = self.car.power_kw, session.wanted_kwh - session.charged_kwh
        ready_at = session.depart - self.margin_seconds
        if session.is_full or (session.read_kwh is not None and session.read_kwh <= 0):
            left_kwh = 0.0
        elif left_kwh < power_kw * _MAX_TICK_SECONDS / 3600 or ready_at <= now:
            left_kwh, ready_at = max(left_kwh, power_kw * _UNKNOWN_NEED_HOURS), now
        self.needed_kwh = left_kwh
        self.ready_at = max(ready_at, now + 3600 * left_kwh / power_kw)
