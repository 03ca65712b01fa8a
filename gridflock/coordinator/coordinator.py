"""The coordinator as a state machine, without I/O."""

from collections.abc import Collection

import numpy as np

from gridflock.coordinator.day_ahead_scheduler import DayAheadScheduler
from gridflock.coordinator.limits.network import NetworkLimits
from gridflock.coordinator.objectives.objective import Objective, objective_for
from gridflock.coordinator.participation import ParticipationTracker
from gridflock.coordinator.prices import PriceSource
from gridflock.coordinator.realtime_dispatcher import RealTimeDispatcher
from gridflock.coordinator.replan_scheduler import ReplanScheduler
from gridflock.coordinator.settings import CoordinatorSettings, MarketSettings
from gridflock.protocol.messages import (
    CommitRequest,
    Goodbye,
    Offer,
    ProtocolError,
    Range,
    ReplanOffer,
    UpMessage,
    decode_up,
)
from gridflock.protocol.party import RateLimiter, TurnOutput
from gridflock.protocol.store import StoredRecords
from gridflock.protocol.timetable import Timetable
from gridflock.series.time_grid import TimeGrid

MAX_HOMES = 100_000


class Coordinator:
    """A `Party` that routes each message to day-ahead planning, re-planning or real time."""

    def __init__(
        self,
        settings: CoordinatorSettings,
        timetable: Timetable,
        stored: StoredRecords,
        now: float,
        *,
        homes: Collection[str] = (),
        market: MarketSettings | None = None,
        prices: PriceSource | None = None,
        limits: NetworkLimits | None = None,
    ) -> None:
        """The rounds wait for `homes`, and for yesterday's members. Any other home may join."""

        def objective(grid: TimeGrid) -> Objective:
            return objective_for(grid, settings, market, prices.forecast(grid) if prices else None)

        self._max_home_kw = settings.max_home_kw
        limits = limits or NetworkLimits.of(settings, timetable.timezone)
        self.scheduler = DayAheadScheduler(timetable, objective, homes, stored, now, limits)
        self.replans = ReplanScheduler(
            settings, timetable, objective, self.scheduler, stored, now, limits
        )
        self.dispatcher = RealTimeDispatcher(
            settings,
            timetable,
            self.scheduler,
            stored,
            now,
            self.replans.results,
            limits,
        )
        self.rate_limiter = RateLimiter(max_senders=MAX_HOMES)
        self.last_seen_at: dict[str, float] = {}
        """The time of each home's last message. A goodbye removes the home."""
        self.participation = ParticipationTracker()

    @property
    def wake_at(self) -> float:
        return min(self.scheduler.wake_at, self.dispatcher.wake_at, self.replans.wake_at)

    def wake(self, now: float) -> TurnOutput:
        out = TurnOutput()
        if self.scheduler.wake_at <= now:
            self.scheduler.wake(now, out)
        if self.dispatcher.wake_at <= now:
            self.dispatcher.wake(now, out)
        if self.replans.wake_at <= now:
            self.replans.wake(now, out)
        return out

    def receive(self, now: float, sender: str | None, payload: bytes) -> TurnOutput:
        out = TurnOutput()
        try:
            if sender is None:
                raise ProtocolError("stranger")
            self.rate_limiter.admit(now, sender)
            message = decode_up(payload)
            self.last_seen_at[sender] = now
            self._on_message(now, sender, message, out)
            self.participation.on_message(sender, message)
        except ProtocolError as error:
            out.warnings += self.rate_limiter.drop(error, repr(sender))
        return out

    def _on_message(self, now: float, home: str, message: UpMessage, out: TurnOutput) -> None:
        match message:
            case Range():
                self._check_power(max(-message.low, message.high, abs(message.metered or 0.0)))
                self._check_power(message.spill or 0.0)
                self.replans.on_announcement(home, message.replans)
                self.dispatcher.on_range(now, home, message, out)
                self.scheduler.invite_if_uncounted(now, home, message.at, out)
            case Offer():
                self._check_power(np.abs(message.kw).max(initial=0.0))
                self.replans.on_announcement(home, message.replans)
                self.scheduler.on_offer(now, home, message, out)
            case ReplanOffer():
                self._check_power(np.abs(message.kw).max(initial=0.0))
                self.replans.on_offer(now, home, message, out)
            case CommitRequest():
                self.scheduler.on_ask(now, home, message, out)
            case Goodbye():
                del self.last_seen_at[home]
                self.scheduler.on_goodbye(now, home)
                self.dispatcher.on_goodbye(now, home)
                self.replans.on_goodbye(now, home)

    def _check_power(self, power_kw: float) -> None:
        if power_kw > self._max_home_kw:
            raise ProtocolError("absurd", f"{power_kw:.3g} kW is more than max_home_kw")
