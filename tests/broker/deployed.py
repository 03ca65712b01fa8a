"""A deployment made as a user makes one, and a real Mosquitto that runs from it."""

import asyncio
import socket
import ssl
import subprocess
import time
from contextlib import contextmanager, suppress

from gridflock.broker.servers import free_port
from gridflock.cli.app import app
from gridflock.config.toml import load, read_tables, validate
from gridflock.coordinator.service.settings import ServiceSettings
from gridflock.protocol.settings import PartySettings

# MQTT 3.1.1's CONNECT with a clean session and the client id "x", and the answer that accepts it.
CONNECT, ACCEPTED = b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x3c\x00\x01x", b"\x20\x02\x00\x00"


def gridflock(*words):
    app([str(word) for word in words], standalone_mode=False)


def init(folder, homes="ash,beech", *options):
    defaults = "--community", "street", "--timezone", "Europe/Berlin", "--port", free_port()
    gridflock("init", folder, "--homes", homes, *defaults, *options)
    return folder


def coordinator_settings(folder):
    return load(ServiceSettings, folder / "coordinator/coordinator.toml")


def home_endpoint(home_folder):
    path = home_folder / "agent.toml"
    shared = {k: v for k, v in read_tables(path).items() if k in PartySettings.model_fields}
    return validate(PartySettings, shared, path).broker.endpoint()


def until(condition, what, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s in vain until {what}"
        time.sleep(min(seconds / 1000, 1))
    return found


@contextmanager
def mosquitto(program, folder):
    """Run the deployment's Mosquitto, started as `gridflock init` says."""
    port = read_tables(folder / "deployment.toml")["port"]
    command = [program("mosquitto"), "-c", "mosquitto.conf"]

    def listens():
        assert process.poll() is None, "Mosquitto ended"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen(command, cwd=folder / "broker") as process:
        try:
            until(listens, "Mosquitto listens")
            yield
        finally:
            process.terminate()


def can_connect(endpoint):
    """Uses a bare socket, because to an MQTT client a refused certificate looks like a time-out."""

    async def connect():
        context = ssl.create_default_context(cafile=endpoint.ca_file)
        if endpoint.cert_file:
            context.load_cert_chain(endpoint.cert_file, endpoint.key_file)
        reader, writer = await asyncio.open_connection(endpoint.host, endpoint.port, ssl=context)
        writer.write(CONNECT)
        try:
            return await reader.read(4) == ACCEPTED
        finally:
            writer.transport.abort()

    with suppress(ssl.SSLError, ConnectionResetError):
        return asyncio.run(connect())
    return False
