"""The status file from which a check learns how a running agent is doing.

The check reads it instead of connecting, which would take the agent's connection.
"""

from contextlib import suppress
from pathlib import Path

from pydantic import ValidationError

from gridflock.protocol.codec import FrozenModel

HEARTBEAT_SECONDS = 60


class Heartbeat(FrozenModel):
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
    def read(cls, state: Path) -> "Heartbeat | None":
        try:
            return cls.model_validate_json(cls._path(state).read_bytes())
        except (OSError, ValidationError):
            return None
