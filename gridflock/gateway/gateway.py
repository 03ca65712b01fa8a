"""The `HomeIO` of a gateway, which joins the agent to the devices, prices and history.

Its only I/O is to its store. The caller passes in the time and the messages.
"""

from collections.abc import Mapping
from math import inf
from threading import RLock
from typing import Literal

from gridflock.agents.closed_loop.fast_loop import GridTarget
from gridflock.agents.forecasting.forecast import Forecast
from gridflock.agents.forecasting.mean_forecast import MeanForecast
from gridflock.agents.home_agent import HomeAgent
from gridflock.agents.home_io import HomeReading
from gridflock.agents.planning.plan import Plan
from gridflock.agents.planning.problem import Tariff
from gridflock.gateway.history_store import GatewayState, HistoryStore
from gridflock.gateway.mean_forecasts import LiveMeanForecasts
from gridflock.gateway.mqtt_plant import MqttPlant
from gridflock.gateway.plant import Plant, PlantCommand, PlantSample
from gridflock.gateway.prices_and_forecasts import PricesAndForecasts
from gridflock.gateway.sample_averager import SampleAverager
from gridflock.gateway.settings import GatewaySettings
from gridflock.gateway.simulated_plant import SimulatedPlant
from gridflock.gateway.target_holder import TargetHolder
from gridflock.protocol.daemon import log
from gridflock.protocol.store import KEEP_SECONDS, Store
from gridflock.series.profile import Profile
from gridflock.series.rolling_history import DAY_SECONDS
from gridflock.series.time_grid import TimeGrid

GRACE_SECONDS = 60
"""A command stays valid this long after its step, while the next step waits for its reference."""
_MAX_WARNINGS = 200

ControlStatus = Literal[
    "controlling", "self-use", "watching", "opted out", "no readings", "no plan", "no connection"
]


