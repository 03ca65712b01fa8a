"""The coordinator party, wrapped so that another thread can see how it is doing."""

from math import inf
from threading import Lock

import numpy as np

from gridflock.coordinator.commitment import CommunityCommitment
from gridflock.coordinator.coordinator import Coordinator
from gridflock.coordinator.realtime_dispatcher import DispatchRecord, step_key
from gridflock.coordinator.service.live_prices import LivePrices
from gridflock.coordinator.service.roster_file import RosterFile
from gridflock.coordinator.service.settings import ServiceSettings
from gridflock.coordinator.service.status import (
    CommunityStatus,
    DayStatus,
    HomeStatus,
    OpenNegotiation,
    Presence,
)
from gridflock.protocol.daemon import log
from gridflock.protocol.party import Output
from gridflock.protocol.store import StoredRecords
from gridflock.series.time_grid import TimeGrid

REVIEW_SECONDS = 10
"""How often the files of the roster and the prices are looked at."""
SILENT_AFTER_STEPS = 1.5
"""A home speaks in every control step, so this much silence means that it has missed one."""
NOTE_SECONDS = 86400
MAX_NOTES = 20


class MonitoredCoordinator:
    def __init__(
        self,
        settings: ServiceSettings,
        roster_file: RosterFile,
        stored: StoredRecords,
        now: float,
        prices: LivePrices | None = None,
    ) -> None:
        self._settings, self._roster_file, self._timetable = (
            settings,
            roster_file,
            settings.timetable(),
        )
        self._prices = prices
        # Of the past it needs only yesterday, whose members are waited for in today's rounds.
        since = self._timetable.day_of(now).start
        stored = {place: value for place, value in stored.items() if place[0] >= since}
        self._coordinator = Coordinator(
            settings.coordinator,
            self._timetable,
            stored,
            now,
            homes=roster_file,
            market=settings.market,
            prices=prices,
        )
        self.rate_limiter = self._coordinator.rate_limiter
        self.wake_at = self._refresh_at = now
        self._lock = Lock()
        steps = (value for (_, key), value in stored.items() if key.startswith(_STEP))
        self._steps = {step.dispatch.at: step for step in map(DispatchRecord.model_validate, steps)}
        self._heard_at: dict[str, float] = {}
        self._notes: dict[str, float] = {}
        self._warnings: list[str] = []

    def wake(self, now: float) -> Output:
        with self._lock:
            out = self._refresh(now) if now >= self._refresh_at else Output()
            out += self._coordinator.wake(now)
            return self._observe(now, out)

    def receive(self, now: float, sender: str | None, payload: bytes) -> Output:
        with self._lock:
            out = self._coordinator.receive(now, sender, payload)
            if sender in self._coordinator.heard_at:
                self._heard_at[sender] = self._coordinator.heard_at[sender]
            return self._observe(now, out)

    def status(self, now: float, trouble: str | None) -> CommunityStatus:
        with self._lock:
            scheduler, today = self._coordinator.scheduler, self._timetable.day_of(now)
            last = self._steps[max(self._steps)] if self._steps else None
            open_rounds = [
                OpenNegotiation(self._timetable.day_of(end - 1).day, rounds.state.rounds)
                for end, rounds in sorted(scheduler.negotiations.items())
            ]
            return CommunityStatus(
                now=now,
                community=self._settings.community,
                objective=self._settings.coordinator.objective,
                trouble=trouble,
                today=self._day(today),
                tomorrow=self._day(self._timetable.day_of(today.end)),
                planning=open_rounds[0] if open_rounds else None,
                dispatched_at=last.dispatch.at if last else None,
                homes=self._homes(now, scheduler.commitments.get(today.end), last),
                notes=[(at, note) for note, at in reversed(self._notes.items())],
                dropped=dict(self.rate_limiter.dropped),
                expires=self._roster_file.roster.expires,
            )

    def _refresh(self, now: float) -> Output:
        today = self._timetable.day_of(now)
        self._refresh_at = now + REVIEW_SECONDS
        self._roster_file.refresh()
        since = today.start - self._timetable.control_seconds
        self._steps = {at: step for at, step in self._steps.items() if at >= since}
        # A warning that was heeded leaves the page at once.
        self._notes = {
            note: at
            for note, at in self._notes.items()
            if at > now - NOTE_SECONDS and note not in self._warnings
        }
        self._warnings = self._roster_file.warnings(today.day)
        out = self._prices.refresh(now) if self._prices else Output()
        out.warnings += self._warnings
        return out

    def _observe(self, now: float, out: Output) -> Output:
        self.wake_at = min(self._coordinator.wake_at, self._refresh_at)
        for end, key, value in out.records:
            if isinstance(value, DispatchRecord):
                self._steps[value.dispatch.at] = value
            elif key == "agreement":
                self._announce(self._coordinator.scheduler.commitments[end])
        for note in out.warnings:
            self._notes.pop(note, None)
            self._notes[note] = now
            if len(self._notes) > MAX_NOTES:
                del self._notes[next(iter(self._notes))]
        return out

    def _announce(self, commitment: CommunityCommitment) -> None:
        result = commitment.result
        log.info(
            "committed a plan for %s. Homes: %d, rounds: %d, peak: %.1f kW.",
            result.grid.day,
            len(commitment.members),
            len(result.rounds),
            np.abs(result.bid_kw).max(),
        )

    def _day(self, day: TimeGrid) -> DayStatus:
        steps = day.with_step(self._timetable.control_seconds)
        commitment = self._coordinator.scheduler.commitments.get(day.end)
        committed_kw, actual_kw = np.full((2, steps.steps), np.nan)
        if commitment:
            committed_kw = commitment.committed_kw(steps)
        for at, step in self._steps.items():
            # The meters tell of a step at the start of the next.
            if step.metered_kw is not None and steps.covers(before := at - steps.step_seconds):
                actual_kw[steps.index(before)] = step.metered_kw
            if steps.covers(at):
                committed_kw[steps.index(at)] = step.committed_kw
        result, members = (commitment.result, commitment.members) if commitment else (None, {})
        return DayStatus(steps, committed_kw, actual_kw, result, len(members))

    def _homes(
        self, now: float, today: CommunityCommitment | None, last: DispatchRecord | None
    ) -> list[HomeStatus]:
        members = today.members.keys() if today else set[str]()
        counted = set[str]()
        if today and last and last.dispatch.at > now - 2 * self._timetable.control_seconds:
            at = max(last.dispatch.at, today.result.grid.start)
            counted = today.shares_kw(at).keys() - set(last.dispatch.missed)
        # A home that is not on the roster drops off the list a day after it was last heard.
        heard = {home for home, at in self._heard_at.items() if at > now - NOTE_SECONDS}
        return [
            HomeStatus(
                home,
                self._presence(now, home),
                self._heard_at.get(home),
                planned=home in members,
                counted=home in counted,
            )
            for home in sorted({*self._roster_file, *members, *heard})
        ]

    def _presence(self, now: float, home: str) -> Presence:
        if home not in self._heard_at:
            return "unheard"
        silence = now - self._coordinator.heard_at.get(home, -inf)
        if silence <= SILENT_AFTER_STEPS * self._timetable.control_seconds:
            return "online"
        return "left" if silence == inf else "silent"


_STEP = step_key(0).removesuffix("0")
