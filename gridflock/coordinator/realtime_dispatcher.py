"""The coordinator's side of real time: hear the ranges, and answer with one broadcast."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from math import inf

import numpy as np

from gridflock.coordinator.commitment import Commitment
from gridflock.coordinator.compliance import Trust
from gridflock.coordinator.day_ahead_scheduler import Calendar
from gridflock.coordinator.dispatch import common_shift
from gridflock.coordinator.settings import CoordinatorSettings
from gridflock.protocol.codec import Frozen
from gridflock.protocol.messages import Dispatch, ProtocolError, Range
from gridflock.protocol.party import Letter, Output, Record
from gridflock.protocol.store import Memory, recall
from gridflock.protocol.timetable import Timetable

WAIT_SECONDS = 20.0
"""How long a step waits for ranges; a quarter of the step if that is less."""
ABSENT_AFTER = 2
"""A home that was silent for this many steps in a row is not waited for."""
GRACE_SECONDS = 1.0
"""Except this long, or a street that returns would lose a step to its fastest home."""


class Step(Frozen):
    """One control step as the coordinator saw it. A silent home counts at its commitment."""

    dispatch: Dispatch
    committed_kw: float
    low_kw: float
    high_kw: float
    expected_kw: float
    """The total if every home follows its reference."""
    metered_kw: float | None
    """The total in the step before, if any home has a meter to tell."""
    heard: int


class Tracking:
    def __init__(
        self,
        settings: CoordinatorSettings,
        timetable: Timetable,
        calendar: Calendar,
        memory: Memory,
        now: float,
    ) -> None:
        self._settings, self._timetable, self._calendar = settings, timetable, calendar
        self._seconds = timetable.control_seconds
        self._ranges: defaultdict[int, dict[str, Range]] = defaultdict(dict)
        self._silences: Counter[str] = Counter()
        self._trust = Trust()
        self._at, self._opened_at = -1, -inf
        self._shares_kw: dict[str, float] = {}
        self._awaited: set[str] = set()
        self._missed: set[str] = set()
        key = step_key(timetable.step_of(now))
        self.last = recall(memory, Step, timetable.day_of(now).end, key)
        self.wake_at = max(now, timetable.start) if timetable.realtime else inf

    def wake(self, now: float, out: Output) -> None:
        at, day = self._timetable.step_of(now), self._timetable.day_of(now)
        commitment = self._calendar.commitments.get(day.end)
        if at != self._at:
            self._begin(now, at, commitment)
        self.wake_at = at + self._seconds if at + self._seconds < self._timetable.end else inf
        if commitment is None or not self._shares_kw or self._dispatched(at):
            return
        closes_at = self._opened_at + min(WAIT_SECONDS, self._seconds / 4)
        if self._complete:
            everyone = self._shares_kw.keys() <= self._ranges[at].keys()
            closes_at = now if everyone else self._opened_at + GRACE_SECONDS
        if now < closes_at:
            self.wake_at = min(closes_at, at + self._seconds)
            return
        self.last = self._dispatch(commitment, self._ranges[at])
        out.records.append(Record(day.end, step_key(at), self.last))
        out.letters.append(Letter(self.last.dispatch))

    def take(self, now: float, home: str, declared: Range, out: Output) -> None:
        # A home whose clock runs a little ahead speaks for the next step.
        at = self._timetable.step_of(now)
        if declared.at not in (at, at + self._seconds):
            raise ProtocolError("stale")
        self._silences.pop(home, None)
        if self.last and self._dispatched(declared.at):
            dispatch = self.last.dispatch
            counted = home in self._shares_kw and home not in self._missed
            own = dispatch.model_copy(update={"missed": () if counted else (home,)})
            out.letters.append(Letter(own, home))
            return
        self._ranges[declared.at].setdefault(home, declared)
        if declared.at == self._at:
            self._stop_awaiting(now, home)

    def excuse(self, now: float, home: str) -> None:
        self._silences[home] = ABSENT_AFTER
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

    def _begin(self, now: float, at: int, commitment: Commitment | None) -> None:
        self._at, self._opened_at = at, now
        self._ranges = defaultdict(dict, {t: heard for t, heard in self._ranges.items() if t >= at})
        self._shares_kw = commitment.shares_kw(at) if commitment else {}
        present = (home for home in self._shares_kw if self._silences[home] < ABSENT_AFTER)
        self._awaited = set(present) - self._ranges[at].keys()
        self._missed = set(self.last.dispatch.missed if self.last else ())

    def _dispatch(self, commitment: Commitment, heard: Mapping[str, Range]) -> Step:
        settings, agreement, shares_kw = self._settings, commitment.agreement, self._shares_kw
        committed_kw = sum(shares_kw.values())
        if agreement.binding:
            committed_kw = agreement.bid_kw.item(agreement.grid.index(self._at))
        ranges = {home: heard[home] for home in shares_kw if home in heard}
        metered_kw = self._trust.review(self._at - self._seconds, ranges)
        fixed_kw = {home: kw for home, kw in shares_kw.items() if home not in ranges}
        self._silences.update(fixed_kw.keys())
        fixed_kw |= self._trust.distrusted(ranges)
        free = [declared for home, declared in ranges.items() if home not in fixed_kw]
        low, best, high = np.array([(r.low, r.best, r.high) for r in free]).reshape(-1, 3).T
        rest_kw, mu = sum(fixed_kw.values()), 0.0
        if agreement.realtime == "coordinated":
            target_kw = min(max(committed_kw, -settings.export_limit_kw), settings.import_limit_kw)
            paper = settings.weighting == "paper"
            mu = common_shift(low, best, high, target_kw - rest_kw, paper=paper)
        self._missed = set(fixed_kw) | (heard.keys() - shares_kw.keys())
        self._trust.expect(self._at, ranges, mu, fixed_kw)
        return Step(
            dispatch=Dispatch(at=self._at, mu=mu, missed=tuple(sorted(self._missed))),
            committed_kw=committed_kw,
            low_kw=rest_kw + low.sum(),
            high_kw=rest_kw + high.sum(),
            expected_kw=rest_kw + (best + mu).clip(low, high).sum(),
            metered_kw=metered_kw,
            heard=len(ranges),
        )


def step_key(at: int) -> str:
    return f"step/{at}"
