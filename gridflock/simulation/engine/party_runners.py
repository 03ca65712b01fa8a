"""Runs one party, and keeps what survives its crash: its store, and any simulated home."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import inf, nextafter
from pathlib import Path
from typing import Any, NamedTuple, Self

from gridflock.agents.home_agent import HomeAgent
from gridflock.agents.plan_store import PlanStore
from gridflock.agents.replans import Replan, StoredReplans
from gridflock.coordinator.commitment import CommunityCommitment
from gridflock.coordinator.coordinator import Coordinator
from gridflock.coordinator.limits.network import NetworkLimits
from gridflock.coordinator.prices import PriceProfiles
from gridflock.coordinator.realtime_dispatcher import DispatchRecord, step_key
from gridflock.coordinator.settings import CoordinatorSettings, MarketSettings
from gridflock.protocol.messages import Commit, Goodbye, encode, fields_of
from gridflock.protocol.party import Incoming, Party, StoreWrite, TurnOutput
from gridflock.protocol.store import (
    PERMANENT,
    InMemoryStore,
    SqliteStore,
    Store,
    StoredRecords,
    load_record,
)
from gridflock.protocol.timetable import Timetable
from gridflock.series.time_grid import TimeGrid
from gridflock.simulation.recording.counterfactuals import Counterfactuals
from gridflock.simulation.recording.home_day import HomeDay, HomeDayBuilder
from gridflock.simulation.simulated_home import SimulatedHome

LAST_WILL = encode(Goodbye())
"""The scheduler delivers this itself, so that it arrives at once with any broker."""
_ARRAYS = "kw", "multiplier", "shift"


class SentMessage(NamedTuple):
    """A message as the scheduler sees it. `to` names a home only if it is for that home alone."""

    to: str | None
    kind: str
    round: int | None
    size: int
    token: bytes
    """The payload; over MQTT only its digest, since the payload goes through the broker."""
    fields: dict[str, Any] | None
    """The message's fields without its arrays, or None if no trace is written."""


class TurnResult(NamedTuple):
    """What a turn produced. `planned` is true if it stored anything of a day-ahead plan."""

    sent: list[SentMessage]
    warnings: list[str]
    wake_at: float
    planned: bool


@dataclass(kw_only=True)
class PartyRunner(ABC):
    """Runs a party in simulated time: skews its clock, and stores and encodes its output."""

    name: str
    timetable: Timetable
    skew_seconds: float = 0.0
    store_path: Path | None = None
    """Only a party that can crash needs a file."""
    tracing: bool = False
    dropped_before: Counter[str] = field(default_factory=Counter)
    """The messages that the party had dropped before its last crash."""
    _store: Store = field(init=False, repr=False, default_factory=InMemoryStore)
    _party: Party | None = field(init=False, repr=False, default=None)

    @abstractmethod
    def resume(self, stored: StoredRecords, now: float) -> Party: ...

    def open(self) -> None:
        if self.store_path:
            self._store = SqliteStore(self.store_path, flush=False)

    def close(self) -> None:
        self._store.close()

    def after_crash(self) -> Self:
        """A copy without the party or the open store, which a crash would lose."""
        return replace(self, dropped_before=self.dropped())

    def start(self, now: float) -> float:
        """Resume the party from its store, and return when it next wakes."""
        self._party = self.resume(self._store.read(since=now - 2 * 86400), now + self.skew_seconds)
        return self._wake_at(self._party)

    def turn(self, now: float, incoming: Incoming) -> TurnResult:
        """Pass the messages to the party, or wake it if there are none."""
        party, clock = self._party, now + self.skew_seconds
        assert party is not None
        out = TurnOutput() if incoming else party.wake(clock)
        for sender, payload in incoming:
            out += party.receive(clock, sender, payload)
        if out.records:
            self._write(out.records)
        sent = []
        for message, to in out.outgoing:
            payload, round = encode(message), vars(message).get("round")
            fields = None
            if self.tracing:
                fields = {k: value for k, value in fields_of(message).items() if k not in _ARRAYS}
            sent.append(SentMessage(to, message.type, round, len(payload), payload, fields))
        planned = any(r.day != PERMANENT and not r.key.startswith("step/") for r in out.records)
        return TurnResult(sent, out.warnings, self._wake_at(party), planned)

    def dropped(self) -> Counter[str]:
        since = self._party.rate_limiter.dropped if self._party else Counter()
        return self.dropped_before + since

    def _write(self, records: list[StoreWrite]) -> None:
        self._store.write(records)

    def _wake_at(self, party: Party) -> float:
        at = party.wake_at - self.skew_seconds
        return at if at + self.skew_seconds >= party.wake_at else nextafter(at, inf)

    def _read_day(self, day: TimeGrid) -> StoredRecords:
        """Prune the records of earlier days, and read the rest."""
        self._store.prune(before=day.end)
        return self._store.read(since=day.end)


@dataclass(kw_only=True)
class HomeRunner(PartyRunner):
    simulated_home: SimulatedHome
    counterfactuals: Counterfactuals | None = None
    replans: list[Replan] = field(default_factory=list)
    """Every re-plan that the home has stored since the last day's results."""

    def open(self) -> None:
        super().open()
        if self.counterfactuals is None and self.timetable.realtime:
            self.counterfactuals = Counterfactuals(self.simulated_home.home_data, self.timetable)

    def resume(self, stored: StoredRecords, now: float) -> Party:
        settings = self.simulated_home.home_data.settings
        planner = self.counterfactuals.own_planner if self.counterfactuals else None
        return HomeAgent.resume(
            self.name,
            settings,
            self.timetable,
            self.simulated_home,
            stored,
            now,
            own_planner=planner,
        )

    def turn(self, now: float, incoming: Incoming) -> TurnResult:
        result = super().turn(now, incoming)
        timetable = self.timetable
        opened = timetable.replanning and now >= timetable.replan_opens_at(
            timetable.next_replan(now)
        )
        if self.counterfactuals and opened:
            # Now the lone copy finds its next plan just solved, for the ledger's shadow.
            self.counterfactuals.run_until(now)
        return result

    def _write(self, records: list[StoreWrite]) -> None:
        super()._write(records)
        for record in records:
            if isinstance(record.value, StoredReplans):
                self.replans.append(record.value.replans[-1])

    def day_results(self, builder: HomeDayBuilder, commit: Commit | None) -> HomeDay:
        day, home, replans = builder.day, self.simulated_home, self.replans
        plan_store = PlanStore(self._read_day(day), home.home_data.settings)
        self.replans = [replan for replan in replans if replan.plan.grid.end > day.end]
        others = self.counterfactuals.close_day(day) if self.counterfactuals else None
        return builder.build(home, plan_store[day.end], commit, replans, others)


@dataclass(kw_only=True)
class CoordinatorRunner(PartyRunner):
    settings: CoordinatorSettings
    homes: Sequence[str]
    market: MarketSettings | None
    prices: PriceProfiles | None
    limits: NetworkLimits | None = None

    def resume(self, stored: StoredRecords, now: float) -> Party:
        return Coordinator(
            self.settings,
            self.timetable,
            stored,
            now,
            homes=self.homes,
            market=self.market,
            prices=self.prices,
            limits=self.limits,
        )

    def day_results(
        self, day: TimeGrid
    ) -> tuple[CommunityCommitment | None, list[DispatchRecord | None]]:
        stored = self._read_day(day)
        starts = range(day.start, day.end, self.timetable.control_seconds)
        steps = [load_record(stored, DispatchRecord, day.end, step_key(at)) for at in starts]
        return CommunityCommitment.load(stored, day.end), steps
