"""An MQTT client for the home's own broker. Its last will is published on any disconnection."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple, Protocol

import aiomqtt

from gridflock.protocol.endpoint import BrokerEndpoint
from gridflock.protocol.mqtt_client import Backoff, MqttClient, raise_if_cancelled

KEEPALIVE_SECONDS = 20
"""The broker publishes the will of a frozen or unplugged gateway after 1.5 times this long."""
_WILL_TIMEOUT_SECONDS = 2


class Publication(NamedTuple):
    """An MQTT message to publish."""

    topic: str
    payload: str
    retain: bool = False


class Publisher(Protocol):
    """The source of a `HomeBrokerClient`'s messages and last will. The client sets `connected`."""

    will: Publication
    connected: bool

    def due(self, now: float, *, new_connection: bool) -> list[Publication]:
        """The messages to publish now. `new_connection` marks the first call after connecting."""


MessageHandler = Callable[[float, str, bytes, bool], None]
"""Takes the time, the topic, the payload, and whether that was retained."""


class HomeBrokerClient(MqttClient):
    """Asks `publisher` every `tick_seconds` what is due, and publishes that at QoS 1."""

    def __init__(
        self,
        endpoint: BrokerEndpoint,
        name: str,
        publisher: Publisher,
        clock: Callable[[], float],
        tick_seconds: float,
        warn: Callable[[str], None],
        topics: Sequence[str] = (),
        on_message: MessageHandler | None = None,
    ) -> None:
        def receive(message: aiomqtt.Message) -> None:
            if on_message:
                on_message(clock(), message.topic.value, message.payload, bool(message.retain))

        def report(cause: str) -> None:
            warn(f"no connection to the home's broker {endpoint} ({cause}). It keeps trying.")

        will = publisher.will
        super().__init__(
            endpoint,
            name,
            topics,
            receive,
            report,
            backoff=Backoff(max_seconds=10),
            stable_seconds=60,
            will=aiomqtt.Will(will.topic, will.payload, 1, will.retain),
            keepalive=KEEPALIVE_SECONDS,
        )
        self._publisher, self._clock, self._tick_seconds = publisher, clock, tick_seconds

    async def _while_connected(self, client: aiomqtt.Client) -> None:
        publisher, receiving = self._publisher, asyncio.create_task(self._receive(client))
        try:
            await self._subscribe(client)
            publisher.connected, new_connection = True, True
            while not receiving.done():
                raise_if_cancelled()
                for topic, payload, retain in publisher.due(
                    self._clock(), new_connection=new_connection
                ):
                    await client.publish(topic, payload, 1, retain)
                new_connection = False
                await asyncio.wait([receiving], timeout=self._tick_seconds)
            receiving.result()
        finally:
            publisher.connected = False
            receiving.cancel()
            # The broker discards the will when a client disconnects cleanly.
            topic, payload, retain = publisher.will
            with suppress(aiomqtt.MqttError):
                await client.publish(topic, payload, 1, retain, timeout=_WILL_TIMEOUT_SECONDS)
