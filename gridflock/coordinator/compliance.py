"""A home that keeps missing its references is counted at what it does."""

from collections.abc import Mapping

from gridflock.protocol.messages import Range

TOLERANCE_KW = 0.5
STRIKES = 3
PROBATION_STEPS = 12


class ComplianceMonitor:
    def __init__(self) -> None:
        self._at, self._mu = -1, 0.0
        self._ranges: Mapping[str, Range] = {}
        self._fixed_kw: Mapping[str, float] = {}
        self._strikes: dict[str, int] = {}
        self._probation: dict[str, int] = {}

    def record_step(
        self, at: int, ranges: Mapping[str, Range], mu: float, fixed_kw: Mapping[str, float]
    ) -> None:
        """Note what was asked in a step, and what the homes outside it were counted at."""
        self._at, self._ranges, self._mu, self._fixed_kw = at, ranges, mu, fixed_kw

    def check_meters(self, at: int, ranges: Mapping[str, Range]) -> float | None:
        """Hold the meters against the step `at`, which has just ended, and return its total."""
        self._probation = {home: left - 1 for home, left in self._probation.items() if left > 1}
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
            if abs(metered.get(home, reference_kw) - reference_kw) <= TOLERANCE_KW:
                # Only a step that asked for a real move shows that the home follows.
                if home in self._strikes and abs(reference_kw - before.best) > TOLERANCE_KW:
                    del self._strikes[home]
            elif self._strikes.get(home, 0) < STRIKES - 1:
                self._strikes[home] = self._strikes.get(home, 0) + 1
            else:
                self._probation[home] = PROBATION_STEPS
        return sum((counted_kw | metered).values()) if metered else None

    def noncompliant_kw(self, ranges: Mapping[str, Range]) -> dict[str, float]:
        """Each home on probation: at its own best if it keeps to that, else at its meter."""
        counted_kw = {}
        for home in self._probation:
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
