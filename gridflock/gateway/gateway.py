"""The `HomeIO` of a gateway, which joins the agent to the devices, prices and history.

Its only I/O is to its store. The caller passes in the time and the messages.
"""

from collections.abc import Container, Mapping
from dataclasses import replace
from math import inf, nan
from threading import RLock
from typing import Literal

from gridflock.agents.closed_loop.fast_loop import GridTarget
from gridflock.agents.closed_loop.ledger import CASES
from gridflock.agents.forecasting.forecast import Forecast
from gridflock.agents.forecasting.mean_forecast import MeanForecast
from gridflock.agents.home_agent import HomeAgent
from gridflock.agents.home_io import HomeReading
from gridflock.agents.metering import Meter
from gridflock.agents.planning.plan import Plan
from gridflock.agents.planning.problem import Tariff
from gridflock.gateway.config_change import adapt_store
from gridflock.gateway.device_states import DeviceStates
from gridflock.gateway.history_store import GatewayState, HistoryStore
from gridflock.gateway.mean_forecasts import LiveMeanForecasts
from gridflock.gateway.meter_log import MeterLog
from gridflock.gateway.net_load import NetLoadEstimator
from gridflock.gateway.opt_out_marker import mark, marker_path
from gridflock.gateway.plant import Plant, PlantCommand, PlantSample
from gridflock.gateway.prices_and_forecasts import PricesAndForecasts
from gridflock.gateway.real_plant import RealPlant
from gridflock.gateway.sample_averager import MeasuredMinute, SampleAverager
from gridflock.gateway.savings import SavingsMeter
from gridflock.gateway.sensors import SocTimes
from gridflock.gateway.settings import GatewaySettings
from gridflock.gateway.simulated_plant import SimulatedPlant
from gridflock.gateway.target_holder import TargetHolder
from gridflock.protocol.buffered_store import BufferedStore
from gridflock.protocol.daemon import log
from gridflock.protocol.store import KEEP_SECONDS, Store
from gridflock.series.profile import Constant, Profile
from gridflock.series.rolling_history import DAY_SECONDS
from gridflock.series.time_grid import TimeGrid

GRACE_SECONDS = 60
"""A command stays valid this long after its step, while the next step waits for its reference."""
_MAX_WARNINGS = 200

