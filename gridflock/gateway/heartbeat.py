"""How a running agent makes itself known, so that no second one or check takes its connection."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from math import inf
from pathlib import Path

from pydantic import ValidationError

from gridflock.config.errors import InputError
from gridflock.protocol.codec import Frozen
from gridflock.protocol.messages import Dispatch, ProtocolError, decode_down
from gridflock.protocol.party import Gate, Output

PULSE_SECONDS = 60


class Busy(InputError):
    """Another process holds the store."""


@contextmanager
def sole_user(state: Path) -> Iterator[None]:
    """Raises Busy if an agent runs on this store. The system frees the lock when a process dies."""
    path = state.with_name(f"{state.name}.lock")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # SQLite has the one file lock that works on every system.
        lock = sqlite3.connect(path, timeout=0.2)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"{path}: {error}. Check that this user may write there.") from None
    with closing(lock):
        try:
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise InputError(f"{path}: {error}. Check that this user may write it.") from None
            raise Busy(
                f"{state} is in use by another agent or check. Stop that, or give this home its "
                "own `state`."
            ) from None
        yield


class Pulse(Frozen):
    """What a running agent tells a check."""

    format: int = 1
    at: float
    linked: bool
    failure: str | None = None
    committed: bool
    heard_at: float | None = None
    ahead_seconds: float | None = None

    @staticmethod
    def _path(state: Path) -> Path:
        return state.with_name(f"{state.name}.pulse")

    def write(self, state: Path) -> None:
        draft = state.with_name(f"{state.name}.pulse.new")
        with suppress(OSError):
            draft.write_text(self.model_dump_json())
            draft.replace(self._path(state))

    @classmethod
    def read(cls, state: Path) -> "Pulse | None":
        try:
            return cls.model_validate_json(cls._path(state).read_bytes())
        except (OSError, ValidationError):
            return None


def clock_error(now: float, dispatch: Dispatch, control_seconds: int) -> float:
    """The least that this clock is ahead of the coordinator's; negative if it is behind."""
    late = now - dispatch.at
    return min(late, 0.0) + max(late - control_seconds / 2, 0.0)


class Contact:
    """A lane that only listens: when the coordinator last spoke, and what its clock said."""

    wake_at = inf

    def __init__(self, control_seconds: int, warn: Callable[[str], None]) -> None:
        self._seconds, self._warn, self.gate = control_seconds, warn, Gate()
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
