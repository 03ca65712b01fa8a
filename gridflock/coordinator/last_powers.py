"""What each home last did, which bounds what it may be doing once it is silent."""

from collections.abc import Mapping

MAX_AGE_SECONDS = 3600
"""After this long, a silent home's last power says nothing, and only its plan counts."""


class LastPowers:
    """Each home's last known grid power in kW, and the control step that it was for."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[int, float]] = {}

    def record(self, at: int, kw: Mapping[str, float]) -> None:
        self._last |= {home: (at, each) for home, each in kw.items()}

    def spans_kw(self, at: int, planned_kw: Mapping[str, float]) -> dict[str, tuple[float, float]]:
        """For each of these homes, what it planned and what it last did."""
        last_kw = {h: kw for h, (then, kw) in self._last.items() if at - then <= MAX_AGE_SECONDS}
        return {home: (kw, last_kw.get(home, kw)) for home, kw in planned_kw.items()}
