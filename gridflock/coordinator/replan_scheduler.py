"""The coordinator's side of the re-plans: when they open, whom they wait for, and their commits."""

from collections import Counter
from collections.abc import Callable, Mapping
from math import inf

import numpy as np

from gridflock.config.errors import InputError
from gridflock.coordinator.commitment import CommunityCommitment
from gridflock.coordinator.day_ahead_scheduler import DayAheadScheduler
from gridflock.coordinator.imbalance import Imbalance
from gridflock.coordinator.limits.network import NetworkLimits
from gridflock.coordinator.negotiation import CALLS_PER_ROUND
from gridflock.coordinator.objectives.objective import Objective
from gridflock.coordinator.per_home_step import call_for
from gridflock.coordinator.replan_result import ReplanResults
from gridflock.coordinator.replan_rounds import ReplanRounds
from gridflock.coordinator.settings import CoordinatorSettings
from gridflock.protocol.messages import ProtocolError, ReplanOffer
from gridflock.protocol.party import Outgoing, TurnOutput
from gridflock.protocol.store import StoredRecords
from gridflock.protocol.timetable import Timetable
from gridflock.series.time_grid import Array, TimeGrid

ABSENT_AFTER_REPLANS = 2
"""A home that has missed this many re-plans in a row is still called, but not waited for."""
_LAST_PART_OF_LEAD = 0.2
"""The rounds leave this share of the time before the start for the commits."""


