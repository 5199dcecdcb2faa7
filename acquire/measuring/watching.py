"""A read-only page for a running campaign. It only reads the file, so it cannot harm the run."""

import ipaddress
import json
import socketserver
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from acquire.errors import SounderError
from acquire.measuring.live_state import Watcher as Watcher
from analysis.report.templating import live_page


class WatchServer(socketserver.ThreadingTCPServer):
    """Call `serve_forever`. Port 0 takes a free one."""

    daemon_threads = allow_reuse_address = True

    def __init__(self, recording: str | Path, host: str = "127.0.0.1", port: int = 0) -> None:
        self.watcher, self.page = Watcher(recording), live_page().encode()
        try:
            super().__init__((host, port), _Handler)
        except (OSError, OverflowError) as error:
            raise SounderError(f"cannot listen on {host}, port {port}: {error}; choose another --port") from error
        self.loopback = ipaddress.ip_address(self.socket.getsockname()[0]).is_loopback
        self.url = f"http://{host}:{self.socket.getsockname()[1]}/"


class _Handler(BaseHTTPRequestHandler):
    server: WatchServer
    timeout = 30

    def do_GET(self) -> None:
        status, kind, body = self._answer()
        with suppress(ConnectionError):
            self.send_response(status)
            self.send_header("Content-Type", f"{kind}; charset=utf-8")
            self.send_header("Content-Length", str(len(body)))
            self.send_header("Cache-Control", "no-store")
            self.send_header("X-Content-Type-Options", "nosniff")
            self.end_headers()
            self.wfile.write(body)

    def _answer(self) -> tuple[HTTPStatus, str, bytes]:
        # A web page elsewhere could point its own name at loopback; it cannot send ours.
        host = self.headers.get("Host", "").partition(":")[0]
        if self.server.loopback and host not in ("localhost", "127.0.0.1", urlsplit(self.server.url).hostname):
            return HTTPStatus.FORBIDDEN, "text/plain", b"Open this page as localhost."
        route = self.path.partition("?")[0]
        if route == "/":
            return HTTPStatus.OK, "text/html", self.server.page
        if route != "/state":
            return HTTPStatus.NOT_FOUND, "text/plain", b"Not found."
        try:
            state = self.server.watcher.state()
        except (SounderError, OSError) as error:
            state = {"state": "unreadable", "detail": str(error)}
        return HTTPStatus.OK, "application/json", json.dumps(state).encode()

    def log_message(self, format: str, *args: Any) -> None:
        """A request every second is not news."""
