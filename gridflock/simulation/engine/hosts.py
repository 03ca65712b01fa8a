"""A host keeps some seats and does as the conductor asks, here or in another process."""

import pickle
from collections.abc import Sequence
from multiprocessing.connection import Connection
from typing import Any, Protocol

from gridflock.simulation.engine.party_runners import Mail, Reply, Seat

Order = tuple[str, str, tuple[Any, ...]]
"""A seat's name, one of its methods or "take" or "leave", and the arguments."""


class Host(Protocol):
    def ask(self, orders: Sequence[Order]) -> None:
        """Returns at once if it can, so that hosts work side by side."""

    def answers(self) -> list[Any]: ...


class LocalHost:
    def __init__(self) -> None:
        self._seats: dict[str, Seat] = {}
        self._orders: Sequence[Order] = ()

    def ask(self, orders: Sequence[Order]) -> None:
        self._orders = orders

    def answers(self) -> list[Any]:
        return [self.obey(*order) for order in self._orders]

    def obey(self, name: str, verb: str, arguments: tuple[Any, ...]) -> Any:
        if verb == "turn":
            return self._turns(name, *arguments)
        if verb == "take":
            self._seats[name] = arguments[0]
            return self._seats[name].open()
        if verb == "leave":
            self._seats[name].close()
            return self._seats.pop(name).remains()
        return getattr(self._seats[name], verb)(*arguments)

    def _turns(self, name: str, now: float, mail: Mail, horizon: float) -> list[Reply]:
        """One turn, and the next too if it is due by `horizon`, until when no mail can come."""
        reply = self._turn(name, now, mail)
        if reply.sent or not now < reply.wake_at <= horizon:
            return [reply]
        return [reply, self._turn(name, reply.wake_at, ())]

    def _turn(self, name: str, now: float, mail: Mail) -> Reply:
        return self._seats[name].turn(now, mail)

    def close(self) -> None:
        for seat in self._seats.values():
            seat.close()


class RemoteHost:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._first = ""

    def ask(self, orders: Sequence[Order]) -> None:
        self._first = orders[0][0]
        try:
            self.connection.send_bytes(pickle.dumps(orders))
        except OSError:
            raise self._gone() from None

    def answers(self) -> list[Any]:
        try:
            answers = self.connection.recv()
        except (EOFError, OSError):
            raise self._gone() from None
        if isinstance(answers, Exception):
            raise answers
        return list(answers)

    def _gone(self) -> ChildProcessError:
        return ChildProcessError(f"The process of {self._first} ended unexpectedly.")
