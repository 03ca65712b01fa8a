"""A simulated party's connection to the broker.

It drives paho without an event loop, so a process blocks only on its pipe and wakes once per
turn. With 100 processes on two cores, that costs a third of what aiomqtt's loop does.
"""

import socket
from hashlib import blake2b
from typing import Any, NamedTuple

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from gridflock.protocol.endpoint import BrokerEndpoint
from gridflock.protocol.party import Incoming
from gridflock.protocol.topics import COORDINATOR, Topics
from gridflock.simulation.engine.party_runners import LAST_WILL, TurnResult

DELIVERY_TIMEOUT_SECONDS = 120
"""In wall time. Simulated time is paused while a party waits, so a slow machine loses nothing."""
_KEEPALIVE_SECONDS = 30_000


class BrokerAccess(NamedTuple):
    """How the parties reach each other over MQTT."""

    endpoint: BrokerEndpoint
    topics: Topics
    max_delay_seconds: float


class BlockingMqttClient:
    """Buffers each received payload, keyed by its digest, until the scheduler delivers it."""

    def __init__(self, access: BrokerAccess, name: str) -> None:
        self._access, self._name = access, name
        self._home = None if name == COORDINATOR else name
        self._arrived: dict[tuple[str | None, bytes], tuple[bytes, float]] = {}
        self._now = 0.0
        self._client = mqtt.Client(CallbackAPIVersion.VERSION2, access.topics.client_id(name))
        self._client.on_message = self._on_message
        try:
            self._connect()
        except OSError as error:
            raise ConnectionError(f"There is no connection to {access.endpoint}: {error}") from None

    def receive(self, now: float, due: Incoming) -> Incoming:
        """Replace each digest in `due` with its payload, blocking until that has arrived."""
        self._now, incoming = now, []
        for sender, token in due:
            while token != LAST_WILL and (sender, token) not in self._arrived:
                if self._client.loop_read() != mqtt.MQTT_ERR_SUCCESS:
                    raise ConnectionError(
                        f"{self._access.endpoint} did not deliver to {self._name}. Check that it "
                        "runs, its ACL, and that max_queued_messages exceeds the number of homes."
                    )
            incoming.append(
                (sender, token if token == LAST_WILL else self._arrived[sender, token][0])
            )
        oldest = now - self._access.max_delay_seconds
        self._arrived = {key: entry for key, entry in self._arrived.items() if entry[1] >= oldest}
        return incoming

    def send(self, result: TurnResult) -> TurnResult:
        """Publish the payloads, and return the result with each one replaced by its digest."""
        for sent in result.sent:
            self._client.publish(self._access.topics.publish_topic(self._home, sent.to), sent.token)
        return result._replace(sent=[s._replace(token=_digest(s.token)) for s in result.sent])

    def close(self) -> None:
        self._client.disconnect()

    def _connect(self) -> None:
        client, (endpoint, topics, _) = self._client, self._access
        codes: list[Any] = []
        client.on_connect = lambda client, data, flags, reason, properties: codes.append(reason)
        client.on_subscribe = lambda client, data, id, reasons, properties: codes.append(reasons[0])
        if endpoint.username:
            client.username_pw_set(endpoint.username, endpoint.password)
        if context := endpoint.tls_context():
            client.tls_set_context(context)
        if self._home is not None:
            client.will_set(topics.up(self._home), LAST_WILL)
        client.connect_timeout = 20
        client.connect(endpoint.host, endpoint.port, _KEEPALIVE_SECONDS)
        sock: Any = client.socket()
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.settimeout(20)
        self._await_ack(codes)
        client.subscribe([(topic, 0) for topic in topics.subscriptions(self._home)])
        self._await_ack(codes)
        sock.settimeout(DELIVERY_TIMEOUT_SECONDS)

    def _await_ack(self, codes: list[Any]) -> None:
        while not codes and self._client.loop_read() == mqtt.MQTT_ERR_SUCCESS:
            pass
        if not codes or codes[0].is_failure:
            raise ConnectionError(codes[0] if codes else "it does not answer as a broker")
        codes.clear()

    def _on_message(self, client: mqtt.Client, data: None, message: mqtt.MQTTMessage) -> None:
        sender = self._access.topics.sender(message.topic) if self._home is None else None
        payload = bytes(message.payload)
        self._arrived[sender, _digest(payload)] = payload, self._now


def _digest(payload: bytes) -> bytes:
    return blake2b(payload, digest_size=8).digest()