ControlStatus = Literal[
    "controlling",
    "self-use",
    "watching",
    "opted out",
    "no readings",
    "no plan",
    "no connection",
    "not following",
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
        self.store = store = BufferedStore.of(store, self.warn)
        records = adapt_store(
            settings, store, now, lambda text: log.info("%s: %s", settings.id, text)
        )
        stored = {key: value for key, value in records.items() if key[0] >= now - KEEP_SECONDS}
        self._state = state = GatewayState.load(stored)
        self.opted_out = state.opted_out or marker_path(settings.state).exists()
        self.readings_digest = state.readings_digest
        self.inputs = inputs = PricesAndForecasts(settings, self.warn)
        self._averager = SampleAverager(settings)
        self._net_load = NetLoadEstimator(settings.device.lag_seconds)
        self.measured = self._averager.history
        self.devices = DeviceStates(settings, inputs.sources, stored, state.levels, now)
        self.history: dict[str, Profile] = {
            key: self.measured.get(key) or self.devices.profiles.get(key, Constant(0.0))
            for key in ("load", "pv", *settings.home.inputs)
        }
        self.real_plant: RealPlant | None = None
        if settings.device.simulated:
            simulated = SimulatedPlant(settings, state.levels, inputs.sources)
            # Its profiles cover the past too, so a trial starts with weeks of history.
            self._plant: Plant = simulated
            self.history |= {
                key: simulated.profiles[key] for key in self.history.keys() & self.measured
            }
        else:
            soc_times = state.soc_times or SocTimes(observed_at=state.at)
            self._plant = self.real_plant = RealPlant(settings, state.recent_levels(now), soc_times)
        histories = self.measured | {feed.name: feed.history for feed in inputs.feeds}
        self._history_store = HistoryStore(store, stored, histories, self.warn)
        self._meter_log = MeterLog(stored)
        self.savings = SavingsMeter(settings, inputs, self._meter_log, state.shadow_offsets, now)
        self.topics = [topic for feed in inputs.topic_feeds for topic in feed.topics]
        self.topics += self.real_plant.topics if self.real_plant else ()
        self.sample: PlantSample | None = None
        self.status: ControlStatus = "no readings"
        self._command: PlantCommand | None = None
        self._holder: TargetHolder | None = None
        self._self_use_step = -inf
        self._means = LiveMeanForecasts(settings, inputs, self.history, self.devices.expectations)
        plans = {key: value for key, value in stored.items() if key[0] > now - DAY_SECONDS}
        self.agent = HomeAgent.resume(
            settings.id, settings.planned_home, self.timetable, self, plans, now
        )
        self.debt = self._ledger_debt()
        """As of the last full minute."""

    @property
    def active_command(self) -> PlantCommand | None:
        """The command that the devices are following, or None if they are released."""
        if self._command is None or self.status != "controlling":
            return None
        return self._command._replace(released=self.devices.idle)

    @property
    def faults(self) -> list[str]:
        return self._plant.faults + list(filter(None, [self.store.failure]))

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
        """Handle a message from the home's own broker, or an entity's state."""
        with self._lock:
            if self.real_plant:
                self.real_plant.on_message(now, topic, payload, retained)
            for feed in self.inputs.topic_feeds:
                if topic in feed.topics:
                    feed.on_message(now, payload, retained=retained)

    def opt_out(self, now: float, opted_out: bool) -> None:
        with self._lock:
            if opted_out != self.opted_out:
                self.opted_out = opted_out
                self._update(now)
                mark(self.settings.state, opted_out=opted_out)
                self.save(now)

    def tick(self, now: float) -> None:
        """Take a sample, and save if that is due.

        Call it about once a second, from the thread that writes to the store.
        """
        with self._lock:
            self._update(now)
            has_prices = any(feed.topics and feed.history.has_unsaved for feed in self.inputs.feeds)
            if has_prices or self.devices.has_news:
                self._history_store.save_soon()
            if self._history_store.is_due(now, self._plant.levels, self._soc_times):
                self.save(now, postponed=self._history_store.can_wait(now, self.measured.keys()))

    def save(self, now: float, postponed: Container[str] = ()) -> None:
        with self._lock:
            changes = {
                "at": now,
                "levels": {**self.devices.followed, **self._plant.levels},
                "opted_out": self.opted_out,
                "soc_times": self._soc_times,
                "shadow_offsets": self.savings.shadow_offsets,
                "readings_digest": self.readings_digest,
            }
            state = self._state.model_copy(update=changes)
            records = [*self._meter_log.unsaved(now), *self.devices.records()]
            self._history_store.save(state, records, postponed)

    @property
    def _soc_times(self) -> SocTimes | None:
        sensor = self.real_plant.readings.soc if self.real_plant else None
        return sensor.times if sensor else None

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
            seconds = self.timetable.control_seconds
            if measured_kw := self._averager.last_step_kw(now):
                start = self.timetable.step_of(now) - seconds
                measured_kw |= self.devices.measured_inputs(start, seconds)
            return HomeReading(
                self._given_kw(now, sample),
                sample.levels,
                metered_kw=measured_kw.pop("grid", None),
                monitor_only_kw=sample.grid_kw if self._reason_not_to_control() else None,
                measured_kw=measured_kw or None,
                opted_out=self.opted_out,
            )

    def forecast(self, grid: TimeGrid, now: float) -> Mapping[str, Forecast]:
        self._prepare_forecasts(now)
        return self.inputs.forecast(grid, now, self.history, self.devices.expectations)

    def expect(self, grid: TimeGrid, now: float) -> Mapping[str, MeanForecast]:
        self._prepare_forecasts(now)
        return self._means.expect(grid, now)

    def _prepare_forecasts(self, now: float) -> None:
        """It runs in the thread that plans, so a fit does not delay control."""
        for name, fit in self.devices.fits.items():
            if fit.update(now, {**self.history, **self.measured}):
                values = ", ".join(f"{key} = {v:.3g}" for key, v in fit.record.values.items())
                log.info("%s: %s has learned %s.", self.settings.id, name, values)
        with self._lock:
            for expectation in self.devices.expectations.values():
                expectation.refresh(now)

    def tariff(self, grid: TimeGrid) -> Tariff:
        tariff, meter = self.inputs.tariff(grid, self._now), self.savings.billing.meter
        if meter is None:
            return tariff
        return replace(tariff, meter=Meter(meter.rules, grid.start)).resumed(meter)

    def command(self, step: int, powers_kw: Mapping[str, float], grid_kw: float) -> None:
        with self._lock:
            self._command = PlantCommand(step, powers_kw, grid_kw)
            day, self._holder = self.agent.plan_store[self.timetable.day_of(step).end], None
            corrects = not (day.commitment and day.commitment.realtime == "none")
            if corrects and (plan := day.active_plan):
                powers = plan.powers_at(plan.grid.index(step))
                planned_kw = sum(powers[name] for name in self.settings.home.batteries)
                self._holder = TargetHolder.for_command(self.settings, self._command, planned_kw)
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

    def _given_kw(self, now: float, sample: PlantSample) -> dict[str, float]:
        """The recent load and PV, and the devices' inputs. One that is inferred is as planned."""
        given_kw = self._averager.smoothed_kw() | dict(sample.inputs)
        plan = self.plan_in_force(now)
        for key, origin in self.inputs.origins.items():
            if origin == "inferred":
                given_kw[key] = plan.given_kw[key].item(plan.grid.index(now)) if plan else 0.0
        return given_kw | self.devices.coming_inputs(now)

    def _update(self, now: float) -> None:
        # Another thread may have got here first, with a slightly later time.
        self._now = now = self._now if 0 < self._now - now < GRACE_SECONDS else now
        self.sample = self.devices.complete(now, self._plant.sample(now), self.active_command)
        self._net_load.add(now, self.sample)
        if minute := self._averager.add(now, self.sample):
            self._settle(minute)
        if self._holder and self.sample and self._holder.is_due(now):
            pv_kw = self.sample.pv_kw
            given_kw = self._given_kw(now, self.sample)
            given_kw |= {"load": self._net_load.kw + pv_kw, "pv": pv_kw}
            self._command = self._holder.command(now, given_kw, self.sample)
        if self._command and not self._is_current(self._command.step, now):
            self._command = self._holder = None
        before = self.status
        idle: ControlStatus = (
            "self-use" if self._is_current(self._self_use_step, now) else "no plan"
        )
        self.status = self._reason_not_to_control() or ("controlling" if self._command else idle)
        self._plant.apply(now, self.active_command, self.sample)
        if self.status != before and self.status in ("no readings", "not following"):
            self.warn(f"it leaves the devices to their own control. {' '.join(self.faults)}")
        elif self.status != before:
            log.info("%s: %s.", self.settings.id, self.status)

    def _settle(self, minute: MeasuredMinute) -> None:
        for warning in self.devices.warnings:
            self.warn(warning)
        plan, self.debt = self.plan_in_force(minute.start), self._ledger_debt()
        others = {
            "planned_kw": plan.grid_kw.item(plan.grid.index(minute.start)) if plan else nan,
            "controlled": float(self.status == "controlling"),
            "debt": nan if self.debt is None else self.debt,
        }
        in_control = self.status in ("controlling", "self-use", "no plan")
        means_kw = {**minute.means_kw, **self.devices.measured_inputs(minute.start, 60)}
        before = self.savings.billing.meter
        self.savings.settle(
            minute._replace(means_kw=means_kw), in_control=in_control, others=others
        )
        after = self.savings.billing.meter
        if before and after and after.rules.peak_charge and after.peak_kw > before.peak_kw:
            self._history_store.save_soon()

    def _ledger_debt(self) -> float | None:
        ledger = self.agent.ledger
        is_kept = ledger and len(ledger.accounts) == len(CASES) and self.settings.broker
        return ledger.debt if ledger and is_kept else None

    def _is_current(self, step: float, now: float) -> bool:
        return -GRACE_SECONDS < now - step < self.timetable.control_seconds + GRACE_SECONDS

    def _reason_not_to_control(self) -> ControlStatus | None:
        if self.sample is None:
            return "no readings"
        if not self.settings.device.control:
            return "watching"
        if self.opted_out:
            return "opted out"
        if not self._plant.reachable:
            return "no connection"
        return None if self._plant.follows else "not following"
