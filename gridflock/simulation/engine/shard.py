"""Starts and kills one machine's worker processes at the request of the `WorkerPool`.

It loads the libraries once and forks: 100 fresh interpreters would take ten times as long, and
four times the memory. Unlike multiprocessing's fork server, it never imports the user's script.
"""

import gc
import importlib
import multiprocessing
import os
import pickle
import sys
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any

from gridflock.config.errors import InputError
from gridflock.protocol import messages
from gridflock.protocol.codec import FrozenModel
from gridflock.simulation.engine import worker
from gridflock.simulation.engine.pipes import SHARD, Address, connect_pipe
from gridflock.simulation.engine.process_tuning import (
    raise_open_file_limit,
    rare_garbage_collection,
)

_CONNECT_TIMEOUT_SECONDS = 120


def join(address: Address, key: bytes) -> None:
    """Serve a simulation on another machine. Retries, since the shard may be started first."""
    give_up_at = time.monotonic() + _CONNECT_TIMEOUT_SECONDS
    while True:
        try:
            return serve(address, key)
        except multiprocessing.AuthenticationError:
            raise InputError("The simulation has another key. Set the same one on both.") from None
        except ConnectionRefusedError:
            if time.monotonic() > give_up_at:
                raise
            time.sleep(0.5)


def serve(address: Address, key: bytes) -> None:
    """Start and kill workers until the pool closes the pipe."""
    raise_open_file_limit()
    can_fork = "fork" in multiprocessing.get_all_start_methods()
    context: Any = multiprocessing.get_context("fork" if can_fork else "spawn")
    workers: dict[int, BaseProcess] = {}
    try:
        with connect_pipe(address, key) as control, suppress(EOFError, ConnectionError):
            control.send(SHARD)
            _preload(control.recv())
            control.send(os.getpid())
            while True:
                verb, number = control.recv()
                if verb == "start":
                    inherited = control if can_fork else None
                    workers[number] = context.Process(
                        target=_run_worker, args=(address, key, number, inherited)
                    )
                    workers[number].start()
                else:
                    _kill([workers.pop(number)])
                    control.send(None)
    finally:
        _kill(list(workers.values()))


def _preload(modules: list[str]) -> None:
    """Import and build, before the fork, what each worker would otherwise do on first use."""
    for module in ["encodings.idna", *modules]:
        importlib.import_module(module)
    models = [FrozenModel]
    for model in models:
        model.model_rebuild()
        models += model.__subclasses__()
    for decode in (messages.decode_up, messages.decode_down):
        with suppress(messages.ProtocolError):
            decode(messages.encode(messages.Goodbye()))
    # A collection would touch every object, and so copy the pages that the workers share.
    gc.freeze()


def _run_worker(address: Address, key: bytes, number: int, inherited: Connection | None) -> None:
    if inherited:
        inherited.close()
    with suppress(KeyboardInterrupt, EOFError, OSError), connect_pipe(address, key) as connection:
        connection.send(number)
        with rare_garbage_collection():
            worker.serve(connection)


def _kill(workers: list[BaseProcess]) -> None:
    for process in workers:
        process.kill()
    for process in workers:
        process.join()


if __name__ == "__main__":
    with suppress(EOFError, OSError):
        serve(*pickle.load(sys.stdin.buffer))
