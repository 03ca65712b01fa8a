"""One party's connection to the community's broker."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

import aiomqtt

from gridflock.protocol.endpoint import KEEPALIVE_SECONDS, Endpoint
from gridflock.protocol.messages import Goodbye, encode
from gridflock.protocol.mqtt_client import Backoff, MqttClient
from gridflock.protocol.topics import COORDINATOR, Topics


class CommunityClient(MqttClient):
    """Everything goes at QoS 0: a call is repeated until it is answered, and is useless late."""

    def __init__(
        self,
        endpoint: Endpoint,
        topics: Topics,
        home: str | None,
        deliver: Callable[[str | None, bytes], None],
        *,
        report: Callable[[str], None] = lambda warning: None,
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
            self._report_failure,
            backoff=backoff,
            stable_seconds=backoff.most_seconds,
            will=None if home is None else aiomqtt.Will(topics.up(home), encode(Goodbye())),
            keepalive=keepalive,
        )
        self._topics, self._home, self._deliver, self._report = topics, home, deliver, report
        self._client: aiomqtt.Client | None = None
        self.up = asyncio.Event()
        self.failure: str | None = None

    async def send(self, payload: bytes, to: str | None = None) -> None:
        """Without a connection the message is dropped, as the network might drop it."""
        if self._client:
            with suppress(aiomqtt.MqttError):
                await self._client.publish(self._topics.publish_topic(self._home, to), payload)

    async def _while_connected(self, client: aiomqtt.Client) -> None:
        await self._subscribe(client)
        if self.failure:
            self._report(f"connected to {self._endpoint} again.")
        self._client, self.failure = client, None
        self.up.set()
        try:
            await self._receive(client)
        finally:
            self._client = None
            self.up.clear()

    def _deliver_message(self, message: aiomqtt.Message) -> None:
        # gridflock retains nothing, so a retained message is old or someone else's.
        if not message.retain:
            sender = self._topics.sender(message.topic.value) if self._home is None else None
            self._deliver(sender, message.payload)

    def _report_failure(self, cause: str) -> None:
        if "Unspecified error" in cause:
            cause = "the broker or the network dropped it"
        # Under TLS 1.3 a refusal comes after the handshake, and the client sees only a timeout.
        elif self._endpoint.tls and cause == "Operation timed out":
            cause = "no answer, so the broker may have refused the certificate"
        if cause != self.failure:
            self._report(f"no connection to {self._endpoint} ({cause}). It keeps trying.")
        self.failure = cause
