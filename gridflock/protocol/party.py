"""A party is a state machine: the time and a message go in; what to store and to say comes out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple, Protocol, Self

from gridflock.protocol.codec import FrozenModel
from gridflock.protocol.messages import Message, ProtocolError

BURST = 600
MESSAGES_PER_SECOND = 2.0
"""A sender may say BURST things at once, and this many a second after that."""

Incoming = Sequence[tuple[str | None, bytes]]
"""Messages that have arrived: each one's sender (None for the coordinator) and its payload."""


class Record(NamedTuple):
    """Something to remember about the day that ends at `day`. A value of None forgets it."""

    day: int
    key: str
    value: FrozenModel | None


class Outgoing(NamedTuple):
    message: Message
    to: str | None = None
    """A home's inbox. Without it, a home writes to the coordinator, and that to all."""


@dataclass
class Output:
    """A runner stores the records first, and only then sends the letters."""

    records: list[Record] = field(default_factory=list)
    outgoing: list[Outgoing] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """Warnings for whoever runs the party. Each reads on from the party's name and a colon."""

    def __iadd__(self, more: Self) -> Self:
        self.records += more.records
        self.outgoing += more.outgoing
        self.warnings += more.warnings
        return self


class Party(Protocol):
    rate_limiter: "RateLimiter"

    @property
    def wake_at(self) -> float:
        """When `wake` is next due; infinite if never."""

    def wake(self, now: float) -> Output: ...

    def receive(self, now: float, sender: str | None, payload: bytes) -> Output:
        """`sender` is a home, or None for the coordinator. No payload can make this raise."""


@dataclass
class RateLimiter:
    """Keeps each sender to its rate, and counts what was dropped, by reason."""

    dropped: Counter[str] = field(default_factory=Counter)
    most_senders: float = inf
    _full_at: dict[str | None, float] = field(default_factory=dict)

    def drop(self, error: ProtocolError, sender: str) -> list[str]:
        """Count a message. The first of each kind is worth a note, unless it is merely late."""
        self.dropped[error.reason] += 1
        if self.dropped[error.reason] > 1 or error.reason == "stale":
            return []
        return [f"it drops messages from {sender} ({error})."]

    def admit(self, now: float, sender: str | None) -> None:
        if len(self._full_at) >= self.most_senders and sender not in self._full_at:
            raise ProtocolError("stranger")
        # A token bucket, kept as the instant at which it will be full again.
        longest = BURST / MESSAGES_PER_SECOND
        full_at = min(max(self._full_at.get(sender, now), now), now + longest)
        if full_at > now + longest - 1 / MESSAGES_PER_SECOND:
            self._full_at[sender] = full_at
            raise ProtocolError("rate")
        self._full_at[sender] = full_at + 1 / MESSAGES_PER_SECOND
