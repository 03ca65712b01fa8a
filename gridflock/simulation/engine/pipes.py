"""Pipes between the scheduler and its worker processes, authenticated by a shared key."""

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
"""The first message that a shard sends. A worker sends its number."""


class PipeListener:
    """Accepts pipes from the peers that know the key."""

    def __init__(self, address: Address, key: bytes) -> None:
        family = socket.AF_UNIX if isinstance(address, str) else socket.AF_INET
        self._listener = socket.create_server(address, family=family, backlog=1024)
        self._listener.settimeout(0.2)
        self._key = key
        self.address: Address = self._listener.getsockname()

    def accept(self, check_abort: Callable[[], None]) -> tuple[Any, Connection]:
        """The next peer's first message, and its pipe. `check_abort` raises to stop the wait."""
        while True:
            check_abort()
            with suppress(TimeoutError, AuthenticationError, EOFError, ConnectionError):
                peer = self._listener.accept()[0]
                with peer:
                    connection = _pipe(peer.dup())
                    # A peer that sends nothing must not block the others.
                    timeout = Timer(10, peer.shutdown, [socket.SHUT_RDWR])
                    timeout.start()
                    try:
                        deliver_challenge(connection, self._key)
                        answer_challenge(connection, self._key)
                    except OSError:
                        continue
                    finally:
                        timeout.cancel()
                return connection.recv(), connection

    def close(self) -> None:
        self._listener.close()


def connect_pipe(address: Address, key: bytes) -> Connection:
    if isinstance(address, str):
        sock = socket.socket(socket.AF_UNIX)
        sock.connect(address)
    else:
        sock = socket.create_connection(address)
    connection = _pipe(sock)
    answer_challenge(connection, key)
    deliver_challenge(connection, key)
    return connection


def _pipe(sock: socket.socket) -> Connection:
    sock.setblocking(True)
    if sock.family in (socket.AF_INET, socket.AF_INET6):
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return Connection(sock.detach())
