"""An agent that computes nothing, and answers with messages of the same size as a real one's."""

from math import inf

import numpy as np

from gridflock.protocol.messages import Call, Offer, Range, decode_down
from gridflock.protocol.party import Outgoing, Party, RateLimiter, TurnOutput
from gridflock.protocol.store import StoredRecords
from gridflock.protocol.timetable import Timetable
from gridflock.simulation.engine.party_runners import PartyRunner


class EchoRunner(PartyRunner):
    """Runs the echo agent in place of a home."""

    def resume(self, stored: StoredRecords, now: float) -> Party:
        return _Echo(self.timetable)


class _Echo:
    def __init__(self, timetable: Timetable) -> None:
        self.rate_limiter, self.wake_at, self._timetable = RateLimiter(), timetable.start, timetable

    def wake(self, now: float) -> TurnOutput:
        next_step = now + self._timetable.control_seconds
        self.wake_at = next_step if next_step < self._timetable.end else inf
        return TurnOutput(outgoing=[Outgoing(Range(at=int(now), low=0, best=1, high=2, metered=1))])

    def receive(self, now: float, sender: str | None, payload: bytes) -> TurnOutput:
        call = decode_down(payload)
        if not isinstance(call, Call):
            return TurnOutput()
        offer = Offer(plan=call.plan, round=call.round, end=call.end, kw=np.ones(call.steps))
        return TurnOutput(outgoing=[Outgoing(offer)])
