"""Open a ZeroMQ socket, or say in one line why not."""

import math
import socket as system_socket
import struct
import sys
import time
from collections.abc import Iterator
from typing import Any

import zmq

from ..errors import UsageError

_reserved_ports: list[system_socket.socket] = []


def resolve(address: str) -> str:
    """The address as ZeroMQ takes it."""
    scheme, _, place = address.partition("://")
    port = place.rpartition(":")[2]
    has_port = ":" in place and port.isascii() and port.isdigit() and len(port) < 6 and 0 < int(port) < 65536
    if not (scheme == "ipc" and place) and not (scheme == "tcp" and has_port):
        raise UsageError(f"{address!r} is not an address; write tcp://127.0.0.1:PORT (1 to 65535) or ipc://PATH")
    return address.replace("tcp://localhost:", "tcp://127.0.0.1:")


def new_socket(kind: int, context: zmq.Context[Any] | None = None, /, **options: int) -> zmq.Socket[Any]:
    """`options` are ZeroMQ's, in lower case. Unless they say otherwise, closing never waits."""
    socket = (context or zmq.Context.instance()).socket(kind)
    for name, value in ({"linger": 0} | options).items():
        setattr(socket, name, value)
    return socket


def attach(socket: zmq.Socket[Any], address: str, bind: bool) -> None:
    endpoint = resolve(address)
    try:
        if bind and endpoint.startswith("ipc://") and _has_listener(endpoint.removeprefix("ipc://")):
            raise zmq.ZMQError(zmq.EADDRINUSE)
        socket.ipv6 = "[" in endpoint
        (socket.bind if bind else socket.connect)(endpoint)
    except zmq.ZMQError as error:
        socket.close()
        if error.errno == zmq.EADDRINUSE:
            raise UsageError(f"{address} is in use; stop the program that has it, or choose another address") from None
        raise UsageError(f"cannot open {address}: {zmq.strerror(error.errno or 0)}; check the address") from None


def open_socket(kind: int, address: str, bind: bool, **options: int) -> zmq.Socket[Any]:
    resolve(address)
    socket = new_socket(kind, None, **options)
    attach(socket, address, bind)
    return socket


def milliseconds_until(deadline: float) -> int:
    """A time-out for `poll`, from a time on the monotonic clock."""
    return max(0, math.ceil(1000 * (deadline - time.monotonic())))


def free_addresses(count: int) -> list[str]:
    """Loopback addresses that nobody has bound.

    On Linux each stays reserved while this process lives, so that no other program is given it while a daemon loads
    or restarts: a bound socket that does not listen keeps the port from being handed out, yet lets a server bind it.
    """
    holders = [system_socket.socket() for _ in range(count)]
    for holder in holders:
        holder.bind(("127.0.0.1", 0))
        holder.setsockopt(system_socket.SOL_SOCKET, system_socket.SO_REUSEADDR, 1)
    addresses = [f"tcp://127.0.0.1:{holder.getsockname()[1]}" for holder in holders]
    if sys.platform == "linux":
        _reserved_ports.extend(holders)
    else:
        for holder in holders:
            holder.close()
    return addresses


class Events:
    """What happens to a socket's connections."""

    def __init__(self, socket: zmq.Socket[Any], mask: int) -> None:
        address = f"inproc://events-{id(self)}"
        socket.monitor(address, mask)
        self.socket = new_socket(zmq.PAIR, socket.context, rcvhwm=0)  # a full queue would stall ZeroMQ's thread
        self.socket.connect(address)

    def __iter__(self) -> Iterator[tuple[int, int]]:
        """The events so far, each with its value (for a connection, its file descriptor)."""
        while self.socket.poll(0):
            yield struct.unpack("=HI", self.socket.recv_multipart()[0])


def _has_listener(path: str) -> bool:
    """ZeroMQ would take a live ipc path over in silence."""
    with system_socket.socket(system_socket.AF_UNIX) as probe:
        probe.settimeout(0.2)
        try:
            return probe.connect_ex(path) == 0
        except OSError:
            return False
