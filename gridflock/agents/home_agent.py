"""The home party."""

from collections.abc import Sequence
from typing import Protocol, Self

from gridflock.agents.home_io import Premises
from gridflock.agents.negotiator import Negotiator
from gridflock.agents.plan_store import Agenda
from gridflock.agents.problem_builder import Outlook
from gridflock.agents.realtime_controller import Follower
from gridflock.agents.settings import HomeSettings
from gridflock.protocol.messages import Down, ProtocolError, decode_down
from gridflock.protocol.party import Gate, Output
from gridflock.protocol.store import Memory
from gridflock.protocol.timetable import Timetable


class Role(Protocol):
    wake_at: float

    def wake(self, now: float, out: Output) -> None: ...

    def hear(self, now: float, message: Down, out: Output) -> None: ...


class Home:
    """A negotiator that writes the agenda, and a follower that only reads it."""

    def __init__(self, agenda: Agenda, roles: Sequence[Role]) -> None:
        self.agenda, self._roles = agenda, roles
        self.gate = Gate()

    @classmethod
    def resume(
        cls,
        name: str,
        settings: HomeSettings,
        timetable: Timetable,
        premises: Premises,
        memory: Memory,
        now: float,
    ) -> Self:
        outlook = Outlook(settings, timetable, premises, Agenda(memory, settings))
        return cls(outlook.agenda, [Negotiator(outlook, now), Follower(name, outlook, now)])

    def split(self) -> list[Self]:
        """A party for each role, to run side by side so that no solve holds up control."""
        return [type(self)(self.agenda, [role]) for role in self._roles]

    @property
    def wake_at(self) -> float:
        return min([role.wake_at for role in self._roles])

    def wake(self, now: float) -> Output:
        out = Output()
        for role in self._roles:
            if role.wake_at <= now:
                role.wake(now, out)
        return out

    def receive(self, now: float, sender: str | None, payload: bytes) -> Output:
        out = Output()
        try:
            self.gate.admit(now, sender)
            message = decode_down(payload)
            for role in self._roles:
                role.hear(now, message, out)
        except ProtocolError as error:
            out.notes += self.gate.drop(error, "the coordinator")
        return out
