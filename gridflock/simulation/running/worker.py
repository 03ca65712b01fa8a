"""A process that hosts seats. Its orders come through a pipe, and its mail through the broker."""

import asyncio
import traceback
from collections.abc import Sequence
from contextlib import suppress
from hashlib import blake2b
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

from gridflock.config.errors import InputError
from gridflock.protocol.link import COORDINATOR, Backoff, Endpoint, Link
from gridflock.protocol.topics import Topics
from gridflock.simulation.running.hosts import LocalHost, Order
from gridflock.simulation.running.seats import WILL, Mail, Reply

PATIENCE_SECONDS = 120
"""Of wall time. Simulated time stands still meanwhile, so a slow machine loses no message."""
_FAILURES = 3


class Wire(NamedTuple):
    """How a worker's parties reach each other over MQTT."""

    endpoint: Endpoint
    topics: Topics
    longest_delay: float


def serve(connection: Connection) -> None:
    """Until the conductor hangs up."""
    with suppress(EOFError, OSError):
        wire = connection.recv()
        host = _WiredHost(wire) if wire else None
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(_serve(connection, host))


async def _serve(connection: Connection, wired: "_WiredHost | None") -> None:
    host, ready = LocalHost(), asyncio.Event()
    asyncio.get_running_loop().add_reader(connection.fileno(), ready.set)
    while True:
        await ready.wait()
        orders: Sequence[Order] = connection.recv()
        answers: Any
        try:
            answers = await wired.obey(host, orders) if wired else [host.obey(*o) for o in orders]
        except (InputError, OSError) as error:
            answers = error
        except Exception:
            answers = RuntimeError(
                f"The process of {orders[0][0]} failed:\n{traceback.format_exc()}"
            )
        ready.clear()
        connection.send(answers)


def token_of(payload: bytes) -> bytes:
    return blake2b(payload, digest_size=8).digest()


class _WiredHost:
    def __init__(self, wire: Wire) -> None:
        self._wire = wire
        self._posts: dict[str, _Post] = {}

    async def obey(self, host: LocalHost, orders: Sequence[Order]) -> list[Any]:
        answers = []
        for name, verb, arguments in orders:
            if verb == "turn":
                now, mail = arguments
                # A party that was restarted while the broker is down has no connection yet.
                post = self._posts.get(name)
                reply = host.obey(name, verb, (now, await post.collect(now, mail) if post else []))
                answers.append(await post.send(reply) if post else reply)
            elif verb == "connect":
                if old := self._posts.get(name):
                    await old.close()
                self._posts[name] = _Post(self._wire, name)
                await self._posts[name].connected()
                answers.append(None)
            else:
                answers.append(host.obey(name, verb, arguments))
        return answers


class _Post:
    """One party's connection. What arrives waits here until the conductor says that it is due."""

    def __init__(self, wire: Wire, name: str) -> None:
        self._wire, self._name = wire, name
        self._arrived: dict[tuple[str | None, bytes], tuple[bytes, float | None]] = {}
        self._bell, self._backoff = asyncio.Event(), Backoff(0.2, 2.0)
        home = None if name == COORDINATOR else name
        self._link = Link(
            wire.endpoint, wire.topics, home, self._arrive, backoff=self._backoff, keepalive=3600
        )
        self._task = asyncio.create_task(self._link.run())

    async def connected(self) -> None:
        while not self._link.up.is_set():
            if self._backoff.failures >= _FAILURES:
                raise ConnectionError(
                    f"There is no connection to {self._wire.endpoint}: {self._link.failure}."
                )
            with suppress(TimeoutError):
                await asyncio.wait_for(self._link.up.wait(), 0.1)

    async def close(self) -> None:
        self._task.cancel()
        await asyncio.wait([self._task])

    async def collect(self, now: float, due: Mail) -> Mail:
        mail = []
        for key in due:
            if key[1] == WILL:
                mail.append(key)
                continue
            if key not in self._arrived:
                await self._await(key)
            mail.append((key[0], self._arrived[key][0]))
        self._arrived = {
            key: (payload, seen or now)
            for key, (payload, seen) in self._arrived.items()
            if (seen or now) >= now - self._wire.longest_delay
        }
        return mail

    async def send(self, reply: Reply) -> Reply:
        for sent in reply.sent:
            await self._link.send(sent.token, sent.to)
        return reply._replace(sent=[s._replace(token=token_of(s.token)) for s in reply.sent])

    def _arrive(self, sender: str | None, payload: bytes) -> None:
        self._arrived[sender, token_of(payload)] = payload, None
        self._bell.set()

    async def _await(self, key: tuple[str | None, bytes]) -> None:
        try:
            async with asyncio.timeout(PATIENCE_SECONDS):
                while key not in self._arrived:
                    self._bell.clear()
                    await self._bell.wait()
        except TimeoutError:
            raise ConnectionError(
                f"{self._wire.endpoint} did not deliver a message to {self._name}. Check that it "
                "still runs, its ACL, and that max_queued_messages is above the number of homes."
            ) from None
