"""A read-only HTTP server for the page, `/healthz` and `/metrics`."""

import socket
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from socketserver import ThreadingTCPServer
from threading import Thread
from typing import Any

from gridflock.config.errors import InputError
from gridflock.coordinator.service import metrics, page
from gridflock.coordinator.service.status import CommunityStatus

_TEXT = "text/plain; charset=utf-8"
_ASSETS = {"/page.css": "text/css; charset=utf-8", "/page.js": "text/javascript; charset=utf-8"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:",
    "X-Content-Type-Options": "nosniff",
}


@contextmanager
def serving(
    address: tuple[str, int],
    status: Callable[[], CommunityStatus],
    trouble: Callable[[], str | None],
) -> Iterator[str]:
    """Serve in a background thread, and yield the page's URL.

    `trouble` must return at once, even when the coordinator is stuck.
    """
    host = f"[{address[0]}]" if ":" in address[0] else address[0]
    try:
        server = _HttpServer(address, partial(_HttpHandler, status, trouble))
    except OSError as error:
        raise InputError(
            f"The page cannot listen on {host}:{address[1]}: {error.strerror}. If no other "
            "coordinator runs there, choose another address with page.listen or --listen."
        ) from None
    with server:
        Thread(target=server.serve_forever, args=[0.2], daemon=True).start()
        try:
            yield f"http://{host}:{server.server_address[1]}/"
        finally:
            server.shutdown()


class _HttpServer(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = 64

    def __init__(self, address: tuple[str, int], handler: Callable[..., "_HttpHandler"]) -> None:
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        super().__init__(address, handler)

    def handle_error(self, request: Any, client_address: Any) -> None:
        # A browser that closes its connection is not worth a traceback.
        if not isinstance(sys.exception(), ConnectionError):
            super().handle_error(request, client_address)


class _HttpHandler(BaseHTTPRequestHandler):
    timeout = 10
    server_version, sys_version = "gridflock", ""

    def __init__(
        self,
        status: Callable[[], CommunityStatus],
        trouble: Callable[[], str | None],
        *request: Any,
    ) -> None:
        self._status, self._trouble = status, trouble
        super().__init__(*request)

    def do_HEAD(self) -> None:
        self._send_headers()

    def do_GET(self) -> None:
        self.wfile.write(self._send_headers())

    def log_message(self, format: str, *args: Any) -> None:
        """Log nothing: health checks and scrapes would flood the coordinator's log."""

    def _send_headers(self) -> bytes:
        """Send the status line and the headers, and return the body."""
        code, content_type, body = self._response(self.path.partition("?")[0])
        self.send_response(code)
        for name, value in (_HEADERS | {"Content-Type": content_type}).items():
            self.send_header(name, value)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        return body

    def _response(self, path: str) -> tuple[HTTPStatus, str, bytes]:
        if path == "/":
            return HTTPStatus.OK, "text/html; charset=utf-8", page.render(self._status())
        if path == "/metrics":
            return HTTPStatus.OK, metrics.CONTENT_TYPE, metrics.render(self._status())
        if path == "/healthz":
            trouble = self._trouble()
            code = HTTPStatus.SERVICE_UNAVAILABLE if trouble else HTTPStatus.OK
            return code, _TEXT, f"{trouble or 'ok'}\n".encode()
        if path in _ASSETS:
            asset = files("gridflock.coordinator.service") / "templates" / path[1:]
            return HTTPStatus.OK, _ASSETS[path], asset.read_bytes()
        return HTTPStatus.NOT_FOUND, _TEXT, b"The pages here are /, /healthz and /metrics.\n"
