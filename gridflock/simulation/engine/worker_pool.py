"""A run's worker processes, on this machine and on any shards."""

import os
import pickle
import secrets
import socket
import subprocess
import sys
import time
from collections.abc import Container, Sequence
from contextlib import ExitStack, suppress
from itertools import count
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple, Self

from gridflock.simulation.engine.blocking_client import BrokerAccess
from gridflock.simulation.engine.hosts import RemoteHost
from gridflock.simulation.engine.pipes import SHARD, Address, PipeListener
from gridflock.simulation.engine.process_tuning import (
    ONE_THREAD,
    batch_scheduling,
    raise_open_file_limit,
)

_TIMEOUT_SECONDS = 600


class Shards(NamedTuple):
    """Other machines that run homes: how many to wait for, where, and the key they must know."""

    machines: int
    address: tuple[str, int]
    key: bytes


class WorkerPool(ExitStack):
    """Starts and kills workers. Leaving the context ends them all, even after an exception."""

    def __init__(self, folder: Path, modules: list[str], shards: Shards | None) -> None:
        super().__init__()
        self._folder, self._modules, self._shards = folder, modules, shards
        self._controls: list[Connection] = []
        self._workers: dict[RemoteHost, tuple[Connection, int]] = {}
        self._numbers = count()

    def __enter__(self) -> Self:
        try:
            self._open()
        except BaseException:
            self.close()
            raise
        return self

    def start_workers(self, access: BrokerAccess | None, here: Sequence[bool]) -> list[RemoteHost]:
        """Start a process for each entry of `here`: locally if true, else on the shards in turn."""
        (local, *others), controls = self._controls, {}
        for is_local, number in zip(here, self._numbers, strict=False):
            controls[number] = local if is_local or not others else others[number % len(others)]
            controls[number].send(("start", number))
        hosts: dict[int, RemoteHost] = {}
        while len(hosts) < len(controls):
            number, connection = self._accept(controls)
            connection.send(access)
            hosts[number] = RemoteHost(connection)
            self._workers[hosts[number]] = controls[number], number
        return [hosts[number] for number in controls]

    def kill(self, host: RemoteHost) -> None:
        """Kill a worker with SIGKILL, and wait until it has exited."""
        control, number = self._workers.pop(host)
        control.send(("kill", number))
        control.recv()
        host.connection.close()

    def _open(self) -> None:
        raise_open_file_limit()
        self.enter_context(batch_scheduling())
        shards = self._shards
        key = shards.key if shards else secrets.token_bytes(32)
        path = str(self._folder / "pipe")
        address: Address = (
            path if hasattr(socket, "AF_UNIX") and len(path) < 100 else ("127.0.0.1", 0)
        )
        self._listener = PipeListener(shards.address if shards else address, key)
        self.callback(self._listener.close)
        # In a session of its own it gets no Ctrl-C, so it can end its workers cleanly.
        self._local = subprocess.Popen(
            [sys.executable, "-P", "-m", "gridflock.simulation.engine.shard"],
            stdin=subprocess.PIPE,
            env=os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,
        )
        self.callback(self._shut_down)
        assert self._local.stdin is not None
        with self._local.stdin as stdin:
            pickle.dump((self._listener.address, key), stdin)
        for _ in range(1 + (shards.machines if shards else 0)):
            self._accept_shard()

    def _accept_shard(self) -> None:
        _, control = self._accept([SHARD])
        control.send(self._modules)
        is_local = control.recv() == self._local.pid
        self._controls.insert(0 if is_local else len(self._controls), control)

    def _accept(self, expected: Container[object]) -> tuple[Any, Connection]:
        give_up_at = time.monotonic() + _TIMEOUT_SECONDS

        def check_abort() -> None:
            if self._local.poll() is not None:
                raise ChildProcessError("The process that starts the homes ended unexpectedly.")
            if time.monotonic() > give_up_at:
                raise ConnectionError(
                    f"A shard or its worker did not call in {_TIMEOUT_SECONDS} s."
                )

        while True:
            peer, connection = self._listener.accept(check_abort)
            if peer in expected:
                return peer, connection
            connection.close()

    def _shut_down(self) -> None:
        if not self._controls:
            self._local.kill()
        for connection in [*self._controls, *(host.connection for host in self._workers)]:
            connection.close()
        with suppress(subprocess.TimeoutExpired):
            self._local.wait(30)
        self._local.kill()
        self._local.wait()
