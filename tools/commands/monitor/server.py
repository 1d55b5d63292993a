"""Serves the page on loopback, and passes its commands to the daemons."""

import json
import sys
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from typing import Any, Self, get_args

from channels.settings import Fading, Model
from tools.endpoints.base import Warn
from tools.errors import CommandError, UsageError
from tools.report import plain
from tools.telemetry import request

from .watcher import Watcher

_FILES = {
    "/": ("index.html", "text/html"),
    "/style.css": ("style.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/plots.js": ("plots.js", "text/javascript"),
}
_POLICY = "default-src 'self'; img-src data:; frame-ancestors 'none'"
_MAX_BODY_BYTES = 4096


class Monitor(ThreadingHTTPServer):
    """Follows the daemons at these addresses and serves `url`, from its own threads, inside a `with`."""

    def __init__(
        self,
        rx_telemetry: str,
        rx_control: str | None = None,
        chan_telemetry: str | None = None,
        chan_control: str | None = None,
        port: int = 0,
        warn: Warn = lambda message: None,
    ) -> None:
        self.watcher = Watcher(rx_telemetry, chan_telemetry, warn)
        self.controls = {"rx": rx_control, "chan": chan_control}
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise UsageError(f"cannot serve on port {port}: {error.strerror}; choose another --port") from error
        self.url = f"http://127.0.0.1:{self.server_port}/"

    def __enter__(self) -> Self:
        self.watcher.start()
        threading.Thread(target=self.serve_forever, args=[0.1], daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.watcher.stop()
        self.shutdown()
        self.server_close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a closed tab is no news
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: Monitor
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    timeout = 30

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if not self._is_addressed_to_loopback():
            self.send_error(HTTPStatus.FORBIDDEN, explain=f"Open the page as {self.server.url}")
        elif path == "/state":
            controls = {name: bool(address) for name, address in self.server.controls.items()}
            choices = {"model": get_args(Model), "fading": get_args(Fading)}
            self._send_json(self.server.watcher.state() | {"controls": controls, "choices": choices})
        elif path in _FILES:
            name, kind = _FILES[path]
            self._send((files(__package__) / "page" / name).read_bytes(), kind)
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def do_POST(self) -> None:
        length = self.headers.get("Content-Length", "")
        if not self._is_addressed_to_loopback() or self.headers.get("Origin") != f"http://{self.headers['Host']}":
            self.send_error(HTTPStatus.FORBIDDEN, explain="Only the page may do this; scripts use zak control")
        elif self.path not in ("/set", "/reset"):
            self.send_error(HTTPStatus.NOT_FOUND)
        elif not (length.isdecimal() and len(length) < 9 and int(length) <= _MAX_BODY_BYTES):
            self.send_error(HTTPStatus.REQUEST_ENTITY_TOO_LARGE)
        else:
            try:
                self._pass_on(self.path[1:], json.loads(self.rfile.read(int(length))))
                self._send_json({"ok": True})
            except (ValueError, OverflowError, RecursionError, CommandError) as error:
                self._send_json({"ok": False, "error": str(error)})

    def log_message(self, format: str, *args: Any) -> None:
        """The page asks four times a second."""

    def _is_addressed_to_loopback(self) -> bool:
        """Another site could point its own name at 127.0.0.1. Any port will do, so that SSH can forward it."""
        return self.headers.get("Host", "").lower().rsplit(":", 1)[0] in ("127.0.0.1", "localhost")

    def _pass_on(self, command: str, settings: Any) -> None:
        daemon = "chan" if command == "set" else "rx"
        if not (address := self.server.controls[daemon]):
            raise UsageError(f"start zak monitor with --{daemon}-control to do this")
        request(address, command, **({"settings": settings} if command == "set" else {}))

    def _send_json(self, value: dict[str, Any]) -> None:
        try:
            text = json.dumps(value, allow_nan=False, default=repr)
        except ValueError:
            text = json.dumps(plain(value), default=repr)
        self._send(text.encode(), "application/json")

    def _send(self, body: bytes, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(body)
