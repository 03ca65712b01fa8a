"""When a home last heard the coordinator, and whether their clocks agree."""

from collections.abc import Callable
from contextlib import suppress
from math import inf

from gridflock.protocol.messages import Dispatch, ProtocolError, decode_down
from gridflock.protocol.party import Output, RateLimiter


def clock_error(now: float, dispatch: Dispatch, control_seconds: int) -> float:
    """The least that this clock is ahead of the coordinator's; negative if it is behind."""
    late = now - dispatch.at
    return min(late, 0.0) + max(late - control_seconds / 2, 0.0)


class CoordinatorMonitor:
    """A lane that only listens: when the coordinator last spoke, and what its clock said."""

    wake_at = inf

    def __init__(self, control_seconds: int, warn: Callable[[str], None]) -> None:
        self._seconds, self._warn, self.rate_limiter = control_seconds, warn, RateLimiter()
        self.heard_at: float | None = None
        self.ahead_seconds: float | None = None
        self._strikes = 0

    def wake(self, now: float) -> Output:
        return Output()

    def receive(self, now: float, sender: str | None, payload: bytes) -> Output:
        with suppress(ProtocolError):
            message, self.heard_at = decode_down(payload), now
            if isinstance(message, Dispatch):
                ahead = clock_error(now, message, self._seconds)
                # One late step is the network's doing, or a coordinator that just started.
                self._strikes = self._strikes + 1 if abs(ahead) > 2 else 0
                self.ahead_seconds = ahead if self._strikes >= 3 else 0.0
                if self.ahead_seconds:
                    side = "ahead of" if ahead > 0 else "behind"
                    self._warn(f"its clock is {side} the coordinator's. Turn on NTP at both.")
        return Output()
