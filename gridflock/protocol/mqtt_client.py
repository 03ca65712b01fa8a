"""The MQTT client of the live agent and coordinator. It reconnects by itself."""

import asyncio
import random
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import inf

import aiomqtt

from gridflock.protocol.endpoint import KEEPALIVE_SECONDS, BrokerEndpoint

MAX_QUEUED_BYTES = 8 * 2**20
_MESSAGE_OVERHEAD_BYTES = 500


class IncomingQueue(asyncio.Queue[aiomqtt.Message]):
    """aiomqtt's queue of incoming messages, which by itself is unbounded."""

    _bytes = 0

    def full(self) -> bool:
        return self._bytes >= MAX_QUEUED_BYTES

    def put_nowait(self, message: aiomqtt.Message) -> None:
        super().put_nowait(message)
        self._bytes += len(message.payload) + _MESSAGE_OVERHEAD_BYTES

    def get_nowait(self) -> aiomqtt.Message:
        message = super().get_nowait()
        self._bytes -= len(message.payload) + _MESSAGE_OVERHEAD_BYTES
        return message


@dataclass
class Backoff:
    """Exponential backoff, with jitter so that the homes do not all reconnect at once."""

    first_seconds: float = 0.5
    max_seconds: float = 30.0
    failures: int = 0

    def next(self) -> float:
        """Count a failure, and return the seconds to wait."""
        ceiling = min(self.first_seconds * 2 ** min(self.failures, 20), self.max_seconds)
        self.failures += 1
        return random.uniform(ceiling / 2, ceiling)


class MqttClient:
    """Subscribes to `topics` at QoS 0, and passes each message to `on_message`.

    The backoff starts over only after a connection has lasted `stable_seconds`. Two clients with
    one id disconnect each other at once, and must still back off.
    """

    def __init__(
        self,
        endpoint: BrokerEndpoint,
        client_id: str | None,
        topics: Iterable[str],
        on_message: Callable[[aiomqtt.Message], None],
        on_failure: Callable[[str], None],
        *,
        backoff: Backoff,
        stable_seconds: float = inf,
        will: aiomqtt.Will | None = None,
        keepalive: int = KEEPALIVE_SECONDS,
    ) -> None:
        self._endpoint, self._client_id, self._subscriptions = endpoint, client_id, list(topics)
        self._on_message, self._on_failure = on_message, on_failure
        self._backoff, self._stable_seconds = backoff, stable_seconds
        self._will, self._keepalive = will, keepalive
        self._incoming = IncomingQueue()

    async def run(self) -> None:
        """Connect, and reconnect after each failure, until cancelled."""
        while True:
            try:
                await self._connect_once()
            except* (aiomqtt.MqttError, OSError) as errors:
                error = errors.exceptions[0]
                self._on_failure(str(error.__cause__ or error))
            raise_if_cancelled()
            await asyncio.sleep(self._backoff.next())

    async def _connect_once(self) -> None:
        loop, self._incoming = asyncio.get_running_loop(), IncomingQueue()
        options = self._client_id, self._will, self._keepalive, self._incoming
        async with self._endpoint.client(*options) as client:
            stable_at = loop.time() + self._stable_seconds
            try:
                await self._while_connected(client)
            finally:
                if loop.time() > stable_at:
                    self._backoff.failures = 0

    async def _while_connected(self, client: aiomqtt.Client) -> None:
        """A subclass that also publishes overrides this."""
        await self._subscribe(client)
        await self._receive(client)

    async def _subscribe(self, client: aiomqtt.Client) -> None:
        if self._subscriptions:
            await client.subscribe([(topic, 0) for topic in self._subscriptions])

    async def _receive(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            self._on_message(message)
            # aiomqtt reads several messages in the time that it takes to hand over one.
            while not self._incoming.empty():
                self._on_message(self._incoming.get_nowait())


def raise_if_cancelled() -> None:
    """aiomqtt swallows a cancellation that coincides with an acknowledgement or a failure."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError
