"""The limits that were in force in a control step. They are stored, because they can change."""

from math import inf

from gridflock.protocol.codec import FrozenModel
from gridflock.protocol.store import StoredRecords

_PREFIX = "limits/"


class StepLimits(FrozenModel):
    """A step without any limit has no record."""

    at: int
    import_limit_kw: float = inf
    export_limit_kw: float = inf
    min_volts: float | None = None
    max_volts: float | None = None

    @property
    def key(self) -> str:
        return f"{_PREFIX}{self.at}"


def stored_step_limits(stored: StoredRecords) -> dict[int, StepLimits]:
    """By the start of the step."""
    values = (value for (_, key), value in stored.items() if key.startswith(_PREFIX))
    return {limits.at: limits for limits in map(StepLimits.model_validate, values)}
