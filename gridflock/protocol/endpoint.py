"""Where an MQTT broker is, and the credentials for it."""

import asyncio
import socket
import ssl
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self
from urllib.parse import unquote, urlsplit

import aiomqtt

from gridflock.config.errors import InputError
from gridflock.protocol.pinning import pinned_context

KEEPALIVE_SECONDS = 60


@dataclass(frozen=True)
class BrokerEndpoint:
    """A broker's address, with the password and certificates for connecting to it."""

    host: str
    port: int
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    fingerprint: str | None = None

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
        if self.fingerprint:
            context = pinned_context(self.fingerprint)
        else:
            context = ssl.create_default_context(cafile=self.ca_file)
        if self.cert_file:
            context.load_cert_chain(self.cert_file, self.key_file)
        return context

    def client(
        self,
        identifier: str | None,
        will: aiomqtt.Will | None = None,
        keepalive: int = KEEPALIVE_SECONDS,
        queue: asyncio.Queue[aiomqtt.Message] | None = None,
    ) -> aiomqtt.Client:
        """A new client, not yet connected. Its incoming messages wait in `queue`."""
        queue_type: Any = None if queue is None else lambda maxsize: queue
        return aiomqtt.Client(
            self.host,
            self.port,
            identifier=identifier,
            username=self.username,
            password=self.password,
            tls_context=self.tls_context(),
            will=will,
            keepalive=keepalive,
            queue_type=queue_type,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
