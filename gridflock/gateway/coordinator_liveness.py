"""When a home last received a message from the coordinator, and whether their clocks agree."""

from collections.abc import Callable
from contextlib import suppress

from gridflock.protocol.messages import Dispatch, ProtocolError, decode_down
from gridflock.protocol.party import RateLimiter, TurnOutput

SILENT_AFTER_STEPS = 3


def clock_error(now: float, dispatch: Dispatch, control_seconds: int) -> float:
    """The smallest clock offset, in seconds, that explains when `dispatch` arrived.

    It is positive if this clock is ahead of the coordinator's. A dispatch may arrive up to half a
    control step after its step begins, so that much delay counts as no offset.
    """
    delay = now - dispatch.at
    return min(delay, 0.0) + max(delay - control_seconds / 2, 0.0)


class CoordinatorLiveness:
    """A party that sends nothing. It tracks the coordinator's last message and clock offset."""

    def __init__(self, control_seconds: int, warn: Callable[[str], None]) -> None:
        self._control_seconds, self._warn, self.rate_limiter = control_seconds, warn, RateLimiter()
        self.last_message_at: float | None = None
        self.ahead_seconds: float | None = None
        self._skewed_steps = 0
        self._silent_since: float | None = None
        self._has_warned, self.wake_at = False, 0.0

    def wake(self, now: float) -> TurnOutput:
        self._silent_since = self._silent_since or now
        self.wake_at = now + self._control_seconds
        if now - self._silent_since >= SILENT_AFTER_STEPS * self._control_seconds:
            self._has_warned = True
            self._warn("it hears nothing from the coordinator, and goes on by itself.")
        return TurnOutput()

    def receive(self, now: float, sender: str | None, payload: bytes) -> TurnOutput:
        with suppress(ProtocolError):
            message, self.last_message_at = decode_down(payload), now
            if self._has_warned:
                self._warn("it hears the coordinator again.")
            self._silent_since, self._has_warned = now, False
            if isinstance(message, Dispatch):
                ahead = clock_error(now, message, self._control_seconds)
                # One late step may be network delay, or a coordinator that has just started.
                self._skewed_steps = self._skewed_steps + 1 if abs(ahead) > 2 else 0
                self.ahead_seconds = ahead if self._skewed_steps >= 3 else 0.0
                if self.ahead_seconds:
                    side = "ahead of" if ahead > 0 else "behind"
                    self._warn(f"its clock is {side} the coordinator's. Turn on NTP at both.")
        return TurnOutput()
