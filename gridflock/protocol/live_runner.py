"""Runs a party on the wall clock, day after day."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from threading import Thread

from gridflock.protocol.buffered_store import BufferedStore
from gridflock.protocol.community_broker_client import CommunityBrokerClient
from gridflock.protocol.endpoint import BrokerEndpoint
from gridflock.protocol.messages import Goodbye, encode
from gridflock.protocol.party import Incoming, Outgoing, Party, TurnOutput
from gridflock.protocol.store import KEEP_SECONDS, Store
from gridflock.protocol.topics import Topics

BACKLOG = 200_000
"""The most messages that wait for a busy party: two from each home of the largest community."""
BACKLOG_BYTES = 64 * 2**20
HOME_BACKLOG_BYTES = 8 * 2**20
_MAX_SLEEP_SECONDS = 1.0
"""The wall clock can jump, so it is read at least this often."""

log = logging.getLogger("gridflock")


class LiveRunner:
    """Connects `parties` to the broker and the store.

    Each party gets every message and works in its own thread, so none blocks the MQTT client.
    """

    def __init__(
        self,
        parties: Sequence[Party],
        store: Store,
        endpoint: BrokerEndpoint | None,
        topics: Topics,
        home: str | None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        """With no `endpoint` the parties run alone, and their messages go nowhere."""
        max_bytes = BACKLOG_BYTES if home is None else HOME_BACKLOG_BYTES
        self._queues = [_PartyQueue(party, max_bytes) for party in parties]
        self._home, self._clock = home, clock
        self.store = BufferedStore.of(store, self._warn)
        self._prune_at = 0.0
        self._logged: set[str] = set()
        self.client = (
            CommunityBrokerClient(endpoint, topics, home, self._deliver, warn=log.warning)
            if endpoint
            else None
        )

    async def run(self) -> None:
        """Run until cancelled."""
        async with asyncio.TaskGroup() as tasks:
            if self.client:
                tasks.create_task(self.client.run())
                # A message sent before the first connection would be lost, and repeated later.
                with suppress(TimeoutError):
                    async with asyncio.timeout(2):
                        await self.client.connected.wait()
            for queue in self._queues:
                tasks.create_task(self._run_party(queue))

    async def send_goodbye(self) -> None:
        """A home calls this before it cancels `run`, as a clean disconnect sends no last will."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._send(Outgoing(Goodbye())), 2)

    async def _send(self, outgoing: Outgoing) -> None:
        if self.client:
            await self.client.send(encode(outgoing.message), outgoing.to)

    def _deliver(self, sender: str | None, payload: bytes) -> None:
        for queue in self._queues:
            queue.put(sender, payload)

    async def _run_party(self, queue: "_PartyQueue") -> None:
        while True:
            await queue.wait(min(queue.party.wake_at - self._clock(), _MAX_SLEEP_SECONDS))
            incoming = queue.drain()
            if not incoming and queue.party.wake_at > self._clock():
                continue
            out = await _in_thread(self._turn, queue.party, incoming)
            self.store.write(out.records)
            for outgoing in out.outgoing:
                await self._send(outgoing)
            self._log_and_prune(out.warnings)

    def _turn(self, party: Party, incoming: Incoming) -> TurnOutput:
        """Pass the party its messages, and wake it if that is due."""
        out = TurnOutput()
        for sender, payload in incoming:
            out += party.receive(self._clock(), sender, payload)
        if party.wake_at <= (now := self._clock()):
            out += party.wake(now)
        return out

    def _log_and_prune(self, warnings: list[str]) -> None:
        """Log each warning at most once an hour, and prune the store once an hour."""
        now = self._clock()
        if now >= self._prune_at:
            self._prune_at, self._logged = now + 3600, set()
            self.store.prune(before=now - KEEP_SECONDS)
        for warning in warnings:
            if warning not in self._logged:
                self._logged.add(warning)
                self._warn(warning)

    def _warn(self, warning: str) -> None:
        log.warning("%s: %s", self._home or "coordinator", warning)


class _PartyQueue:
    """The messages that wait for one party. Those beyond the backlog limits are dropped."""

    def __init__(self, party: Party, max_bytes: int) -> None:
        self.party, self._max_bytes = party, max_bytes
        self._incoming: list[tuple[str | None, bytes]] = []
        self._bytes = 0
        self._arrived = asyncio.Event()

    def put(self, sender: str | None, payload: bytes) -> None:
        if len(self._incoming) >= BACKLOG or self._bytes + len(payload) > self._max_bytes:
            self.party.rate_limiter.dropped["backlog"] += 1
            return
        self._incoming.append((sender, payload))
        self._bytes += len(payload)
        self._arrived.set()

    async def wait(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(max(seconds, 0)):
                await self._arrived.wait()

    def drain(self) -> Incoming:
        incoming, self._incoming, self._bytes = self._incoming, [], 0
        self._arrived.clear()
        return incoming


async def _in_thread(
    work: Callable[[Party, Incoming], TurnOutput], party: Party, incoming: Incoming
) -> TurnOutput:
    """Like `asyncio.to_thread`, but in a daemon thread, so a long solve does not delay exit."""
    future: Future[TurnOutput] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(work(party, incoming))
        except Exception as error:
            future.set_exception(error)

    Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(future)
