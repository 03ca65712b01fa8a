"""Brokers that gridflock starts itself, each a child process without access control."""

import logging
import os
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Protocol

import iotcore

from gridflock.config.errors import InputError
from gridflock.protocol.endpoint import BrokerEndpoint
from gridflock.protocol.messages import MAX_DOWN_BYTES

LOOPBACK = "127.0.0.1"
MAX_CLIENTS = 20_000


class BrokerServer(Protocol):
    """A broker that can be started, stopped and started again."""

    endpoint: BrokerEndpoint

    def start(self) -> None:
        """Returns once it listens. After a `stop` it listens on the same port again."""

    def stop(self) -> None: ...


class EmbeddedBroker:
    """rumqttd, from the iotcore wheel. It ends by itself when this process does."""

    def __init__(self, host: str = LOOPBACK, port: int | None = None) -> None:
        self.endpoint = BrokerEndpoint(host, port or free_port())
        self._broker = iotcore.Broker(
            self.endpoint.port, host, max_connections=MAX_CLIENTS, max_payload_size=MAX_DOWN_BYTES
        )

    def start(self) -> None:
        self._broker.start()

    def stop(self) -> None:
        self._broker.stop()

    def serve(self) -> None:
        """Run the broker in this process, until it is interrupted."""
        logging.getLogger("rumqttd").setLevel(logging.CRITICAL)
        self._broker.run_forever()


class MosquittoBroker:
    """The machine's own Mosquitto, on a free loopback port."""

    def __init__(self) -> None:
        folders = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
        program = shutil.which("mosquitto", path=folders)
        if program is None:
            raise InputError("Mosquitto is not installed. Install it, or leave out --broker.")
        self._program, self.endpoint = program, BrokerEndpoint(LOOPBACK, free_port())
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            config = Path(folder, "mosquitto.conf")
            config.write_text(
                f"listener {self.endpoint.port} {LOOPBACK}\nallow_anonymous true\n"
                f"set_tcp_nodelay true\nmax_queued_messages {4 * MAX_CLIENTS}\nlog_dest none\n"
            )
            self._process = subprocess.Popen([self._program, "-c", config])
            while not _is_listening(self.endpoint):
                if self._process.poll() is not None:
                    raise OSError(f"Mosquitto did not start on port {self.endpoint.port}.")
                time.sleep(0.02)

    def stop(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()


def free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as listener:
        return int(listener.getsockname()[1])


def _is_listening(endpoint: BrokerEndpoint) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((endpoint.host, endpoint.port)) == 0