class ReplanScheduler:
    """Runs a re-plan among the day's members before each start. One that fails changes nothing."""

    def __init__(
        self,
        settings: CoordinatorSettings,
        timetable: Timetable,
        objective: Callable[[TimeGrid], Objective],
        day_ahead: DayAheadScheduler,
        stored: StoredRecords,
        now: float,
        limits: NetworkLimits | None = None,
    ) -> None:
        self._limits = limits
        self._timetable, self._objective, self._day_ahead = timetable, objective, day_ahead
        self._round_seconds = min(settings.round_seconds, timetable.lead_seconds / 4)
        self.results = ReplanResults(timetable, stored)
        self._replanning: dict[str, bool] = dict.fromkeys(self.results.shares(now), True)
        """For each home that was heard, whether it takes part in re-plans."""
        self._misses: Counter[str] = Counter()
        self._rounds: ReplanRounds | None = None
        self._called: list[str] = []
        self._awaited: set[str] = set()
        self._start, self._closes_at, self._broadcast = 0, inf, False
        self.wake_at = inf
        if timetable.replanning:
            self._wait_for_next(now)

    def on_announcement(self, home: str, replans: bool | None) -> None:
        """Note what a home's offer or range says of re-plans."""
        self._replanning[home] = bool(replans)

    def on_offer(self, now: float, home: str, offer: ReplanOffer, out: TurnOutput) -> None:
        """Add the offer to the open re-plan. After its rounds, send the home its commit again."""
        self._misses.pop(home, None)
        if self._rounds and offer.start == self._start:
            self._rounds.add(home, offer)
            if self._rounds.has_answered(home):
                self._stop_awaiting(now, home)
            return
        result = self.results.starting(offer.start)
        share = result.shares.get(home) if result else None
        if share is None or share.commit.start != offer.start or not offer.responsive:
            raise ProtocolError("stale")
        out.outgoing.append(Outgoing(share.commit, home))

    def on_goodbye(self, now: float, home: str) -> None:
        self._misses[home] = ABSENT_AFTER_REPLANS
        self._stop_awaiting(now, home)

    def wake(self, now: float, out: TurnOutput) -> None:
        rounds = self._rounds or self._open(now, out)
        deadline = self._start - _LAST_PART_OF_LEAD * self._timetable.lead_seconds
        if rounds is None:
            self._wait_for_next(now)
            return
        if self._complete or now >= min(self._closes_at, deadline):
            answered = any(offer.round == rounds.call.round for offer in rounds.offers.values())
            # If nobody answered, the fault is likely our own connection, and the round stays open.
            if (answered and rounds.close_round()) or now >= deadline:
                self._finish(now, rounds, out)
                return
            self._begin_round(now, rounds)
        self._call(rounds, out)
        self.wake_at = min(now + self._round_seconds / CALLS_PER_ROUND, self._closes_at, deadline)

    @property
    def _complete(self) -> bool:
        rounds = self._rounds
        offers = rounds.offers.values() if rounds and not self._awaited else ()
        return any(rounds and offer.round == rounds.call.round for offer in offers)

    def _stop_awaiting(self, now: float, home: str) -> None:
        self._awaited.discard(home)
        if self._complete:
            self.wake_at = now

    def _open(self, now: float, out: TurnOutput) -> ReplanRounds | None:
        timetable, start = self._timetable, self._timetable.next_replan(now)
        if now < timetable.replan_opens_at(start) or start == self._start:
            return None
        self._start, grid = start, timetable.horizon(start)
        days = self._committed_days(grid)
        members = days[0].members if days else {}
        self._called = [home for home in members if self._replanning.get(home)]
        if not self._called or self.results.starting(start):
            return None
        # A released agent would drop these calls with a warning, so it must not get them.
        self._broadcast = len(self._called) == len(members) and all(self._replanning.values())
        try:
            objective = self._horizon_objective(grid, days)
        except InputError as error:
            out.warnings.append(f"it cannot re-plan, so the last plan stays. {error}")
            return None
        today = days[0].result
        absent_kw = np.array([days[0].absent_kw(at) for at in today.grid.edges[:-1]])
        self._rounds = ReplanRounds(
            objective,
            self._expected_kw(grid, days),
            today.grid.repeated_on(absent_kw, grid),
            self.results.at(start - 1),
            self._limits,
            {home: today.grid.repeated_on(kw, grid) for home, kw in today.assumed_kw.items()},
        )
        self._begin_round(now, self._rounds)
        return self._rounds

    def _committed_days(self, grid: TimeGrid) -> list[CommunityCommitment]:
        """The commitment of the day that `grid` starts in, and of the next if there is one."""
        commitments, today = self._day_ahead.commitments, self._timetable.day_of(grid.start)
        if today.end not in commitments:
            return []
        tomorrow = commitments.get(self._timetable.day_of(today.end).end)
        return [commitments[today.end], *([tomorrow] if tomorrow and today.end < grid.end else [])]

    def _horizon_objective(self, grid: TimeGrid, days: list[CommunityCommitment]) -> Objective:
        if days[0].result.binding:
            bids = [(self._objective(day.result.grid), day.result.bid_kw) for day in days]
            if bids[0][0].prices is not None:
                return Imbalance.over(grid, bids)
        return self._objective(grid)

    def _expected_kw(self, grid: TimeGrid, days: list[CommunityCommitment]) -> Mapping[str, Array]:
        """What each member will do if it does not answer: its last re-plan, or its day's plan."""
        shares, expected_kw = self.results.shares(grid.start), {}
        for home in days[0].members:
            if share := shares.get(home):
                expected_kw[home] = share.grid.repeated_on(share.kw, grid)
                continue
            expected_kw[home] = days[0].member_kw(home, grid)
            if home in days[-1].members:
                later = grid.edges[:-1] >= days[0].result.grid.end
                expected_kw[home][later] = days[-1].member_kw(home, grid)[later]
        return expected_kw

    def _begin_round(self, now: float, rounds: ReplanRounds) -> None:
        self._closes_at = now + self._round_seconds
        self._awaited = {
            home
            for home in self._called
            if not rounds.has_answered(home)
            and self._misses[home] < ABSENT_AFTER_REPLANS
            and (home in rounds.offers or rounds.call.round == 1)
        }

    def _call(self, rounds: ReplanRounds, out: TurnOutput) -> None:
        silent = [home for home in self._called if not rounds.has_answered(home)]
        if self._broadcast and not rounds.home_calls and 2 * len(silent) > len(self._called):
            out.outgoing.append(Outgoing(rounds.call))
        else:
            out.outgoing += [
                Outgoing(call_for(home, rounds.call, rounds.home_calls), home) for home in silent
            ]

    def _finish(self, now: float, rounds: ReplanRounds, out: TurnOutput) -> None:
        self._rounds, self._awaited = None, set()
        self._misses.update(home for home in self._called if home not in rounds.offers)
        if rounds.offers:
            result = rounds.result(self.results.shares(self._start))
            out.records.append(self.results.add(result))
            out.outgoing += [
                Outgoing(result.shares[home].commit, home)
                for home, offer in sorted(rounds.offers.items())
                if offer.responsive
            ]
        self._wait_for_next(now)

    def _wait_for_next(self, now: float) -> None:
        start = self._timetable.next_replan(now)
        if start == self._start:
            start = self._timetable.next_replan(start)
        self.wake_at = max(now, self._timetable.replan_opens_at(start))
