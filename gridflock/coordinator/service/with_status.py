"""The coordinator, wrapped so that another thread can read its status."""

from math import inf
from threading import Lock

import numpy as np

from gridflock.coordinator.commitment import CommunityCommitment
from gridflock.coordinator.coordinator import Coordinator
from gridflock.coordinator.limits.feeder import VoltageExtremes
from gridflock.coordinator.limits.network import NetworkLimits
from gridflock.coordinator.limits.transformer import LIMIT_KEYS, TransformerBounds
from gridflock.coordinator.realtime_dispatcher import DispatchRecord, step_key
from gridflock.coordinator.service import live_feeder
from gridflock.coordinator.service.breaches import BreachMonitor
from gridflock.coordinator.service.live_limits import LiveLimits
from gridflock.coordinator.service.live_prices import LivePrices
from gridflock.coordinator.service.roster_file import RosterFile
from gridflock.coordinator.service.settings import ServiceSettings
from gridflock.coordinator.service.status import (
    CommunityStatus,
    DayStatus,
    HomeStatus,
    OpenNegotiation,
    Presence,
    ReplanStatus,
)
from gridflock.coordinator.service.step_limits import StepLimits, stored_step_limits
from gridflock.protocol.daemon import log
from gridflock.protocol.party import StoreWrite, TurnOutput
from gridflock.protocol.store import StoredRecords
from gridflock.series.time_grid import TimeGrid

REFRESH_SECONDS = 10
"""How often the files of the roster, the prices and the limits are checked for changes."""
SILENT_AFTER_STEPS = 1.5
"""A home sends a range in every control step, so this much silence means that it missed one."""
SHOW_SECONDS = 86400
"""How long a warning, or a silent home that is not on the roster, stays on the page."""
MAX_WARNINGS = 20
MAX_EPISODES = 10


