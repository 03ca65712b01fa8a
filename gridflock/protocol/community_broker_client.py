"""One party's connection to the community's broker."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

import aiomqtt

from gridflock.protocol.endpoint import KEEPALIVE_SECONDS, BrokerEndpoint
from gridflock.protocol.messages import Goodbye, encode
from gridflock.protocol.mqtt_client import Backoff, MqttClient
from gridflock.protocol.topics import COORDINATOR, Topics


class CommunityBrokerClient(MqttClient):
    """Publishes and receives a party's messages. The event `up` is set while it is connected.

    It uses QoS 0, because a call is repeated until it is answered, and a late one is useless.
    """

    def __init__(
        self,
        endpoint: BrokerEndpoint,
        topics: Topics,
        home: str | None,
        deliver: Callable[[str | None, bytes], None],
        *,
        warn: Callable[[str], None] = lambda warning: None,
        backoff: Backoff | None = None,
        keepalive: int = KEEPALIVE_SECONDS,
    ) -> None:
        """A client for `home`, or for the coordinator if that is None."""
        backoff = backoff or Backoff()
        super().__init__(
            endpoint,
            topics.client_id(COORDINATOR if home is None else home),
            topics.subscriptions(home),
            self._deliver_message,
            self._warn_of_failure,
            backoff=backoff,
            stable_seconds=backoff.max_seconds,
            will=None if home is None else aiomqtt.Will(topics.up(home), encode(Goodbye())),
            keepalive=keepalive,
        )
        self._topics, self._home, self._deliver, self._warn = topics, home, deliver, warn
        self._client: aiomqtt.Client | None = None
        self.connected = asyncio.Event()
        self.failure: str | None = None

    async def send(self, payload: bytes, to: str | None = None) -> None:
        """Publish a message. Without a connection it is dropped, as the network might drop it."""
        if self._client:
            with suppress(aiomqtt.MqttError):
                await self._client.publish(self._topics.publish_topic(self._home, to), payload)

    async def _while_connected(self, client: aiomqtt.Client) -> None:
        await self._subscribe(client)
        if self.failure:
            self._warn(f"connected to {self._endpoint} again.")
        self._client, self.failure = client, None
        self.connected.set()
        try:
            await self._receive(client)
        finally:
            self._client = None
            self.connected.clear()

    def _deliver_message(self, message: aiomqtt.Message) -> None:
        # gridflock retains nothing, so a retained message is old or someone else's.
        if not message.retain:
            sender = self._topics.sender(message.topic.value) if self._home is None else None
            self._deliver(sender, message.payload)

    def _warn_of_failure(self, cause: str) -> None:
        if "Unspecified error" in cause:
            cause = "the broker or the network dropped it"
        # Under TLS 1.3 a refusal comes after the handshake, and the client sees only a timeout.
        elif self._endpoint.tls and cause == "Operation timed out":
            cause = "no answer, so the broker may have refused the certificate"
        if cause != self.failure:
            self._warn(f"no connection to {self._endpoint} ({cause}). It keeps trying.")
        self.failure = cause
