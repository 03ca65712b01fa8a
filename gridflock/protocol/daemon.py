"""Logging and shutdown for a process that runs until SIGTERM or SIGINT."""

import asyncio
import logging
import os
import signal
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from typing import Any

GRACE_SECONDS = 6.0
"""How long a cancelled task may take to clean up. Docker kills a process after ten seconds."""

log = logging.getLogger("gridflock")


def start_logging() -> None:
    # systemd's journal adds its own timestamp to each line.
    timestamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "
    logging.basicConfig(format=f"{timestamp}%(levelname)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    log.setLevel(logging.INFO)
    # gridflock's MQTT clients report each failure themselves, once and in plain words.
    logging.getLogger("mqtt").setLevel(logging.CRITICAL)


def run_until_stopped(
    work: Coroutine[Any, Any, None], on_stop: Callable[[], Awaitable[None]] | None = None
) -> None:
    """Run `work`. On SIGTERM or SIGINT, await `on_stop` and only then cancel `work`."""
    start_logging()
    asyncio.run(_supervise(work, on_stop))


async def cancel_and_wait(task: asyncio.Task[Any], grace_seconds: float = GRACE_SECONDS) -> None:
    """Cancel a task and wait for its end. If that takes too long, cancel every other task too."""
    task.cancel()
    await asyncio.wait([task], timeout=grace_seconds)
    # Python 3.11's wait_for, which aiomqtt uses, swallows a cancellation that coincides with its
    # result, and a task group cancels its children only once.
    while not task.done():
        for other in asyncio.all_tasks() - {asyncio.current_task()}:
            other.cancel()
        await asyncio.wait([task], timeout=1)


async def _supervise(
    work: Coroutine[Any, Any, None], on_stop: Callable[[], Awaitable[None]] | None
) -> None:
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        # Unlike the loop's own handlers, this works on Windows too.
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    task = asyncio.create_task(work)
    task.add_done_callback(lambda _: stop.set())
    await stop.wait()
    try:
        if on_stop:
            await on_stop()
    finally:
        await cancel_and_wait(task)
    with suppress(asyncio.CancelledError):
        await task
    # A connection attempt in a thread may yet start a task. Wait, so that it is cancelled too.
    await loop.shutdown_default_executor()
    log.info("stopped.")
