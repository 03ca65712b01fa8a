"""A party with what outlives it: its store and, for a home, its house."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import inf, nextafter
from pathlib import Path
from typing import Any, NamedTuple, Self

from gridflock.agents.home_agent import Home
from gridflock.agents.plan_store import Agenda
from gridflock.coordinator.commitment import Commitment
from gridflock.coordinator.coordinator import Coordinator
from gridflock.coordinator.prices import PriceBook
from gridflock.coordinator.realtime_dispatcher import Step, step_key
from gridflock.coordinator.settings import CoordinatorSettings, MarketSettings
from gridflock.protocol.messages import Commit, Goodbye, encode
from gridflock.protocol.party import Output, Party
from gridflock.protocol.store import Memory, SqliteStore, Store, VolatileStore, recall
from gridflock.protocol.timetable import Timetable
from gridflock.series.time_grid import TimeGrid
from gridflock.simulation.recording.home_day import HomeDay, Review
from gridflock.simulation.simulated_home import House

Mail = Sequence[tuple[str | None, bytes]]
WILL = encode(Goodbye())
"""The conductor hands this over itself, so that it comes at once whatever the broker."""


class Sent(NamedTuple):
    to: str | None
    kind: str
    round: int | None
    size: int
    token: bytes
    """The payload; over MQTT only its digest, since the payload goes through the broker."""
    fields: dict[str, Any] | None
    """Everything in it but its arrays, if there is a trace."""


class Reply(NamedTuple):
    sent: list[Sent]
    notes: list[str]
    wake_at: float
    planned: bool


@dataclass(kw_only=True)
class Seat(ABC):
    name: str
    timetable: Timetable
    skew_seconds: float = 0.0
    store_path: Path | None = None
    """Only a party that can crash needs a file."""
    tracing: bool = False
    _store: Store = field(init=False, repr=False, default_factory=VolatileStore)
    _party: Party | None = field(init=False, repr=False, default=None)

    @abstractmethod
    def resume(self, memory: Memory, now: float) -> Party: ...

    def open(self) -> None:
        if self.store_path:
            self._store = SqliteStore(self.store_path, flush=False)

    def close(self) -> None:
        self._store.close()

    def remains(self) -> Self:
        """What a crash leaves."""
        return replace(self)

    def start(self, now: float) -> float:
        self._party = self.resume(self._store.read(since=now - 2 * 86400), now + self.skew_seconds)
        return self._wake_at(self._party)

    def turn(self, now: float, mail: Mail) -> Reply:
        """Hear the mail, or wake if there is none."""
        party, clock = self._party, now + self.skew_seconds
        assert party is not None
        out = Output() if mail else party.wake(clock)
        for sender, payload in mail:
            out += party.receive(clock, sender, payload)
        if out.records:
            self._store.write(out.records)
        sent = []
        for message, to in out.letters:
            payload, round = encode(message), vars(message).get("round")
            fields = (
                message.model_dump(exclude={"kw", "multiplier", "shift"}) if self.tracing else None
            )
            sent.append(Sent(to, message.type, round, len(payload), payload, fields))
        planned = bool(out.records) and any(not r.key.startswith("step/") for r in out.records)
        return Reply(sent, out.notes, self._wake_at(party), planned)

    def dropped(self) -> Counter[str]:
        return self._party.gate.dropped if self._party else Counter()

    def _wake_at(self, party: Party) -> float:
        at = party.wake_at - self.skew_seconds
        return at if at + self.skew_seconds >= party.wake_at else nextafter(at, inf)

    def _recollect(self, day: TimeGrid) -> Memory:
        self._store.prune(before=day.end)
        return self._store.read(since=day.end)


@dataclass(kw_only=True)
class HomeSeat(Seat):
    house: House

    def resume(self, memory: Memory, now: float) -> Party:
        settings = self.house.dwelling.settings
        return Home.resume(self.name, settings, self.timetable, self.house, memory, now)

    def review(self, review: Review, commit: Commit | None) -> HomeDay:
        agenda = Agenda(self._recollect(review.day), self.house.dwelling.settings)
        return review.of(self.house, agenda[review.day.end], commit)


@dataclass(kw_only=True)
class CoordinatorSeat(Seat):
    settings: CoordinatorSettings
    homes: Sequence[str]
    market: MarketSettings | None
    prices: PriceBook | None

    def resume(self, memory: Memory, now: float) -> Party:
        homes, market, prices = self.homes, self.market, self.prices
        return Coordinator(
            self.settings, self.timetable, memory, now, homes=homes, market=market, prices=prices
        )

    def review(self, day: TimeGrid) -> tuple[Commitment | None, list[Step | None]]:
        memory = self._recollect(day)
        starts = range(day.start, day.end, self.timetable.control_seconds)
        steps = [recall(memory, Step, day.end, step_key(at)) for at in starts]
        return Commitment.recall(memory, day.end), steps
