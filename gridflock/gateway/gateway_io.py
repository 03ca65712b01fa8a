"""A home's premises on a gateway. It does no I/O but to its store: the time and messages go in."""

from collections.abc import Mapping
from math import inf
from threading import RLock
from typing import Literal

from gridflock.agents.forecasting.forecast import Forecast
from gridflock.agents.home_agent import Home
from gridflock.agents.home_io import Reading
from gridflock.agents.planning.plan import Plan
from gridflock.agents.planning.problem import Tariff
from gridflock.gateway.history_store import Archive, Standing
from gridflock.gateway.mqtt_plant import Wired
from gridflock.gateway.plant import Order, Plant, Sample
from gridflock.gateway.prices_and_forecasts import Sources
from gridflock.gateway.sample_recorder import Recorder
from gridflock.gateway.settings import GatewaySettings
from gridflock.gateway.simulated_plant import Simulated
from gridflock.protocol.daemon import log
from gridflock.protocol.store import KEEP_SECONDS, Store
from gridflock.series.profile import Profile
from gridflock.series.rolling_history import DAY_SECONDS, SLOT_SECONDS
from gridflock.series.time_grid import TimeGrid

GRACE_SECONDS = 60
"""An order outlives its step by this much, while the next waits for its reference."""
_MOST_WARNINGS = 200

Status = Literal["controlling", "watching", "opted out", "no readings", "no plan", "no connection"]


class Gateway:
    """The home's two lanes and the event loop all call this, each from its own thread."""

    def __init__(self, settings: GatewaySettings, store: Store, now: float) -> None:
        self.settings, self.timetable = settings, settings.timetable()
        self._lock, self._now = RLock(), now
        self._warned: set[str] = set()
        self._warned_hour = self._saved_slot = -inf
        memory = store.read(since=now - KEEP_SECONDS)
        standing = Standing.recall(memory)
        self.opted_out = standing.opted_out
        self._sources = Sources(settings, self.warn)
        self._recorder = Recorder(settings.home, self.timetable)
        self.history: Mapping[str, Profile] = self._recorder.history
        self.wired: Wired | None = None
        if settings.device.simulated:
            simulated = Simulated(settings, standing.levels, self._sources.demands)
            # It has always been there, so a trial starts with weeks to learn from.
            self._plant: Plant = simulated
            self.history = simulated.profiles
        else:
            self._plant = self.wired = Wired(settings, standing.recent_levels(now))
        feeds = self._sources.feeds
        logbooks = self._recorder.history | {feed.name: feed.logbook for feed in feeds}
        self._archive = Archive(store, memory, logbooks, self.warn)
        self.topics = [topic for feed in feeds for topic in feed.topics]
        self.topics += self.wired.topics if self.wired else ()
        self.sample: Sample | None = None
        self.status: Status = "no readings"
        self._order: Order | None = None
        plans = {place: value for place, value in memory.items() if place[0] > now - DAY_SECONDS}
        self.home = Home.resume(
            settings.id, settings.planned_home, self.timetable, self, plans, now
        )

    @property
    def order(self) -> Order | None:
        """What the devices are following."""
        return self._order if self.status == "controlling" else None

    @property
    def faults(self) -> list[str]:
        return self._plant.faults

    def plan(self, instant: float) -> Plan | None:
        return self.home.agenda[self.timetable.day_of(instant).end].followed

    def hear(self, now: float, topic: str, payload: bytes, retained: bool) -> None:
        """A message on the home's own broker."""
        with self._lock:
            if self.wired:
                self.wired.hear(now, topic, payload, retained)
            for feed in self._sources.feeds:
                if topic in feed.topics:
                    feed.hear(now, payload, retained=retained)

    def opt_out(self, now: float, out: bool) -> None:
        with self._lock:
            if out != self.opted_out:
                self.opted_out = out
                self._look(now)
                self.save(now)

    def tick(self, now: float) -> None:
        """To be called every second or so, from the thread that writes to the store."""
        with self._lock:
            self._look(now)
            if now // SLOT_SECONDS != self._saved_slot:
                self.save(now)

    def save(self, now: float) -> None:
        with self._lock:
            self._saved_slot, levels = now // SLOT_SECONDS, dict(self._plant.levels)
            self._archive.save(Standing(at=now, levels=levels, opted_out=self.opted_out))

    def warn(self, text: str) -> None:
        """Log it, unless that was done within this hour."""
        with self._lock:
            if self._now // 3600 != self._warned_hour:
                self._warned_hour, self._warned = self._now // 3600, set()
            if text not in self._warned and len(self._warned) < _MOST_WARNINGS:
                self._warned.add(text)
                log.warning("%s: %s", self.settings.id, text)

    def read(self, now: float) -> Reading | None:
        with self._lock:
            self._look(now)
            if (sample := self.sample) is None:
                return None
            given_kw, plan = self._recorder.smoothed_kw(), self.plan(now)
            for name in self._sources.demands:
                given_kw[name] = plan.given_kw[name].item(plan.grid.index(now)) if plan else 0.0
            hands_off_kw = sample.grid_kw if self._hindrance() else None
            return Reading(given_kw, sample.levels, self._recorder.metered_kw(now), hands_off_kw)

    def forecast(self, grid: TimeGrid, now: float) -> Mapping[str, Forecast]:
        return self._sources.forecast(grid, now, self.history)

    def tariff(self, grid: TimeGrid) -> Tariff:
        return self._sources.tariff(grid, self._now)

    def command(self, step: int, powers_kw: Mapping[str, float], grid_kw: float) -> None:
        with self._lock:
            self._order = Order(step, powers_kw, grid_kw)
            self._look(self._now)

    def release(self, step: int) -> None:
        with self._lock:
            self._order = None
            self._look(self._now)

    def _look(self, now: float) -> None:
        # A thread may have read the clock a moment before another that got here first.
        self._now = now = self._now if 0 < self._now - now < GRACE_SECONDS else now
        self.sample = self._plant.sample(now)
        self._recorder.take(now, self.sample)
        lifetime = self.timetable.control_seconds + GRACE_SECONDS
        if self._order and not -GRACE_SECONDS < now - self._order.step < lifetime:
            self._order = None
        before = self.status
        self.status = self._hindrance() or ("controlling" if self._order else "no plan")
        self._plant.obey(self.order)
        if self.status == "no readings" != before:
            self.warn(f"it leaves the devices to their own control. {' '.join(self.faults)}")
        elif self.status != before:
            log.info("%s: %s.", self.settings.id, self.status)

    def _hindrance(self) -> Status | None:
        if self.sample is None:
            return "no readings"
        if not self.settings.device.control:
            return "watching"
        if self.opted_out:
            return "opted out"
        return None if self._plant.reachable else "no connection"
