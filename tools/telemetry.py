"""Telemetry and control messages, and the sockets that carry them. docs/telemetry.md lists the keys."""

from collections.abc import Callable, Mapping
from typing import Any

import msgpack
import zmq

from .endpoints.sockets import open_socket
from .errors import CommandError, JobError
from .report import plain

VERSION = 1
LIVE_SETTINGS = ("snr_db", "max_doppler_hz", "model", "fading", "cfo_hz")
Message = dict[str, Any]
_MAX_REQUEST_BYTES = 1 << 16
_SHOWN_FRAMES_PER_SECOND = 5


def encode(fields: Mapping[str, Any]) -> bytes:
    return msgpack.packb(plain({"version": VERSION, **fields}))


def decode(data: bytes) -> Message:
    """Raise ValueError unless this is a message of our version."""
    try:
        message = msgpack.unpackb(data)
    except (ValueError, TypeError):
        message = None
    if not isinstance(message, dict) or "version" not in message:
        raise ValueError("this is not a telemetry or control message; check the address")
    if message["version"] != VERSION:
        raise ValueError(f"the message is not of version {VERSION}; run the same zak-modem at both ends")
    return message


def is_shown(start: int, end: int, sample_rate_hz: float) -> bool:
    """Whether viewers get the frame on these samples. rx and chan agree on it without talking."""
    period = max(1, round(sample_rate_hz / _SHOWN_FRAMES_PER_SECOND))
    return start // period != end // period


class Publisher:
    """Drops what a viewer does not take in time."""

    def __init__(self, address: str) -> None:
        self._socket = open_socket(zmq.XPUB, address, bind=True, sndhwm=8, maxmsgsize=_MAX_REQUEST_BYTES)
        self.watched = False

    def publish(self, describe: Callable[[], Mapping[str, Any]]) -> None:
        while self._socket.poll(0):
            self.watched = self._socket.recv() != b"\x00"  # the last viewer has left
        if self.watched:
            self._socket.send(encode(describe()), zmq.NOBLOCK)


class ControlServer:
    def __init__(self, address: str) -> None:
        self._socket = open_socket(zmq.REP, address, bind=True, maxmsgsize=_MAX_REQUEST_BYTES)

    def serve(self, obey: Callable[[Message], None], timeout_s: float) -> None:
        """Answer one request, if one comes in time."""
        if not self._socket.poll(round(1000 * timeout_s)):
            return
        try:
            obey(decode(self._socket.recv_multipart()[0]))
            reply: Message = {"ok": True}
        except (ValueError, CommandError) as error:
            reply = {"ok": False, "error": str(error)}
        self._socket.send(encode(reply))


def request(address: str, command: str, timeout_s: float = 10.0, **fields: Any) -> None:
    """Have a daemon carry out a command, or raise JobError with the reason."""
    with open_socket(zmq.REQ, address, bind=False) as socket:
        socket.send(msgpack.packb({"version": VERSION, "command": command, **fields}))
        if not socket.poll(round(1000 * timeout_s)):
            raise JobError(f"no answer from {address}; check that a daemon runs with --control {address}")
        try:
            reply = decode(socket.recv())
        except ValueError as error:
            raise JobError(str(error)) from None
    if not reply.get("ok"):
        raise JobError(str(reply.get("error")))
