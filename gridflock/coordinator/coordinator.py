"""The coordinator party."""

from collections.abc import Collection

import numpy as np

from gridflock.coordinator.day_ahead_scheduler import Calendar
from gridflock.coordinator.objectives.objective import Objective, objective_for
from gridflock.coordinator.prices import PriceSource
from gridflock.coordinator.realtime_dispatcher import Tracking
from gridflock.coordinator.settings import CoordinatorSettings, MarketSettings
from gridflock.protocol.messages import Ask, Goodbye, Offer, ProtocolError, Range, Up, decode_up
from gridflock.protocol.party import Gate, Output
from gridflock.protocol.store import Memory
from gridflock.protocol.timetable import Timetable
from gridflock.series.time_grid import TimeGrid

MAX_HOMES = 100_000


class Coordinator:
    def __init__(
        self,
        settings: CoordinatorSettings,
        timetable: Timetable,
        memory: Memory,
        now: float,
        *,
        homes: Collection[str] = (),
        market: MarketSettings | None = None,
        prices: PriceSource | None = None,
    ) -> None:
        """The rounds wait for `homes`, and for yesterday's members. Any other home may join."""

        def objective(grid: TimeGrid) -> Objective:
            return objective_for(grid, settings, market, prices.forecast(grid) if prices else None)

        self._most_kw = settings.max_home_kw
        self.calendar = Calendar(timetable, objective, homes, memory, now)
        self.tracking = Tracking(settings, timetable, self.calendar, memory, now)
        self.gate = Gate(most_senders=MAX_HOMES)
        self.heard_at: dict[str, float] = {}
        """When each home that has not said goodbye last spoke."""

    @property
    def wake_at(self) -> float:
        return min(self.calendar.wake_at, self.tracking.wake_at)

    def wake(self, now: float) -> Output:
        out = Output()
        if self.calendar.wake_at <= now:
            self.calendar.wake(now, out)
        if self.tracking.wake_at <= now:
            self.tracking.wake(now, out)
        return out

    def receive(self, now: float, sender: str | None, payload: bytes) -> Output:
        out = Output()
        try:
            if sender is None:
                raise ProtocolError("stranger")
            self.gate.admit(now, sender)
            message = decode_up(payload)
            self.heard_at[sender] = now
            self._hear(now, sender, message, out)
        except ProtocolError as error:
            out.notes += self.gate.drop(error, repr(sender))
        return out

    def _hear(self, now: float, home: str, message: Up, out: Output) -> None:
        match message:
            case Range():
                self._check(max(-message.low, message.high, abs(message.metered or 0.0)))
                self.tracking.take(now, home, message, out)
                self.calendar.notice(now, home, message.at, out)
            case Offer():
                self._check(np.abs(message.kw).max(initial=0.0))
                self.calendar.take(now, home, message, out)
            case Ask():
                self.calendar.answer(now, home, message, out)
            case Goodbye():
                del self.heard_at[home]
                self.calendar.excuse(now, home)
                self.tracking.excuse(now, home)

    def _check(self, power_kw: float) -> None:
        if power_kw > self._most_kw:
            raise ProtocolError("absurd", f"{power_kw:.3g} kW is more than max_home_kw")
