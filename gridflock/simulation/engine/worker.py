"""A worker process. Requests come through a pipe, and over MQTT payloads through the broker."""

import pickle
import traceback
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from gridflock.config.errors import InputError
from gridflock.protocol.party import Incoming
from gridflock.simulation.engine.blocking_client import BlockingMqttClient, BrokerAccess
from gridflock.simulation.engine.hosts import LocalHost
from gridflock.simulation.engine.party_runners import TurnResult


def serve(connection: Connection) -> None:
    """Run requests until the pipe closes."""
    with suppress(EOFError, OSError):
        access = connection.recv()
        host = _MqttHost(access) if access else LocalHost()
        while requests := connection.recv():
            results: Any
            try:
                results = [host.execute(*request) for request in requests]
            except (InputError, OSError) as error:
                results = error
            except Exception:
                results = RuntimeError(
                    f"{requests[0][0]}'s process failed:\n{traceback.format_exc()}"
                )
            connection.send_bytes(pickle.dumps(results))


class _MqttHost(LocalHost):
    """A host whose parties each have their own connection to the broker."""

    def __init__(self, access: BrokerAccess) -> None:
        super().__init__()
        self._access = access
        self._clients: dict[str, BlockingMqttClient] = {}

    def execute(self, name: str, verb: str, arguments: tuple[Any, ...]) -> Any:
        if verb != "connect":
            return super().execute(name, verb, arguments)
        if name in self._clients:
            self._clients[name].close()
        self._clients[name] = BlockingMqttClient(self._access, name)
        return None

    def _turn(self, name: str, now: float, incoming: Incoming) -> TurnResult:
        # A party that restarts while the broker is down has no connection yet.
        if (client := self._clients.get(name)) is None:
            return super()._turn(name, now, incoming)
        return client.send(super()._turn(name, now, client.receive(now, incoming)))
