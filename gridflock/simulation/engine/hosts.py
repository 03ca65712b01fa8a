"""A host holds party runners and runs requests on them, in this process or in another."""

import pickle
from collections.abc import Sequence
from multiprocessing.connection import Connection
from typing import Any, Protocol

from gridflock.protocol.party import Incoming
from gridflock.simulation.engine.party_runners import PartyRunner, TurnResult

Request = tuple[str, str, tuple[Any, ...]]
"""A party's name, a verb and its arguments. The verb is a runner's method, "add" or "remove"."""


class Host(Protocol):
    def submit(self, requests: Sequence[Request]) -> None:
        """Start the requests, without waiting if possible, so that hosts work in parallel."""

    def results(self) -> list[Any]: ...


class LocalHost:
    """Runs its parties in this process."""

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
        """Run one turn, and the next too if it is due by `horizon`.

        The caller guarantees that no message reaches the party before `horizon`.
        """
        result = self._turn(name, now, incoming)
        if result.sent or not now < result.wake_at <= horizon:
            return [result]
        return [result, self._turn(name, result.wake_at, ())]

    def _turn(self, name: str, now: float, incoming: Incoming) -> TurnResult:
        return self._runners[name].turn(now, incoming)

    def close(self) -> None:
        for runner in self._runners.values():
            runner.close()


class RemoteHost:
    """Forwards requests through a pipe to a worker process."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._first_party = ""

    def submit(self, requests: Sequence[Request]) -> None:
        self._first_party = requests[0][0]
        try:
            self.connection.send_bytes(pickle.dumps(requests))
        except OSError:
            raise self._exit_error() from None

    def results(self) -> list[Any]:
        try:
            results = self.connection.recv()
        except (EOFError, OSError):
            raise self._exit_error() from None
        if isinstance(results, Exception):
            raise results
        return list(results)

    def _exit_error(self) -> ChildProcessError:
        return ChildProcessError(f"The process of {self._first_party} ended unexpectedly.")
