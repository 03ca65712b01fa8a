"""When each outage begins and ends, by the clock or by the rounds of the first plan."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

from gridflock.simulation.faults.fault_plan import Outage


@dataclass
class OutagePeriod:
    """An outage's times and state. A time that waits for a round is inf until that round."""

    outage: Outage
    begins: float
    ends: float
    begun: bool = False
    ended: bool = False

    @property
    def due(self) -> float:
        return inf if self.ended else self.ends if self.begun else self.begins


class OutageTimeline:
    """Tracks which outages have begun and ended. `due` is the time of the next change."""

    def __init__(self, outages: Sequence[Outage], opens_at: float, round_seconds: float) -> None:
        self.periods = [
            OutagePeriod(outage, max(outage.begin.at, opens_at), max(outage.end.at, opens_at))
            for outage in outages
        ]
        self._round_seconds, self._rounds_closed = round_seconds, False

    @property
    def due(self) -> float:
        return min([period.due for period in self.periods], default=inf)

    def changes(self, now: float) -> list[tuple[Outage, int]]:
        """Each outage that begins now, with 1, and then each that ends, with -1."""
        beginning = [period for period in self.periods if not period.begun and period.due <= now]
        for period in beginning:
            period.begun, outage = True, period.outage
            if outage.end.round is not None:
                # No round comes while the coordinator is down, so a timeout also ends the outage.
                rounds = outage.end.round - (outage.begin.round or 0)
                period.ends = min(period.ends, now + rounds * self._round_seconds)
        ending = [period for period in self.periods if period.begun and period.due <= now]
        for period in ending:
            period.ended = True
        return [(period.outage, 1) for period in beginning] + [
            (period.outage, -1) for period in ending
        ]

    def reach_round(self, now: float, round: int) -> None:
        """Trigger the outages that begin or end by this round."""
        for period in self.periods if not self._rounds_closed else ():
            begin, end = period.outage.begin.round, period.outage.end.round
            if begin is not None and begin <= round:
                period.begins = min(period.begins, now)
            if end is not None and end <= round:
                period.ends = min(period.ends, now)

    def close_rounds(self) -> None:
        """Ignore any later rounds: only those of the first plan trigger outages."""
        self._rounds_closed = True
