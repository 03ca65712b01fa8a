"""A host keeps some seats and does as the conductor asks, here or in another process."""

import pickle
from collections.abc import Sequence
from multiprocessing.connection import Connection
from typing import Any, Protocol

from gridflock.protocol.party import Incoming
from gridflock.simulation.engine.party_runners import PartyRunner, TurnResult

Request = tuple[str, str, tuple[Any, ...]]
"""A seat's name, one of its methods or "add" or "remove", and the arguments."""


class Host(Protocol):
    def submit(self, requests: Sequence[Request]) -> None:
        """Returns at once if it can, so that hosts work side by side."""

    def results(self) -> list[Any]: ...


class LocalHost:
    def __init__(self) -> None:
        self._runners: dict[str, PartyRunner] = {}
        self._requests: Sequence[Request] = ()

    def submit(self, requests: Sequence[Request]) -> None:
        self._requests = requests

    def results(self) -> list[Any]:
        return [self.execute(*request) for request in self._requests]

    def execute(self, name: str, verb: str, arguments: tuple[Any, ...]) -> Any:
        if verb == "turn":
            return self._turns(name, *arguments)
        if verb == "add":
            self._runners[name] = arguments[0]
            return self._runners[name].open()
        if verb == "remove":
            self._runners[name].close()
            return self._runners.pop(name).after_crash()
        return getattr(self._runners[name], verb)(*arguments)

    def _turns(self, name: str, now: float, incoming: Incoming, horizon: float) -> list[TurnResult]:
        """One turn, and the next too if it is due by `horizon`, until when no mail can come."""
        reply = self._turn(name, now, incoming)
        if reply.sent or not now < reply.wake_at <= horizon:
            return [reply]
        return [reply, self._turn(name, reply.wake_at, ())]

    def _turn(self, name: str, now: float, incoming: Incoming) -> TurnResult:
        return self._runners[name].turn(now, incoming)

    def close(self) -> None:
        for runner in self._runners.values():
            runner.close()


class RemoteHost:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._first = ""

    def submit(self, requests: Sequence[Request]) -> None:
        self._first = requests[0][0]
        try:
            self.connection.send_bytes(pickle.dumps(requests))
        except OSError:
            raise self._gone() from None

    def results(self) -> list[Any]:
        try:
            answers = self.connection.recv()
        except (EOFError, OSError):
            raise self._gone() from None
        if isinstance(answers, Exception):
            raise answers
        return list(answers)

    def _gone(self) -> ChildProcessError:
        return ChildProcessError(f"The process of {self._first} ended unexpectedly.")
