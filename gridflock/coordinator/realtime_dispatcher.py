"""The coordinator's side of real time."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from math import inf

import numpy as np
from pydantic import Field

from gridflock.coordinator.breach_margin import BreachMargin
from gridflock.coordinator.commitment import CommunityCommitment, NegotiationResult
from gridflock.coordinator.common_shift import common_shift
from gridflock.coordinator.compliance import ComplianceMonitor
from gridflock.coordinator.day_ahead_scheduler import DayAheadScheduler
from gridflock.coordinator.feeder_dispatch import FeederDispatch, HomeDispatch, TotalBounds
from gridflock.coordinator.last_powers import LastPowers
from gridflock.coordinator.limits.feeder import VoltageExtremes
from gridflock.coordinator.limits.network import NetworkLimits
from gridflock.coordinator.limits.transformer import TransformerBounds
from gridflock.coordinator.replan_result import ReplanResults
from gridflock.coordinator.settings import CoordinatorSettings
from gridflock.protocol.codec import FrozenModel
from gridflock.protocol.messages import Dispatch, ProtocolError, Range
from gridflock.protocol.party import Outgoing, StoreWrite, TurnOutput
from gridflock.protocol.store import StoredRecords, load_record
from gridflock.protocol.timetable import Timetable
from gridflock.series.time_grid import TimeGrid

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
    voltage: VoltageExtremes | None = None
    """On a feeder, the extremes in the step before, from the same powers as `metered_kw`."""
    home_dispatches: dict[str, HomeDispatch] = Field(default_factory=dict)
    """If there are any, each home gets its dispatch in its inbox."""

    def dispatch_for(self, home: str, *, counted: bool) -> Dispatch:
        own = self.home_dispatches.get(home, ())
        return self.dispatch.model_copy(update={**dict(own), "missed": () if counted else (home,)})


class RealTimeDispatcher:
    """In each control step, collects the homes' ranges and sends them the dispatch."""

    def __init__(
        self,
        settings: CoordinatorSettings,
        timetable: Timetable,
        scheduler: DayAheadScheduler,
        stored: StoredRecords,
        now: float,
        replans: ReplanResults | None = None,
        limits: NetworkLimits | None = None,
    ) -> None:
        self._limits = limits or NetworkLimits.of(settings, timetable.timezone)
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
        self._last_powers, self._margin = LastPowers(), BreachMargin()
        key = step_key(timetable.step_of(now))
        self.last = load_record(stored, DispatchRecord, timetable.day_of(now).end, key)
        self.wake_at = max(now, timetable.start) if timetable.realtime else inf

    @property
    def counted_kw(self) -> Mapping[str, float]:
        """Each home's part of the last record's `metered_kw`."""
        return self._compliance.counted_kw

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
        if self.last.home_dispatches:
            out.outgoing += [self._in_inbox(self.last, home) for home in sorted(self._ranges[at])]
        else:
            out.outgoing.append(Outgoing(self.last.dispatch))

    def on_range(self, now: float, home: str, declared: Range, out: TurnOutput) -> None:
        """Keep a home's range. If its step is already dispatched, resend that to the home."""
        # A home whose clock runs a little ahead sends the next step's range.
        at = self._timetable.step_of(now)
        if declared.at not in (at, at + self._seconds):
            raise ProtocolError("stale")
        self._silent_steps.pop(home, None)
        if self.last and self._dispatched(declared.at):
            out.outgoing.append(self._in_inbox(self.last, home))
            return
        self._ranges[declared.at].setdefault(home, declared)
        if declared.at == self._at:
            self._stop_awaiting(now, home)

    def on_goodbye(self, now: float, home: str) -> None:
        self._silent_steps[home] = ABSENT_AFTER_STEPS
        self._stop_awaiting(now, home)

    def _in_inbox(self, record: DispatchRecord, home: str) -> Outgoing:
        counted = home in self._shares_kw and home not in self._missed
        return Outgoing(record.dispatch_for(home, counted=counted), home)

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
        result, shares_kw = commitment.result, self._shares_kw
        committed_kw = sum(shares_kw.values())
        if result.binding:
            committed_kw = result.bid_kw.item(result.grid.index(self._at))
        ranges = {home: received[home] for home in shares_kw if home in received}
        metered_kw = self._compliance.check_meters(self._at - self._seconds, ranges)
        voltage = None if metered_kw is None else self._voltage(commitment)
        fixed_kw = {home: kw for home, kw in shares_kw.items() if home not in ranges}
        self._silent_steps.update(fixed_kw.keys())
        fixed_kw |= self._compliance.noncompliant_kw(ranges)
        free = {home: declared for home, declared in ranges.items() if home not in fixed_kw}
        rest_kw = sum(fixed_kw.values())
        step = TimeGrid(self._at, self._seconds, 1, self._timetable.timezone)
        bounds = self._limits.transformer.over(step)
        common, hold = HomeDispatch(mu=0.0), bool(np.isfinite(bounds).any())
        own: dict[str, HomeDispatch] = {}
        if result.realtime == "coordinated":
            others_kw = rest_kw + commitment.absent_kw(self._at)
            goal_kw = self._target_kw(committed_kw, result)
            common = self._common_dispatch(free.values(), others_kw, goal_kw, bounds)
            if feeder := self._limits.enforced_feeder:
                room_kw = -bounds.export_limit_kw - others_kw, bounds.import_limit_kw - others_kw
                total = TotalBounds(room_kw[0].item(), room_kw[1].item(), goal_kw is not None)
                spans_kw = self._spans_kw(commitment, received, fixed_kw)
                if voltage:
                    self._margin.update(voltage, feeder.settings, self._seconds)
                dispatch = FeederDispatch(feeder, free, spans_kw, self._margin)
                own, near_limit = dispatch.solve(common, total)
                hold = hold or near_limit
        references_kw = {home: own.get(home, common).reference_kw(r) for home, r in free.items()}
        if self._limits.enforced_feeder:
            self._last_powers.record(self._at, references_kw)
        self._missed = set(fixed_kw) | (received.keys() - shares_kw.keys())
        self._compliance.record_step(self._at, ranges, common.mu, fixed_kw, common.spill, own)
        return DispatchRecord(
            dispatch=Dispatch(
                at=self._at,
                mu=common.mu,
                missed=tuple(sorted(self._missed)),
                spill=common.spill,
                hold=True if self._replans and hold else None,
            ),
            committed_kw=committed_kw,
            low_kw=rest_kw + np.sum([declared.low for declared in free.values()]),
            high_kw=rest_kw + np.sum([declared.high for declared in free.values()]),
            expected_kw=rest_kw + np.sum(list(references_kw.values())),
            metered_kw=metered_kw,
            heard=len(ranges),
            voltage=voltage,
            home_dispatches=own,
        )

    def _common_dispatch(
        self,
        free: Collection[Range],
        others_kw: float,
        goal_kw: float | None,
        bounds: TransformerBounds,
    ) -> HomeDispatch:
        """The one shift and share of spill that bring the total to its goal, within the bounds."""
        low, best, high = np.array([(r.low, r.best, r.high) for r in free]).reshape(-1, 3).T
        import_limit_kw, export_limit_kw = (kw.item() for kw in bounds)
        preferred_kw, mu = others_kw + best.sum(), 0.0
        target_kw = preferred_kw if goal_kw is None else goal_kw
        target_kw = min(max(target_kw, -export_limit_kw), import_limit_kw)
        if target_kw != preferred_kw or (goal_kw is not None and not self._replans):
            paper = self._settings.weighting == "paper"
            mu = common_shift(low, best, high, target_kw - others_kw, paper=paper)
        spill_kw = sum(declared.spill or 0.0 for declared in free)
        excess_kw = -export_limit_kw - others_kw - high.sum()
        spill = min(excess_kw / spill_kw, 1.0) if spill_kw and excess_kw > 0 else None
        return HomeDispatch(mu=mu, spill=spill)

    def _spans_kw(
        self,
        commitment: CommunityCommitment,
        received: Mapping[str, Range],
        fixed_kw: Mapping[str, float],
    ) -> dict[str, tuple[float, float]]:
        """For each home that follows no dispatch, the powers between which it may draw."""
        heard_kw = {
            home: fixed_kw.get(home, declared.best)
            for home, declared in received.items()
            if home in fixed_kw or home not in self._shares_kw
        }
        self._last_powers.record(self._at, heard_kw)
        planned_kw = {**commitment.assumed_kw(self._at), **fixed_kw, **heard_kw}
        return self._last_powers.spans_kw(self._at, planned_kw)

    def _voltage(self, commitment: CommunityCommitment) -> VoltageExtremes | None:
        if (feeder := self._limits.feeder) is None:
            return None
        kw = commitment.assumed_kw(self._at) | self._compliance.counted_kw
        return feeder.extremes(np.array([[kw.get(home, 0.0) for home in feeder.homes]]))

    def _target_kw(self, committed_kw: float, result: NegotiationResult) -> float | None:
        """The total to hold, before the transformer's limits. None if each home holds its own."""
        if result.terms.limits_only:
            return None
        if self._replans is None:
            return committed_kw
        if not result.binding:
            # Holding the total costs the homes money, and is no flatter than each holding its own.
            return None
        # The re-plan leaves the bid where the stored energy is worth more in another step.
        replan = self._replans.at(self._at)
        return replan.wanted_kw.item(replan.grid.index(self._at)) if replan else committed_kw


def step_key(at: int) -> str:
    """The store's key for the `DispatchRecord` of the control step that begins `at`."""
    return f"step/{at}"
