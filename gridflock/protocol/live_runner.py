"""Runs a party on the wall clock, day after day."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from threading import Thread

from gridflock.protocol.community_client import Endpoint, Link
from gridflock.protocol.messages import Goodbye, encode
from gridflock.protocol.party import Output, Party
from gridflock.protocol.store import KEEP_SECONDS, Store
from gridflock.protocol.topics import Topics

BACKLOG = 200_000
"""The most messages that wait for a busy party: two from each home of the largest community."""
BACKLOG_BYTES = 64 * 2**20
_LONGEST_SLEEP = 1.0
"""The wall clock can jump, so it is looked at this often."""

log = logging.getLogger("gridflock")
Mail = list[tuple[str | None, bytes]]


class Live:
    """Each of `lanes` hears every message and works in a thread, so none holds up the link."""

    def __init__(
        self,
        lanes: Sequence[Party],
        store: Store,
        endpoint: Endpoint,
        topics: Topics,
        home: str | None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._lanes = [_Lane(party) for party in lanes]
        self._store, self._home, self._clock = store, home, clock
        self._prune_at = 0.0
        self._notes: set[str] = set()
        self.link = Link(endpoint, topics, home, self._deliver, report=log.warning)

    async def run(self) -> None:
        """Until cancelled."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self.link.run())
            # What a party says before its first connection would be lost, and repeated late.
            with suppress(TimeoutError):
                async with asyncio.timeout(2):
                    await self.link.up.wait()
            for lane in self._lanes:
                tasks.create_task(self._drive(lane))

    async def say_goodbye(self) -> None:
        """For a home to call before it cancels `run`: a clean disconnect sends no last will."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self.link.send(encode(Goodbye())), 2)

    def _deliver(self, sender: str | None, payload: bytes) -> None:
        for lane in self._lanes:
            lane.post(sender, payload)

    async def _drive(self, lane: "_Lane") -> None:
        while True:
            await lane.rest(min(lane.party.wake_at - self._clock(), _LONGEST_SLEEP))
            mail = lane.collect()
            if not mail and lane.party.wake_at > self._clock():
                continue
            out = await _in_thread(self._turn, lane.party, mail)
            self._store.write(out.records)
            for letter in out.letters:
                await self.link.send(encode(letter.message), letter.to)
            self._tidy(out.notes)

    def _turn(self, party: Party, mail: Mail) -> Output:
        out = Output()
        for sender, payload in mail:
            out += party.receive(self._clock(), sender, payload)
        if party.wake_at <= (now := self._clock()):
            out += party.wake(now)
        return out

    def _tidy(self, notes: list[str]) -> None:
        """Log each note at most once an hour, and prune the store as often."""
        now = self._clock()
        if now >= self._prune_at:
            self._prune_at, self._notes = now + 3600, set()
            self._store.prune(before=now - KEEP_SECONDS)
        for note in notes:
            if note not in self._notes:
                self._notes.add(note)
                log.warning("%s: %s", self._home or "coordinator", note)


class _Lane:
    def __init__(self, party: Party) -> None:
        self.party = party
        self._mail: Mail = []
        self._bytes = 0
        self._bell = asyncio.Event()

    def post(self, sender: str | None, payload: bytes) -> None:
        if len(self._mail) >= BACKLOG or self._bytes + len(payload) > BACKLOG_BYTES:
            self.party.gate.dropped["backlog"] += 1
            return
        self._mail.append((sender, payload))
        self._bytes += len(payload)
        self._bell.set()

    async def rest(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(max(seconds, 0)):
                await self._bell.wait()

    def collect(self) -> Mail:
        mail, self._mail, self._bytes = self._mail, [], 0
        self._bell.clear()
        return mail


async def _in_thread(work: Callable[[Party, Mail], Output], party: Party, mail: Mail) -> Output:
    """As `asyncio.to_thread`, but a process that is told to stop does not wait for a long solve."""
    future: Future[Output] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(work(party, mail))
        except Exception as error:
            future.set_exception(error)

    Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(future)
