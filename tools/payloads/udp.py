"""The sockets behind udp:// addresses, and the queue in which datagrams wait for the air."""

import socket
import struct
import sys
import threading
import time
from collections import deque
from contextlib import suppress
from typing import Any, NamedTuple

from ..endpoints.base import Warn
from ..errors import UsageError

LARGEST_DATAGRAM = 65_527  # over IPv6; over IPv4 it is 65,507
_COST_BYTES = 2  # of each datagram in the queue, besides its own; so empty ones are bounded too
_SOCKET_BUFFER_BYTES = 8 << 20  # asked for; the system may give less
_SO_RXQ_OVFL, _DROPS = 40, struct.Struct("=I")  # Linux then says with each datagram how many it has dropped so far
_REMARK_INTERVAL_S = 10.0


class Datagram(NamedTuple):
    number: int  # dropped ones are numbered too, so that rx counts them as lost
    data: bytes


def is_udp(address: str | None) -> bool:
    return (address or "").lower().startswith("udp:")


def resolve(address: str, flag: str) -> tuple[socket.AddressFamily, Any]:
    """The family and socket address of udp://HOST:PORT. Without a host, it is loopback."""
    host, _, port = address.partition("://")[2].rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) < 6 and 0 < int(port) < 65536):
        raise UsageError(f"{flag} {address!r} is not an address; write udp://HOST:PORT, with a port from 1 to 65535")
    host = "127.0.0.1" if host.lower() in ("", "localhost") else host.strip("[]")
    try:
        family, *_, place = socket.getaddrinfo(host, int(port), type=socket.SOCK_DGRAM)[0]
    except (OSError, ValueError):
        raise UsageError(f"cannot find the host of {address!r}; check {flag}") from None
    return family, place


class DatagramQueue:
    """A thread takes each datagram as it comes. One that does not fit is dropped, unless the queue is empty."""

    def __init__(self, name: str, limit_bytes: int, say: Warn) -> None:
        self.name, self._limit_bytes, self._say = name, limit_bytes, say
        self.is_closed = False
        self._waiting: deque[Datagram] = deque()
        self._change = threading.Condition()
        self._bytes = self._offered = self._dropped = 0
        self._quiet_until = 0.0

    def listen(self) -> None:
        """Bind the address that is the queue's name."""
        family, place = resolve(self.name, "--payload")
        try:
            listener = socket.socket(family, socket.SOCK_DGRAM)
            listener.bind(place)
        except OSError as error:
            raise UsageError(f"cannot listen on {self.name}: {error.strerror}; choose another --payload") from None
        with suppress(OSError):
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _SOCKET_BUFFER_BYTES)
            if sys.platform == "linux":
                listener.setsockopt(socket.SOL_SOCKET, _SO_RXQ_OVFL, 1)
        threading.Thread(target=self._receive, args=[listener], daemon=True).start()

    def offer(self, data: bytes, missed: int = 0) -> None:
        """`missed` counts those that the system dropped just before this one."""
        cost = len(data) + _COST_BYTES
        with self._change:
            if self.is_closed:
                return
            fits = not self._waiting or self._bytes + cost <= self._limit_bytes
            self._offered += missed + 1
            self._dropped += missed + (not fits)
            if fits:
                self._waiting.append(Datagram(self._offered - 1, data))
                self._bytes += cost
                self._change.notify()
        if (missed or not fits) and (now := time.monotonic()) >= self._quiet_until:
            self._quiet_until = now + _REMARK_INTERVAL_S
            self._say(
                f"datagrams come faster than the link carries them, and {self._dropped} have been dropped so far; "
                "send less, or raise --queue if they come in bursts"
            )

    def is_ready(self, patience_s: float | None) -> bool:
        with self._change:
            self._change.wait_for(lambda: self._waiting or self.is_closed, patience_s)
            return bool(self._waiting)

    def pop(self) -> Datagram:
        with self._change:
            self._bytes -= len(self._waiting[0].data) + _COST_BYTES
            return self._waiting.popleft()

    @property
    def next_number(self) -> int:
        """Every datagram before this one has been popped or dropped."""
        with self._change:
            return self._waiting[0].number if self._waiting else self._offered

    def close(self) -> None:
        """Take no more."""
        self.is_closed = True

    def figures(self) -> dict[str, Any]:
        return {"datagrams": self._offered, "datagrams_dropped": self._dropped, "queued_bytes": self._bytes}

    def _receive(self, listener: socket.socket) -> None:
        dropped = 0
        with listener:
            while not self.is_closed:
                data, notes, _, _ = listener.recvmsg(LARGEST_DATAGRAM, socket.CMSG_SPACE(_DROPS.size))
                before, dropped = dropped, _DROPS.unpack(notes[0][2])[0] if notes else dropped
                self.offer(data, missed=(dropped - before) % 2**32)
