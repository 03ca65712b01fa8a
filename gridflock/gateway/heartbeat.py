"""The status file that a running agent writes for `gridflock agent --check`.

The check reads it instead of connecting, which would make the broker disconnect the agent.
"""

from contextlib import suppress
from pathlib import Path

from pydantic import ValidationError

from gridflock.protocol.codec import FrozenModel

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

    def write(self, state: Path) -> None:
        draft = state.with_name(f"{state.name}.pulse.new")
        with suppress(OSError):
            draft.write_text(self.model_dump_json())
            draft.replace(self._path(state))

    @classmethod
    def read(cls, state: Path) -> "Heartbeat | None":
        try:
            return cls.model_validate_json(cls._path(state).read_bytes())
        except (OSError, ValidationError):
            return None
