"""The status file that a running agent writes for `gridflock agent --check`.

The check reads it instead of connecting, which would make the broker disconnect the agent.
"""

import time
from contextlib import suppress
from pathlib import Path

from pydantic import ValidationError

from gridflock.protocol.codec import FrozenModel
from gridflock.protocol.ownership import create_file, replace_file

HEARTBEAT_SECONDS = 60


class Heartbeat(FrozenModel):
    """A running agent's status, in a file beside its store.

    `linked` is whether it is connected to the community's broker, `heard_at` is when the
    coordinator's last message arrived, and `ahead_seconds` is how far its clock is ahead.
    """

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

    def is_recent(self, now: float) -> bool:
        return abs(now - self.at) <= 3 * HEARTBEAT_SECONDS

    def write(self, state: Path) -> None:
        with suppress(OSError):
            replace_file(self._path(state), self.model_dump_json().encode())

    @classmethod
    def read(cls, state: Path) -> "Heartbeat | None":
        try:
            return cls.model_validate_json(cls._path(state).read_bytes())
        except (OSError, ValidationError):
            return None


def save_request(state: Path) -> Path:
    """A running agent saves its history when this file appears, and then removes it."""
    return state.with_name(f"{state.name}.save")


def ask_to_save(state: Path, wait_seconds: float = 3) -> None:
    """Have a running agent save the history that it holds in memory."""
    heartbeat, request = Heartbeat.read(state), save_request(state)
    if heartbeat and heartbeat.is_recent(time.time()):
        with suppress(OSError):
            create_file(request)
            deadline = time.monotonic() + wait_seconds
            while request.exists() and time.monotonic() < deadline:
                time.sleep(0.05)
            request.unlink(missing_ok=True)
