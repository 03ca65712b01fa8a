"""When each outage begins and ends, by the clock or by the rounds of the first plan."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

from gridflock.simulation.faults.fault_plan import Outage


@dataclass
class OutagePeriod:
    outage: Outage
    begins: float
    ends: float
    begun: bool = False
    ended: bool = False

    @property
    def due(self) -> float:
        return inf if self.ended else self.ends if self.begun else self.begins


class OutageTimeline:
    def __init__(self, outages: Sequence[Outage], opening: float, round_seconds: float) -> None:
        self.periods = [
            OutagePeriod(outage, max(outage.begin.at, opening), max(outage.end.at, opening))
            for outage in outages
        ]
        self._round_seconds, self._over = round_seconds, False

    @property
    def due(self) -> float:
        return min([period.due for period in self.periods], default=inf)

    def changes(self, now: float) -> list[tuple[Outage, int]]:
        """Each outage that begins now, with 1, and then each that ends, with -1."""
        beginning = [period for period in self.periods if not period.begun and period.due <= now]
        for period in beginning:
            period.begun, outage = True, period.outage
            if outage.end.round is not None:
                # Without a coordinator no round comes, so the rounds are counted by the clock too.
                rounds = outage.end.round - (outage.begin.round or 0)
                period.ends = min(period.ends, now + rounds * self._round_seconds)
        ending = [period for period in self.periods if period.begun and period.due <= now]
        for period in ending:
            period.ended = True
        return [(period.outage, 1) for period in beginning] + [
            (period.outage, -1) for period in ending
        ]

    def reach_round(self, now: float, round: int) -> None:
        for period in self.periods if not self._over else ():
            begin, end = period.outage.begin.round, period.outage.end.round
            if begin is not None and begin <= round:
                period.begins = min(period.begins, now)
            if end is not None and end <= round:
                period.ends = min(period.ends, now)

    def close_rounds(self) -> None:
        self._over = True