class Gateway:
    """Gives the agent its readings, and applies its commands while control is safe and allowed.

    It creates the `HomeAgent`, as `agent`. The agent's two parties, for planning and for control,
    and the event loop all call it, each from its own thread.
    """

    def __init__(self, settings: GatewaySettings, store: Store, now: float) -> None:
        self.settings, self.timetable = settings, settings.timetable()
        self._lock, self._now = RLock(), now
        self._warned: set[str] = set()
        self._warned_hour = -inf
        stored = store.read(since=now - KEEP_SECONDS)
        state = GatewayState.load(stored)
        self.opted_out = state.opted_out
        self._prices_and_forecasts = PricesAndForecasts(settings, self.warn)
        self._averager = SampleAverager(settings.home, self.timetable)
        self.history: Mapping[str, Profile] = self._averager.history
        self.mqtt_plant: MqttPlant | None = None
        if settings.device.simulated:
            simulated = SimulatedPlant(settings, state.levels, self._prices_and_forecasts.demands)
            # Its profiles cover the past too, so a trial starts with weeks of history.
            self._plant: Plant = simulated
            self.history = simulated.profiles
        else:
            self._plant = self.mqtt_plant = MqttPlant(settings, state.recent_levels(now))
        feeds = self._prices_and_forecasts.feeds
        histories = self._averager.history | {feed.name: feed.history for feed in feeds}
        self._history_store = HistoryStore(store, stored, histories, self.warn)
        self.topics = [topic for feed in feeds for topic in feed.topics]
        self.topics += self.mqtt_plant.topics if self.mqtt_plant else ()
        self.sample: PlantSample | None = None
        self.status: ControlStatus = "no readings"
        self._command: PlantCommand | None = None
        self._holder: TargetHolder | None = None
        self._self_use_step = -inf
        self._means = LiveMeanForecasts(settings, self._prices_and_forecasts, self.history)
        plans = {key: value for key, value in stored.items() if key[0] > now - DAY_SECONDS}
        self.agent = HomeAgent.resume(
            settings.id, settings.planned_home, self.timetable, self, plans, now
        )

    @property
    def active_command(self) -> PlantCommand | None:
        """The command that the devices are following, or None if they are released."""
        return self._command if self.status == "controlling" else None

    @property
    def faults(self) -> list[str]:
        return self._plant.faults

    def plan(self, instant: float) -> Plan | None:
        """The active plan of the day that contains `instant`."""
        return self.agent.plan_store[self.timetable.day_of(instant).end].active_plan

    def plan_in_force(self, now: float) -> Plan | None:
        """The latest re-plan if there is one, and else the day's plan."""
        if not self.timetable.replanning:
            return self.plan(now)
        store = self.agent.plan_store
        replan = store[self.timetable.day_of(now).end].in_force(store.replans, now)
        return replan.plan if replan else None

    def on_message(self, now: float, topic: str, payload: bytes, retained: bool) -> None:
        """Handle a message from the home's own broker."""
        with self._lock:
            if self.mqtt_plant:
                self.mqtt_plant.on_message(now, topic, payload, retained)
            for feed in self._prices_and_forecasts.feeds:
                if topic in feed.topics:
                    feed.on_message(now, payload, retained=retained)
                    if feed.history.has_unsaved:
                        self._history_store.save_soon()

    def opt_out(self, now: float, opted_out: bool) -> None:
        with self._lock:
            if opted_out != self.opted_out:
                self.opted_out = opted_out
                self._update(now)
                self.save(now)

    def tick(self, now: float) -> None:
        """Take a sample, and save if that is due.

        Call it about once a second, from the thread that writes to the store.
        """
        with self._lock:
            self._update(now)
            if self._history_store.is_due(now, self._plant.levels):
                self.save(now)

    def save(self, now: float) -> None:
        with self._lock:
            levels = dict(self._plant.levels)
            self._history_store.save(GatewayState(at=now, levels=levels, opted_out=self.opted_out))

    def warn(self, text: str) -> None:
        """Log a warning, at most once in each clock hour."""
        with self._lock:
            if self._now // 3600 != self._warned_hour:
                self._warned_hour, self._warned = self._now // 3600, set()
            if text not in self._warned and len(self._warned) < _MAX_WARNINGS:
                self._warned.add(text)
                log.warning("%s: %s", self.settings.id, text)

    def read(self, now: float) -> HomeReading | None:
        with self._lock:
            self._update(now)
            if (sample := self.sample) is None:
                return None
            measured_kw = self._averager.last_step_kw(now)
            return HomeReading(
                self._given_kw(now),
                sample.levels,
                metered_kw=measured_kw.pop("grid", None),
                monitor_only_kw=sample.grid_kw if self._reason_not_to_control() else None,
                measured_kw=measured_kw or None,
            )

    def forecast(self, grid: TimeGrid, now: float) -> Mapping[str, Forecast]:
        return self._prices_and_forecasts.forecast(grid, now, self.history)

    def expect(self, grid: TimeGrid, now: float) -> Mapping[str, MeanForecast]:
        return self._means.expect(grid, now)

    def tariff(self, grid: TimeGrid) -> Tariff:
        return self._prices_and_forecasts.tariff(grid, self._now)

    def command(self, step: int, powers_kw: Mapping[str, float], grid_kw: float) -> None:
        with self._lock:
            self._command = PlantCommand(step, powers_kw, grid_kw)
            self._update(self._now)

    def hold(self, step: int, target: GridTarget | None) -> None:
        with self._lock:
            self._command = None
            self._holder = TargetHolder(self.settings, step, target) if target else None
            self._self_use_step = -inf if target else step
            self._update(self._now)

    def release(self, step: int) -> None:
        with self._lock:
            self._command, self._holder, self._self_use_step = None, None, -inf
            self._update(self._now)

    def _given_kw(self, now: float) -> dict[str, float]:
        """The recent load and PV. Hot water cannot be metered that fast, so it is as planned."""
        given_kw, plan = self._averager.smoothed_kw(), self.plan_in_force(now)
        for name in self._prices_and_forecasts.demands:
            given_kw[name] = plan.given_kw[name].item(plan.grid.index(now)) if plan else 0.0
        return given_kw

    def _update(self, now: float) -> None:
        # Another thread may have got here first, with a slightly later time.
        self._now = now = self._now if 0 < self._now - now < GRACE_SECONDS else now
        self.sample = self._plant.sample(now)
        self._averager.add(now, self.sample)
        if self._holder and self.sample and self._holder.is_due(now):
            self._command = self._holder.command(now, self._given_kw(now), self.sample.levels)
        if self._command and not self._is_current(self._command.step, now):
            self._command = self._holder = None
        before = self.status
        idle: ControlStatus = (
            "self-use" if self._is_current(self._self_use_step, now) else "no plan"
        )
        self.status = self._reason_not_to_control() or ("controlling" if self._command else idle)
        self._plant.apply(self.active_command)
        if self.status == "no readings" != before:
            self.warn(f"it leaves the devices to their own control. {' '.join(self.faults)}")
        elif self.status != before:
            log.info("%s: %s.", self.settings.id, self.status)

    def _is_current(self, step: float, now: float) -> bool:
        return -GRACE_SECONDS < now - step < self.timetable.control_seconds + GRACE_SECONDS

    def _reason_not_to_control(self) -> ControlStatus | None:
        if self.sample is None:
            return "no readings"
        if not self.settings.device.control:
            return "watching"
        if self.opted_out:
            return "opted out"
        return None if self._plant.reachable else "no connection"
