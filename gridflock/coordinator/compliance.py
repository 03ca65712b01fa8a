"""Finds the homes that keep missing their references, so that the others can make up for them."""

from collections.abc import Mapping

from gridflock.protocol.messages import Range

TOLERANCE_KW = 0.5
MAX_MISSES = 3
"""After this many missed references, a home is noncompliant for NONCOMPLIANT_STEPS."""
NONCOMPLIANT_STEPS = 12


class ComplianceMonitor:
    """Compares each home's meter with the reference that it was given in the step before."""

    def __init__(self) -> None:
        self._at, self._mu = -1, 0.0
        self._ranges: Mapping[str, Range] = {}
        self._fixed_kw: Mapping[str, float] = {}
        self._misses: dict[str, int] = {}
        self._steps_left: dict[str, int] = {}

    def record_step(
        self, at: int, ranges: Mapping[str, Range], mu: float, fixed_kw: Mapping[str, float]
    ) -> None:
        """Keep a step's ranges and μ, and the fixed power of each home that does not apply μ."""
        self._at, self._ranges, self._mu, self._fixed_kw = at, ranges, mu, fixed_kw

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
            reference_kw = counted_kw[home] = min(
                max(before.best + self._mu, before.low), before.high
            )
            if before.replans and not (self._mu and _within_reach(reference_kw, ranges.get(home))):
                continue
            if abs(metered.get(home, reference_kw) - reference_kw) <= TOLERANCE_KW:
                # Only a step that asked for a real move shows that the home follows.
                if home in self._misses and abs(reference_kw - before.best) > TOLERANCE_KW:
                    del self._misses[home]
            elif self._misses.get(home, 0) < MAX_MISSES - 1:
                self._misses[home] = self._misses.get(home, 0) + 1
            else:
                self._steps_left[home] = NONCOMPLIANT_STEPS
        return sum((counted_kw | metered).values()) if metered else None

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
