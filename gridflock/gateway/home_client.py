"""A connection to the home's own broker. However it ends, its last will is said."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple, Protocol

import aiomqtt

from gridflock.protocol.community_client import Backoff, Endpoint

KEEPALIVE_SECONDS = 20
"""The broker says the last will of a frozen or unplugged gateway after one and a half of these."""
_FAREWELL_SECONDS = 2


class Post(NamedTuple):
    topic: str
    payload: str
    retain: bool = False


class Speaker(Protocol):
    will: Post
    connected: bool

    def due(self, now: float, *, fresh: bool) -> list[Post]:
        """What there is to say. `fresh` marks the first time on a new connection."""


Ear = Callable[[float, str, bytes, bool], None]
"""Takes the time, the topic, the payload, and whether that was retained."""


def _stop_if_cancelled() -> None:
    # aiomqtt swallows a cancellation that meets an acknowledgement, or a failing connection.
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError


class Line:
    def __init__(
        self,
        endpoint: Endpoint,
        name: str,
        speaker: Speaker,
        clock: Callable[[], float],
        tick_seconds: float,
        warn: Callable[[str], None],
    ) -> None:
        self._endpoint, self._name, self._speaker = endpoint, name, speaker
        self._clock, self._tick_seconds, self._warn = clock, tick_seconds, warn

    async def run(self, topics: Sequence[str] = (), hear: Ear | None = None) -> None:
        """Until cancelled."""
        backoff, loop = Backoff(most_seconds=10), asyncio.get_running_loop()
        while True:
            began = loop.time()
            try:
                await self._converse(topics, hear)
            except* (aiomqtt.MqttError, OSError) as errors:
                cause = errors.exceptions[0].__cause__ or errors.exceptions[0]
                self._warn(
                    f"no connection to the home's broker {self._endpoint} ({cause}). "
                    "It keeps trying."
                )
            _stop_if_cancelled()
            if loop.time() > began + 60:
                backoff.failures = 0
            await asyncio.sleep(backoff.next())

    async def _converse(self, topics: Sequence[str], hear: Ear | None) -> None:
        last = self._speaker.will
        will = aiomqtt.Will(last.topic, last.payload, 1, last.retain)
        async with self._endpoint.client(self._name, will, KEEPALIVE_SECONDS) as client:
            listening = asyncio.create_task(self._listen(client, hear))
            try:
                if topics:
                    await client.subscribe([(topic, 0) for topic in topics])
                self._speaker.connected, fresh = True, True
                while not listening.done():
                    _stop_if_cancelled()
                    for post in self._speaker.due(self._clock(), fresh=fresh):
                        await client.publish(post.topic, post.payload, 1, post.retain)
                    fresh = False
                    await asyncio.wait([listening], timeout=self._tick_seconds)
                listening.result()
            finally:
                self._speaker.connected = False
                listening.cancel()
                # The broker drops the will when a client leaves in good order.
                with suppress(aiomqtt.MqttError):
                    await client.publish(
                        last.topic, last.payload, 1, last.retain, timeout=_FAREWELL_SECONDS
                    )

    async def _listen(self, client: aiomqtt.Client, hear: Ear | None) -> None:
        async for message in client.messages:
            if hear:
                hear(self._clock(), message.topic.value, message.payload, bool(message.retain))
