"""A party on the wall clock, and its MQTT client, against a Mosquitto that the test starts."""

import asyncio
import time
from contextlib import asynccontextmanager
from math import inf

import pytest
from paho.mqtt.publish import multiple

from gridflock.broker.servers import MosquittoBroker
from gridflock.protocol.community_broker_client import CommunityBrokerClient
from gridflock.protocol.live_runner import LiveRunner
from gridflock.protocol.messages import CommitRequest, Goodbye, decode_up
from gridflock.protocol.mqtt_client import Backoff, IncomingQueue
from gridflock.protocol.party import Outgoing, RateLimiter, StoreWrite, TurnOutput
from gridflock.protocol.store import InMemoryStore, SqliteStore
from gridflock.protocol.topics import Topics
from tests.full_disk import full_disk

TOPICS = Topics("elm/street")


@pytest.fixture
def broker(program):
    program("mosquitto")
    server = MosquittoBroker()
    server.start()
    yield server
    server.stop()


@asynccontextmanager
async def running(work):
    task = asyncio.create_task(work.run())
    try:
        async with asyncio.timeout(60):
            yield work
    finally:
        while task.cancel():
            await asyncio.wait([task], timeout=1)


def connect(broker, home, **options):
    incoming = asyncio.Queue()
    client = CommunityBrokerClient(
        broker.endpoint, TOPICS, home, lambda *received: incoming.put_nowait(received), **options
    )
    return running(client), incoming


def test_waits_double_up_to_half_a_minute_and_no_two_homes_share_them():
    sequences = [[backoff.next() for _ in range(2000)] for backoff in (Backoff(), Backoff())]
    for waits in sequences:
        ceilings = [0.5, 1, 2, 4, 8, 16] + [30] * 1994
        assert all(
            ceiling / 2 <= wait <= ceiling for wait, ceiling in zip(waits, ceilings, strict=True)
        )
    assert not set(sequences[0]) & set(sequences[1])


def test_a_name_stays_text_in_a_topic_and_only_its_own_spelling_counts():
    assert TOPICS.up("a/+#é") == "gridflock/elm%2Fstreet/up/a%2F%2B%23%C3%A9"
    assert TOPICS.sender(TOPICS.up("a/+#é")) == "a/+#é"
    assert TOPICS.sender("gridflock/elm%2Fstreet/up/%61") is None


def test_a_retained_message_is_ignored(broker):
    async def exercise():
        async with broker.endpoint.client("old") as old:
            await old.publish(TOPICS.broadcast, b"retained", qos=1, retain=True)
            connection, incoming = connect(broker, "a")
            async with connection as client:
                await client.connected.wait()
                await old.publish(TOPICS.broadcast, b"fresh")
                return await incoming.get()

    assert asyncio.run(exercise()) == (None, b"fresh")


def test_both_ends_come_back_by_themselves_after_the_broker_is_killed(broker):
    async def exercise():
        quick = {"backoff": Backoff(0.05, 0.2)}
        (ours, _), (theirs, incoming) = (
            connect(broker, "a", warn=warnings.append),
            connect(broker, None, **quick),
        )
        async with ours as home, theirs as coordinator:
            await asyncio.gather(home.connected.wait(), coordinator.connected.wait())
            broker.stop()
            while not (home.failure and coordinator.failure):
                await asyncio.sleep(0.01)
            await home.send(b"into the void")
            broker.start()
            await asyncio.gather(home.connected.wait(), coordinator.connected.wait())
            await home.send(b"back")
            return await incoming.get()

    warnings = []
    assert asyncio.run(exercise()) == ("a", b"back")
    assert "It keeps trying" in warnings[0]
    assert warnings[-1].endswith("again.")


class OneShotParty:
    """A party that stores one record and sends one message when it first wakes."""

    rate_limiter, wake_at = RateLimiter(), 0.0

    def wake(self, now):
        self.wake_at = inf
        return TurnOutput(
            [StoreWrite(int(now), "said", Goodbye())], [Outgoing(CommitRequest(end=7))]
        )


def test_a_live_party_stores_before_it_sends_and_keeps_35_days(broker):
    store, now, stored_by_then = InMemoryStore(), int(time.time()), []
    store.write(StoreWrite(now - days * 86400, f"{days} days old", Goodbye()) for days in (34, 36))

    async def exercise():
        runner = LiveRunner([OneShotParty()], store, broker.endpoint, TOPICS, "a")
        send = runner.client.send

        async def watched_send(*outgoing):
            stored_by_then.extend(key for _, key in store.read(since=now))
            await runner.client.connected.wait()
            await send(*outgoing)

        runner.client.send = watched_send
        connection, incoming = connect(broker, None)
        async with connection as coordinator:
            await coordinator.connected.wait()
            async with running(runner):
                return await incoming.get()

    assert decode_up(asyncio.run(exercise())[1]) == CommitRequest(end=7)
    assert stored_by_then == ["said"]
    assert {key for _, key in store.read(since=0)} == {"34 days old", "said"}


def test_g6_a_party_whose_disk_is_full_still_sends_and_catches_up_later(broker, tmp_path):
    store = SqliteStore(tmp_path / "state.sqlite")

    async def exercise():
        runner = LiveRunner([OneShotParty()], store, broker.endpoint, TOPICS, "a")
        connection, incoming = connect(broker, None)
        async with connection as coordinator:
            await coordinator.connected.wait()
            with full_disk():
                async with running(runner):
                    return runner.store, await incoming.get()

    buffered, (sender, _) = asyncio.run(exercise())
    assert sender == "a" and "goes on from memory" in buffered.failure and not store.read(0)
    buffered.write([])
    assert [key for _, key in store.read(0)] == ["said"] and not buffered.failure


def test_g14_a_flood_leaves_few_messages_waiting_and_a_stalled_client_is_bounded(broker):
    async def exercise():
        waiting = []
        client = CommunityBrokerClient(
            broker.endpoint, TOPICS, "a", lambda *_: waiting.append(client._incoming.qsize())
        )
        stalled = IncomingQueue()
        async with running(client), broker.endpoint.client("stalled", queue=stalled) as other:
            await other.subscribe(TOPICS.broadcast)
            await client.connected.wait()
            flood = [(TOPICS.broadcast, bytes(30_000))] * 1000
            await asyncio.to_thread(multiple, flood, broker.endpoint.host, broker.endpoint.port)
            while len(waiting) < 1000:
                await asyncio.sleep(0.01)
        return max(waiting), stalled.qsize()

    most_waiting, stalled = asyncio.run(exercise())
    assert most_waiting < 20 and 0 < stalled * 30_000 <= 8 * 2**20
