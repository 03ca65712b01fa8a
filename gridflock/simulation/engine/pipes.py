"""The pipes between the conductor and its processes. Only the holder of the key gets one."""

import socket
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import AuthenticationError
from multiprocessing.connection import Connection, answer_challenge, deliver_challenge
from threading import Timer
from typing import Any

Address = str | tuple[str, int]
"""A Unix socket's path, or a host and a port."""
SHARD = "shard"
"""What a shard says first. A worker says its number."""


class PipeListener:
    def __init__(self, address: Address, key: bytes) -> None:
        family = socket.AF_UNIX if isinstance(address, str) else socket.AF_INET
        self._listener = socket.create_server(address, family=family, backlog=1024)
        self._listener.settimeout(0.2)
        self._key = key
        self.address: Address = self._listener.getsockname()

    def accept(self, keep_waiting: Callable[[], None]) -> tuple[Any, Connection]:
        """The next caller's greeting, and its pipe. `keep_waiting` raises to give up."""
        while True:
            keep_waiting()
            with suppress(TimeoutError, AuthenticationError, EOFError, ConnectionError):
                caller = self._listener.accept()[0]
                with caller:
                    connection = _pipe(caller.dup())
                    # A caller that says nothing must not hold up those behind it.
                    hang_up = Timer(10, caller.shutdown, [socket.SHUT_RDWR])
                    hang_up.start()
                    try:
                        deliver_challenge(connection, self._key)
                        answer_challenge(connection, self._key)
                    except OSError:
                        continue
                    finally:
                        hang_up.cancel()
                return connection.recv(), connection

    def close(self) -> None:
        self._listener.close()


def connect_pipe(address: Address, key: bytes) -> Connection:
    if isinstance(address, str):
        line = socket.socket(socket.AF_UNIX)
        line.connect(address)
    else:
        line = socket.create_connection(address)
    connection = _pipe(line)
    answer_challenge(connection, key)
    deliver_challenge(connection, key)
    return connection


def _pipe(line: socket.socket) -> Connection:
    line.setblocking(True)
    if line.family in (socket.AF_INET, socket.AF_INET6):
        line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return Connection(line.detach())
