"""A process that hosts seats. Its orders come through a pipe, and its mail through the broker."""

import pickle
import traceback
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from gridflock.config.errors import InputError
from gridflock.simulation.engine.blocking_client import Post, Wire
from gridflock.simulation.engine.hosts import LocalHost
from gridflock.simulation.engine.party_runners import Mail, Reply


def serve(connection: Connection) -> None:
    """Until the conductor hangs up."""
    with suppress(EOFError, OSError):
        wire = connection.recv()
        host = _WiredHost(wire) if wire else LocalHost()
        while orders := connection.recv():
            answers: Any
            try:
                answers = [host.obey(*order) for order in orders]
            except (InputError, OSError) as error:
                answers = error
            except Exception:
                answers = RuntimeError(
                    f"{orders[0][0]}'s process failed:\n{traceback.format_exc()}"
                )
            connection.send_bytes(pickle.dumps(answers))


class _WiredHost(LocalHost):
    def __init__(self, wire: Wire) -> None:
        super().__init__()
        self._wire = wire
        self._posts: dict[str, Post] = {}

    def obey(self, name: str, verb: str, arguments: tuple[Any, ...]) -> Any:
        if verb != "connect":
            return super().obey(name, verb, arguments)
        if name in self._posts:
            self._posts[name].close()
        self._posts[name] = Post(self._wire, name)
        return None

    def _turn(self, name: str, now: float, mail: Mail) -> Reply:
        # A party that restarts while the broker is down has no connection yet.
        if (post := self._posts.get(name)) is None:
            return super()._turn(name, now, mail)
        return post.send(super()._turn(name, now, post.collect(now, mail)))
