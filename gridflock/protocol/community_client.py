"""One party's connection to the community's broker. It comes back by itself."""

import asyncio
import random
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import unquote, urlsplit

import aiomqtt

from gridflock.config.errors import InputError
from gridflock.protocol.messages import Goodbye, encode
from gridflock.protocol.topics import Topics

COORDINATOR = "coordinator"
"""The coordinator's client id and user name. No home may bear it."""
KEEPALIVE_SECONDS = 60


@dataclass(frozen=True)
class Endpoint:
    host: str
    port: int
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None

    @classmethod
    def parse(cls, url: str) -> Self:
        """From `mqtt://HOST:PORT` or `mqtts://HOST:PORT`, with `USER:PASSWORD@` if needed."""
        with suppress(ValueError):
            parts = urlsplit(url)
            if parts.scheme in ("mqtt", "mqtts") and parts.hostname:
                tls = parts.scheme == "mqtts"
                user, password = (t and unquote(t) for t in (parts.username, parts.password))
                return cls(
                    parts.hostname, parts.port or (8883 if tls else 1883), tls, user, password
                )
        shown = url.rpartition("@")[2]
        raise InputError(f"The broker is {shown!r}, but it is written like mqtt://HOST:PORT.")

    def __str__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{self.host}:{self.port}"

    def tls_context(self) -> ssl.SSLContext | None:
        """Certificates are read afresh each time, so renewed ones need no restart."""
        if not self.tls:
            return None
        context = ssl.create_default_context(cafile=self.ca_file)
        if self.cert_file:
            context.load_cert_chain(self.cert_file, self.key_file)
        return context

    def client(
        self,
        identifier: str | None,
        will: aiomqtt.Will | None = None,
        keepalive: int = KEEPALIVE_SECONDS,
    ) -> aiomqtt.Client:
        return aiomqtt.Client(
            self.host,
            self.port,
            identifier=identifier,
            username=self.username,
            password=self.password,
            tls_context=self.tls_context(),
            will=will,
            keepalive=keepalive,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )


@dataclass
class Backoff:
    """Waits that double, with jitter so that a street does not return all at once."""

    first_seconds: float = 0.5
    most_seconds: float = 30.0
    failures: int = 0

    def next(self) -> float:
        ceiling = min(self.first_seconds * 2 ** min(self.failures, 20), self.most_seconds)
        self.failures += 1
        return random.uniform(ceiling / 2, ceiling)


class Link:
    """All goes at QoS 0: every call is repeated until answered, and a late one is useless."""

    def __init__(
        self,
        endpoint: Endpoint,
        topics: Topics,
        home: str | None,
        deliver: Callable[[str | None, bytes], None],
        *,
        report: Callable[[str], None] = lambda note: None,
        backoff: Backoff | None = None,
        keepalive: int = KEEPALIVE_SECONDS,
    ) -> None:
        """A link for `home`, or for the coordinator if that is None."""
        self._endpoint, self._topics, self._home = endpoint, topics, home
        self._deliver, self._report, self._keepalive = deliver, report, keepalive
        self._backoff = backoff or Backoff()
        self._client: aiomqtt.Client | None = None
        self.up = asyncio.Event()
        self.failure: str | None = None

    async def run(self) -> None:
        """Until cancelled."""
        while True:
            try:
                await self._listen()
            except (aiomqtt.MqttError, OSError) as error:
                failure = self._cause(error)
                if failure != self.failure:
                    self._report(f"no connection to {self._endpoint} ({failure}). It keeps trying.")
                self.failure = failure
            await asyncio.sleep(self._backoff.next())

    async def send(self, payload: bytes, to: str | None = None) -> None:
        """Without a connection the message is dropped, as the network might drop it."""
        if self._client:
            with suppress(aiomqtt.MqttError):
                await self._client.publish(self._topics.route(self._home, to), payload)

    def _cause(self, error: Exception) -> str:
        text = str(error.__cause__ or error)
        if "Unspecified error" in text:
            return "the broker or the network dropped it"
        # Under TLS 1.3 a refusal comes after the handshake, and the client sees only silence.
        if self._endpoint.tls and text == "Operation timed out":
            return "no answer, so the broker may have refused the certificate"
        return text

    async def _listen(self) -> None:
        topics, home = self._topics, self._home
        will = None if home is None else aiomqtt.Will(topics.up(home), encode(Goodbye()))
        name = topics.client_id(COORDINATOR if home is None else home)
        async with self._endpoint.client(name, will, self._keepalive) as client:
            await client.subscribe([(topic, 0) for topic in topics.heard_by(home)])
            connected_at = asyncio.get_running_loop().time()
            if self.failure:
                self._report(f"connected to {self._endpoint} again.")
            self._client, self.failure = client, None
            self.up.set()
            try:
                async for message in client.messages:
                    # Nothing of ours is retained, so a retained message is old or a stranger's.
                    if not message.retain:
                        sender = topics.sender(message.topic.value) if home is None else None
                        self._deliver(sender, message.payload)
            finally:
                self._client = None
                self.up.clear()
                # Two parties with one id knock each other off at once, and must still back off.
                if asyncio.get_running_loop().time() > connected_at + self._backoff.most_seconds:
                    self._backoff.failures = 0
