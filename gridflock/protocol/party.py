"""A party is a state machine: the time and messages go in, and records and messages come out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple, Protocol, Self

from gridflock.protocol.codec import FrozenModel
from gridflock.protocol.messages import Message, ProtocolError

BURST = 600
MESSAGES_PER_SECOND = 2.0
"""A sender may send BURST messages at once, and this many a second after that."""

Incoming = Sequence[tuple[str | None, bytes]]
"""Messages that have arrived: each one's sender (None for the coordinator) and its payload."""


class StoreWrite(NamedTuple):
    """A value to store under `key` for the day that ends at `day`. A value of None deletes it."""

    day: int
    key: str
    value: FrozenModel | None


class Outgoing(NamedTuple):
    """A message to send."""

    message: Message
    to: str | None = None
    """The home to send it to. If None, a home sends to the coordinator, and that broadcasts."""


@dataclass
class TurnOutput:
    """What a party returns. A runner stores the records before it sends any message."""

    records: list[StoreWrite] = field(default_factory=list)
    outgoing: list[Outgoing] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """Warnings for the operator. Each is worded to follow the party's name and a colon."""

    def __iadd__(self, more: Self) -> Self:
        self.records += more.records
        self.outgoing += more.outgoing
        self.warnings += more.warnings
        return self


class Party(Protocol):
    """An agent or the coordinator, as a runner sees it. It does no network I/O itself."""

    rate_limiter: "RateLimiter"

    @property
    def wake_at(self) -> float:
        """When `wake` is next due; infinite if never."""

    def wake(self, now: float) -> TurnOutput: ...

    def receive(self, now: float, sender: str | None, payload: bytes) -> TurnOutput:
        """`sender` is a home, or None for the coordinator. No payload can make this raise."""


@dataclass
class RateLimiter:
    """Limits each sender's rate, and counts the dropped messages by reason."""

    dropped: Counter[str] = field(default_factory=Counter)
    max_senders: float = inf
    _full_at: dict[str | None, float] = field(default_factory=dict)

    def drop(self, error: ProtocolError, sender: str) -> list[str]:
        """Count a dropped message. Return a warning for the first of each reason but `stale`."""
        self.dropped[error.reason] += 1
        if self.dropped[error.reason] > 1 or error.reason == "stale":
            return []
        return [f"it drops messages from {sender} ({error})."]

    def admit(self, now: float, sender: str | None) -> None:
        """Raise ProtocolError if the sender is over its rate, or is one sender too many."""
        if len(self._full_at) >= self.max_senders and sender not in self._full_at:
            raise ProtocolError("stranger")
        # A token bucket, kept as the instant at which it will be full again.
        refill_seconds = BURST / MESSAGES_PER_SECOND
        full_at = min(max(self._full_at.get(sender, now), now), now + refill_seconds)
        if full_at > now + refill_seconds - 1 / MESSAGES_PER_SECOND:
            self._full_at[sender] = full_at
            raise ProtocolError("rate")
        self._full_at[sender] = full_at + 1 / MESSAGES_PER_SECOND