class CoordinatorWithStatus:
    """A `Party` that runs a `Coordinator` under a lock, and keeps what the status page shows."""

    def __init__(
        self,
        settings: ServiceSettings,
        roster_file: RosterFile,
        stored: StoredRecords,
        now: float,
        prices: LivePrices | None = None,
        limits: LiveLimits | None = None,
    ) -> None:
        self._settings = settings
        self._roster_file = roster_file
        self._timetable = settings.timetable()
        self._prices = prices
        self._limits = limits or LiveLimits(settings, stored)
        self._feeder = live_feeder.read_live_feeder(settings.feeder) if settings.feeder else None
        # The only past day it needs is yesterday: today's rounds wait for yesterday's members.
        since = self._timetable.day_of(now).start
        stored = {day_key: value for day_key, value in stored.items() if day_key[0] >= since}
        self._coordinator = Coordinator(
            settings.coordinator,
            self._timetable,
            stored,
            now,
            homes=roster_file,
            market=settings.market,
            prices=prices,
            limits=NetworkLimits(self._limits.transformer, self._feeder),
        )
        self.rate_limiter = self._coordinator.rate_limiter
        self._wake_at = self._refresh_at = self._turn_at = now
        self._lock = Lock()
        steps = (value for (_, key), value in stored.items() if key.startswith(_STEP_PREFIX))
        self._steps = {step.dispatch.at: step for step in map(DispatchRecord.model_validate, steps)}
        self._last_seen_at: dict[str, float] = {}
        self._warned_at: dict[str, float] = {}
        self._standing_warnings: list[str] = []
        self._step_limits = stored_step_limits(stored)
        self._breaches = BreachMonitor(self._timetable, self._feeder, stored)
        self._start_warnings = (
            live_feeder.start_warnings(self._feeder, roster_file) if self._feeder else []
        )
        self._unconnected_warned_at: dict[str, float] = {}

    @property
    def wake_at(self) -> float:
        return min(self._wake_at, self._turn_at) if self._limits.has_news else self._wake_at

    def wake(self, now: float) -> TurnOutput:
        with self._lock:
            # In every turn that may dispatch, so that a change just before it counts.
            self._limits.read_files()
            out = self._limits.apply()
            if now >= self._refresh_at:
                out += self._refresh(now)
            out += self._coordinator.wake(now)
            return self._observe(now, out)

    def receive(self, now: float, sender: str | None, payload: bytes) -> TurnOutput:
        with self._lock:
            out = self._coordinator.receive(now, sender, payload)
            if sender in self._coordinator.last_seen_at:
                self._last_seen_at[sender] = self._coordinator.last_seen_at[sender]
            return self._observe(now, out)

    def status(self, now: float, trouble: str | None) -> CommunityStatus:
        with self._lock:
            scheduler, today = self._coordinator.scheduler, self._timetable.day_of(now)
            last = self._steps[max(self._steps)] if self._steps else None
            negotiations = [
                OpenNegotiation(self._timetable.day_of(end - 1).day, pending.state.rounds)
                for end, pending in sorted(scheduler.negotiations.items())
            ]
            recent = now - 2 * self._timetable.control_seconds
            step = self._step_limits_at(self._timetable.step_of(now))
            return CommunityStatus(
                now=now,
                community=self._settings.community,
                objective=self._settings.coordinator.objective,
                trouble=trouble,
                today=self._day_status(now, today),
                tomorrow=self._day_status(now, self._timetable.day_of(today.end)),
                planning=negotiations[0] if negotiations else None,
                dispatched_at=last.dispatch.at if last else None,
                homes=self._home_statuses(now, scheduler.commitments.get(today.end), last),
                warnings=self._shown_warnings(),
                dropped=dict(self.rate_limiter.dropped),
                expires=self._roster_file.roster.expires,
                limits_now_kw={key: kw for key in LIMIT_KEYS if (kw := getattr(step, key)) < inf},
                breached={
                    episode.kind
                    for episode in self._breaches.episodes
                    if last and episode.end == last.dispatch.at > recent
                },
                replan=self._replan_status(now) if self._timetable.replanning else None,
                feeder=self._settings.feeder,
                last_voltage=last.voltage if last and last.dispatch.at > recent else None,
            )

    def _shown_warnings(self) -> list[tuple[float, str]]:
        """Newest first. An episode is shown as it stands now, and not as it was first logged."""
        shown = [(at, warning) for warning, at in reversed(self._warned_at.items())]
        episodes = self._breaches.episodes[-MAX_EPISODES:]
        shown += [(each.end, each.describe(self._timetable.timezone)) for each in episodes]
        return sorted(shown, key=lambda each: -each[0])

    def _replan_status(self, now: float) -> ReplanStatus:
        if (replan := self._coordinator.replans.results.at(now)) is None:
            return ReplanStatus(None, 0)
        starts = [share.commit.start for share in replan.shares.values()]
        return ReplanStatus(replan.grid.start, starts.count(replan.grid.start))

    def _refresh(self, now: float) -> TurnOutput:
        today = self._timetable.day_of(now)
        self._refresh_at = now + REFRESH_SECONDS
        self._roster_file.refresh()
        since = today.start - self._timetable.control_seconds
        self._steps = {at: step for at, step in self._steps.items() if at >= since}
        self._step_limits = {at: each for at, each in self._step_limits.items() if at >= since}
        self._breaches.forget(before=now - SHOW_SECONDS)
        # A standing warning leaves the page as soon as its cause is fixed.
        self._warned_at = {
            warning: at
            for warning, at in self._warned_at.items()
            if at > now - SHOW_SECONDS and warning not in self._standing_warnings
        }
        self._standing_warnings = self._roster_file.warnings(today.day) + self._limits.problems
        out = self._prices.refresh(now) if self._prices else TurnOutput()
        out.warnings += self._standing_warnings + self._start_warnings + self._unconnected(now)
        self._start_warnings = []
        return out

    def _unconnected(self, now: float) -> list[str]:
        """Name each home that takes part without a place on the feeder, once a day."""
        if self._feeder is None:
            return []
        since, warned_at = now - SHOW_SECONDS, self._unconnected_warned_at
        homes = [
            home
            for home, at in self._last_seen_at.items()
            if at > since > warned_at.get(home, -inf) and home not in self._feeder.columns
        ]
        warned_at |= dict.fromkeys(homes, now)
        return [live_feeder.unconnected_warning(homes)] if homes else []

    def _observe(self, now: float, out: TurnOutput) -> TurnOutput:
        """Keep the dispatches and warnings in `out` for the page, and log any new commitment."""
        self._wake_at, self._turn_at = min(self._coordinator.wake_at, self._refresh_at), now
        checks = TurnOutput()
        for end, key, value in out.records:
            if isinstance(value, DispatchRecord):
                self._steps[value.dispatch.at] = value
                self._check_step(end, value, checks)
            elif key == "agreement":
                self._log_commitment(self._coordinator.scheduler.commitments[end])
        for warning in out.warnings:
            self._warned_at.pop(warning, None)
            self._warned_at[warning] = now
            if len(self._warned_at) > MAX_WARNINGS:
                del self._warned_at[next(iter(self._warned_at))]
        out += checks
        return out

    def _check_step(self, day_end: int, step: DispatchRecord, out: TurnOutput) -> None:
        """Store the limits that a dispatch went out under, and check the step before it."""
        at, before = step.dispatch.at, step.dispatch.at - self._timetable.control_seconds
        if (limits := self._step_limits_at(at)) != StepLimits(at=at):
            self._step_limits[at] = limits
            out.records.append(StoreWrite(day_end, limits.key, limits))
        self._breaches.close_quiet(before, out)
        if step.metered_kw is not None and before in self._step_limits:
            assumed_kw = self._coordinator.scheduler.commitments[day_end].assumed_kw(at)
            counted_kw = self._coordinator.dispatcher.counted_kw
            self._breaches.check(self._step_limits[before], counted_kw, assumed_kw, out)

    def _step_limits_at(self, at: int) -> StepLimits:
        step = TimeGrid(at, self._timetable.control_seconds, 1, self._timetable.timezone)
        import_kw, export_kw = (kw.item() for kw in self._limits.transformer.over(step))
        feeder = self._settings.feeder
        return StepLimits(
            at=at,
            import_limit_kw=import_kw,
            export_limit_kw=export_kw,
            min_volts=feeder.min_volts if feeder else None,
            max_volts=feeder.max_volts if feeder else None,
        )

    def _day_limits(self, now: float, steps: TimeGrid) -> TransformerBounds:
        limits = self._limits.transformer.over(steps)
        for index, at in enumerate(range(steps.start, steps.end, steps.step_seconds)):
            if at in self._steps or at + steps.step_seconds <= now:
                past = self._step_limits.get(at, StepLimits(at=at))
                limits.import_limit_kw[index] = past.import_limit_kw
                limits.export_limit_kw[index] = past.export_limit_kw
        return limits

    def _log_commitment(self, commitment: CommunityCommitment) -> None:
        result = commitment.result
        log.info(
            "committed a plan for %s. Homes: %d, rounds: %d, peak: %.1f kW.",
            result.grid.day,
            len(commitment.members),
            len(result.rounds),
            np.abs(result.bid_kw).max(),
        )

    def _day_status(self, now: float, day: TimeGrid) -> DayStatus:
        steps = day.with_step(self._timetable.control_seconds)
        commitment = self._coordinator.scheduler.commitments.get(day.end)
        committed_kw, actual_kw = np.full((2, steps.steps), np.nan)
        if commitment:
            committed_kw = commitment.committed_kw(steps)
            replan = self._coordinator.replans.results.at(now)
            if replan and not commitment.result.binding:
                starts = steps.edges[:-1]
                ahead = (replan.grid.start <= starts) & (starts < replan.grid.end)
                indices = [replan.grid.index(start) for start in starts[ahead]]
                committed_kw[ahead] = replan.total_kw[indices]
        voltages: dict[int, VoltageExtremes] = {}
        for at, step in self._steps.items():
            # A step's meter readings arrive at the start of the next step.
            if step.metered_kw is not None and steps.covers(before := at - steps.step_seconds):
                actual_kw[steps.index(before)] = step.metered_kw
                voltages |= {steps.index(before): step.voltage} if step.voltage else {}
            if steps.covers(at):
                committed_kw[steps.index(at)] = step.committed_kw
        result, members = (commitment.result, commitment.members) if commitment else (None, {})
        limits = self._day_limits(now, steps)
        return DayStatus(steps, committed_kw, actual_kw, result, len(members), limits, voltages)

    def _home_statuses(
        self, now: float, today: CommunityCommitment | None, last: DispatchRecord | None
    ) -> list[HomeStatus]:
        members = today.members.keys() if today else set[str]()
        counted = set[str]()
        if today and last and last.dispatch.at > now - 2 * self._timetable.control_seconds:
            at = max(last.dispatch.at, today.result.grid.start)
            counted = today.shares_kw(at).keys() - set(last.dispatch.missed)
        participation = self._coordinator.participation
        # A home that is not on the roster drops off the list a day after its last message.
        seen = {home for home, at in self._last_seen_at.items() if at > now - SHOW_SECONDS}
        return [
            HomeStatus(
                home,
                presence := self._presence(now, home),
                self._last_seen_at.get(home),
                planned=home in members,
                counted=home in counted,
                participation=participation[home] if presence == "online" else None,
            )
            for home in sorted({*self._roster_file, *members, *seen})
        ]

    def _presence(self, now: float, home: str) -> Presence:
        if home not in self._last_seen_at:
            return "unheard"
        silence = now - self._coordinator.last_seen_at.get(home, -inf)
        if silence <= SILENT_AFTER_STEPS * self._timetable.control_seconds:
            return "online"
        return "left" if silence == inf else "silent"


_STEP_PREFIX = step_key(0).removesuffix("0")
