"""Serves the home's report to Home Assistant's ingress, which does the login."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from threading import Thread
from typing import Any

from gridflock.config.errors import InputError
from gridflock.gateway.history_export import agent_history
from gridflock.gateway.settings import GatewaySettings
from gridflock.report.history.write import write_history_report

_CLIENTS = "172.30.32.2", "127.0.0.1"
"""The Supervisor, and this container. Other add-ons share the network, and may not read it."""
_FILES = {"/": "report.html", "/steps.csv": "steps.csv", "/days.csv": "days.csv"}


@contextmanager
def serving_report(settings: GatewaySettings, host: str, port: int) -> Iterator[None]:
    class ReportHandler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            name = _FILES.get("/" + self.path.partition("?")[0].lstrip("/"))
            if name is None:
                self.send_error(404)
                return
            try:
                with tempfile.TemporaryDirectory() as folder:
                    write_history_report(agent_history(settings), Path(folder))
                    body = Path(folder, name).read_bytes()
            except (InputError, OSError) as error:
                self.send_error(503, explain=str(error))
                return
            self.send_response(200)
            self.send_header("Content-Type", f"text/{name.rpartition('.')[2]}; charset=utf-8")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: Any) -> None:
            pass

    class IngressServer(HTTPServer):
        def verify_request(self, request: Any, client_address: Any) -> bool:
            return client_address[0] in _CLIENTS

    with IngressServer((host, port), ReportHandler) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
