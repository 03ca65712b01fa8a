"""Finds the homes that keep missing their references, so that the others can make up for them."""

from collections.abc import Mapping

from gridflock.coordinator.feeder_dispatch import HomeDispatch
from gridflock.protocol.messages import Range

TOLERANCE_KW = 0.5
MAX_MISSES = 3
"""After this many missed references, a home is noncompliant for NONCOMPLIANT_STEPS."""
NONCOMPLIANT_STEPS = 12


class ComplianceMonitor:
    """Compares each home's meter with the reference that it was given in the step before."""

    def __init__(self) -> None:
        self._at, self._common = -1, HomeDispatch(mu=0.0)
        self._own: Mapping[str, HomeDispatch] = {}
        self.counted_kw: dict[str, float] = {}
        """Each home's part of the total that `check_meters` last returned."""
        self._ranges: Mapping[str, Range] = {}
        self._fixed_kw: Mapping[str, float] = {}
        self._misses: dict[str, int] = {}
        self._steps_left: dict[str, int] = {}

    def record_step(
        self,
        at: int,
        ranges: Mapping[str, Range],
        mu: float,
        fixed_kw: Mapping[str, float],
        spill: float | None = None,
        own: Mapping[str, HomeDispatch] | None = None,
    ) -> None:
        """Keep a step's ranges and dispatches, and the power of each home that applies none."""
        self._at, self._ranges, self._fixed_kw = at, ranges, fixed_kw
        self._common, self._own = HomeDispatch(mu=mu, spill=spill), own or {}

    def check_meters(self, at: int, ranges: Mapping[str, Range]) -> float | None:
        """Compare the meters with the references of the step `at`, which has just ended.

        Returns that step's total grid power, or None if the step was not recorded or no home sent
        a reading. A home without a reading counts at its reference or its fixed power.
        """
        self._steps_left = {home: left - 1 for home, left in self._steps_left.items() if left > 1}
        metered = {home: r.metered for home, r in ranges.items() if r.metered is not None}
        if at != self._at:
            return None
        counted_kw = dict(self._fixed_kw)
        for home, before in self._ranges.items():
            if home in counted_kw:
                continue
            sent = self._own.get(home, self._common)
            reference_kw = counted_kw[home] = sent.reference_kw(before)
            if before.replans and not (sent.mu and _within_reach(reference_kw, ranges.get(home))):
                continue
            if abs(metered.get(home, reference_kw) - reference_kw) <= TOLERANCE_KW:
                # Only a step that asked for a real move shows that the home follows.
                if home in self._misses and abs(reference_kw - before.best) > TOLERANCE_KW:
                    del self._misses[home]
            elif self._misses.get(home, 0) < MAX_MISSES - 1:
                self._misses[home] = self._misses.get(home, 0) + 1
            else:
                self._steps_left[home] = NONCOMPLIANT_STEPS
        self.counted_kw = counted_kw | metered
        return sum(self.counted_kw.values()) if metered else None

    def noncompliant_kw(self, ranges: Mapping[str, Range]) -> dict[str, float]:
        """Each noncompliant home's expected power: its `best` if it held that, else its meter."""
        counted_kw = {}
        for home in self._steps_left:
            if declared := ranges.get(home):
                before, metered_kw = self._ranges.get(home), declared.metered
                if (
                    before
                    and metered_kw is not None
                    and abs(metered_kw - before.best) > TOLERANCE_KW
                ):
                    counted_kw[home] = metered_kw
                else:
                    counted_kw[home] = declared.best
        return counted_kw


def _within_reach(reference_kw: float, after: Range | None) -> bool:
    """In the closed loop a range rests on the step before, so the next shows what was possible."""
    return after is not None and after.low <= reference_kw <= after.high
