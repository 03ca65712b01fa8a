"""The coordinator's side of real time."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from math import inf

import numpy as np

from gridflock.coordinator.commitment import CommunityCommitment
from gridflock.coordinator.common_shift import common_shift
from gridflock.coordinator.compliance import ComplianceMonitor
from gridflock.coordinator.day_ahead_scheduler import DayAheadScheduler
from gridflock.coordinator.replan_result import ReplanResults
from gridflock.coordinator.settings import CoordinatorSettings
from gridflock.protocol.codec import FrozenModel
from gridflock.protocol.messages import Dispatch, ProtocolError, Range
from gridflock.protocol.party import Outgoing, StoreWrite, TurnOutput
from gridflock.protocol.store import StoredRecords, load_record
from gridflock.protocol.timetable import Timetable

WAIT_SECONDS = 20.0
"""How long a step waits for ranges; a quarter of the step if that is less."""
ABSENT_AFTER_STEPS = 2
"""A home that was silent for this many steps in a row is not waited for."""
GRACE_SECONDS = 1.0
"""Absent homes get this long. Otherwise, when all return at once, only the fastest would count."""


class DispatchRecord(FrozenModel):
    """One control step as the coordinator saw it. A silent home counts at its commitment."""

    dispatch: Dispatch
    committed_kw: float
    low_kw: float
    high_kw: float
    expected_kw: float
    """The total if every home follows its reference."""
    metered_kw: float | None
    """The total in the step before, if any home sent a meter reading."""
    heard: int
    """The number of committed homes whose range arrived in time."""


class RealTimeDispatcher:
    """In each control step, collects the homes' ranges and broadcasts one dispatch."""

    def __init__(
        self,
        settings: CoordinatorSettings,
        timetable: Timetable,
        scheduler: DayAheadScheduler,
        stored: StoredRecords,
        now: float,
        replans: ReplanResults | None = None,
    ) -> None:
        self._replans = replans if timetable.replanning else None
        self._settings, self._timetable, self._scheduler = settings, timetable, scheduler
        self._seconds = timetable.control_seconds
        self._ranges: defaultdict[int, dict[str, Range]] = defaultdict(dict)
        self._silent_steps: Counter[str] = Counter()
        self._compliance = ComplianceMonitor()
        self._at, self._opened_at = -1, -inf
        self._shares_kw: dict[str, float] = {}
        self._awaited: set[str] = set()
        self._missed: set[str] = set()
        key = step_key(timetable.step_of(now))
        self.last = load_record(stored, DispatchRecord, timetable.day_of(now).end, key)
        self.wake_at = max(now, timetable.start) if timetable.realtime else inf

    def wake(self, now: float, out: TurnOutput) -> None:
        at, day = self._timetable.step_of(now), self._timetable.day_of(now)
        commitment = self._scheduler.commitments.get(day.end)
        if at != self._at:
            self._begin_step(now, at, commitment)
        self.wake_at = at + self._seconds if at + self._seconds < self._timetable.end else inf
        if commitment is None or not self._shares_kw or self._dispatched(at):
            return
        closes_at = self._opened_at + min(WAIT_SECONDS, self._seconds / 4)
        if self._complete:
            all_received = self._shares_kw.keys() <= self._ranges[at].keys()
            closes_at = now if all_received else self._opened_at + GRACE_SECONDS
        if now < closes_at:
            self.wake_at = min(closes_at, at + self._seconds)
            return
        self.last = self._dispatch(commitment, self._ranges[at])
        out.records.append(StoreWrite(day.end, step_key(at), self.last))
        out.outgoing.append(Outgoing(self.last.dispatch))

    def on_range(self, now: float, home: str, declared: Range, out: TurnOutput) -> None:
        """Keep a home's range. If its step is already dispatched, resend that to the home."""
        # A home whose clock runs a little ahead sends the next step's range.
        at = self._timetable.step_of(now)
        if declared.at not in (at, at + self._seconds):
            raise ProtocolError("stale")
        self._silent_steps.pop(home, None)
        if self.last and self._dispatched(declared.at):
            dispatch = self.last.dispatch
            counted = home in self._shares_kw and home not in self._missed
            own = dispatch.model_copy(update={"missed": () if counted else (home,)})
            out.outgoing.append(Outgoing(own, home))
            return
        self._ranges[declared.at].setdefault(home, declared)
        if declared.at == self._at:
            self._stop_awaiting(now, home)

    def on_goodbye(self, now: float, home: str) -> None:
        self._silent_steps[home] = ABSENT_AFTER_STEPS
        self._stop_awaiting(now, home)

    def _dispatched(self, at: int) -> bool:
        return self.last is not None and self.last.dispatch.at == at

    @property
    def _complete(self) -> bool:
        return bool(self._ranges[self._at]) and not self._awaited

    def _stop_awaiting(self, now: float, home: str) -> None:
        self._awaited.discard(home)
        if self._shares_kw and self._complete and not self._dispatched(self._at):
            self.wake_at = min(self.wake_at, now)

    def _begin_step(self, now: float, at: int, commitment: CommunityCommitment | None) -> None:
        self._at, self._opened_at = at, now
        self._ranges = defaultdict(
            dict, {t: received for t, received in self._ranges.items() if t >= at}
        )
        self._shares_kw = commitment.shares_kw(at) if commitment else {}
        if self._replans:
            replanned_kw = self._replans.shares_kw(at)
            self._shares_kw = {h: replanned_kw.get(h, kw) for h, kw in self._shares_kw.items()}
        present = (
            home for home in self._shares_kw if self._silent_steps[home] < ABSENT_AFTER_STEPS
        )
        self._awaited = set(present) - self._ranges[at].keys()
        self._missed = set(self.last.dispatch.missed if self.last else ())

    def _dispatch(
        self, commitment: CommunityCommitment, received: Mapping[str, Range]
    ) -> DispatchRecord:
        settings, result, shares_kw = self._settings, commitment.result, self._shares_kw
        committed_kw = sum(shares_kw.values())
        if result.binding:
            committed_kw = result.bid_kw.item(result.grid.index(self._at))
        ranges = {home: received[home] for home in shares_kw if home in received}
        metered_kw = self._compliance.check_meters(self._at - self._seconds, ranges)
        fixed_kw = {home: kw for home, kw in shares_kw.items() if home not in ranges}
        self._silent_steps.update(fixed_kw.keys())
        fixed_kw |= self._compliance.noncompliant_kw(ranges)
        free = [declared for home, declared in ranges.items() if home not in fixed_kw]
        low, best, high = np.array([(r.low, r.best, r.high) for r in free]).reshape(-1, 3).T
        rest_kw, absent_kw = sum(fixed_kw.values()), commitment.absent_kw(self._at)
        mu = spill = 0.0
        spill_kw = sum(declared.spill or 0.0 for declared in free)
        if result.realtime == "coordinated":
            others_kw, preferred_kw = rest_kw + absent_kw, rest_kw + absent_kw + best.sum()
            target_kw = self._target_kw(committed_kw, preferred_kw, binding=result.binding)
            target_kw = min(max(target_kw, -settings.export_limit_kw), settings.import_limit_kw)
            if target_kw != preferred_kw or not self._replans:
                paper = settings.weighting == "paper"
                mu = common_shift(low, best, high, target_kw - others_kw, paper=paper)
            excess_kw = -settings.export_limit_kw - others_kw - high.sum()
            if spill_kw and excess_kw > 0:
                spill = min(excess_kw / spill_kw, 1.0)
        self._missed = set(fixed_kw) | (received.keys() - shares_kw.keys())
        self._compliance.record_step(self._at, ranges, mu, fixed_kw)
        limited = min(settings.import_limit_kw, settings.export_limit_kw) < inf
        return DispatchRecord(
            dispatch=Dispatch(
                at=self._at,
                mu=mu,
                missed=tuple(sorted(self._missed)),
                spill=spill or None,
                hold=True if self._replans and limited else None,
            ),
            committed_kw=committed_kw,
            low_kw=rest_kw + low.sum(),
            high_kw=rest_kw + high.sum(),
            expected_kw=rest_kw + (best + mu).clip(low, high).sum() + spill * spill_kw,
            metered_kw=metered_kw,
            heard=len(ranges),
        )

    def _target_kw(self, committed_kw: float, preferred_kw: float, *, binding: bool) -> float:
        """The total to hold, before the transformer's limits."""
        if self._replans is None:
            return committed_kw
        if not binding:
            # Holding the total costs the homes money, and is no flatter than each holding its own.
            return preferred_kw
        # The re-plan leaves the bid where the stored energy is worth more in another step.
        replan = self._replans.at(self._at)
        return replan.wanted_kw.item(replan.grid.index(self._at)) if replan else committed_kw


def step_key(at: int) -> str:
    """The store's key for the `DispatchRecord` of the control step that begins `at`."""
    return f"step/{at}"
