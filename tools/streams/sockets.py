"""Open a ZeroMQ socket, or say in one line why not."""

import socket as system_socket
from typing import Any

import zmq

from ..errors import UsageError


def open_socket(kind: int, address: str, bind: bool, **options: int) -> zmq.Socket[Any]:
    """`options` are ZeroMQ's, in lower case. Unless they say otherwise, closing never waits."""
    scheme, _, place = address.partition("://")
    port = place.rpartition(":")[2]
    has_port = ":" in place and port.isascii() and port.isdigit() and len(port) < 6 and 0 < int(port) < 65536
    if not (scheme == "ipc" and place) and not (scheme == "tcp" and has_port):
        raise UsageError(f"{address!r} is not an address; write tcp://127.0.0.1:PORT (1 to 65535) or ipc://PATH")
    if bind and scheme == "ipc" and _has_listener(place):
        raise UsageError(f"{address} is in use; stop the program that has it, or choose another path")
    socket = zmq.Context.instance().socket(kind)
    for name, value in ({"linger": 0, "ipv6": int("[" in place)} | options).items():
        setattr(socket, name, value)
    try:
        (socket.bind if bind else socket.connect)(address.replace("tcp://localhost:", "tcp://127.0.0.1:"))
    except zmq.ZMQError as error:
        socket.close()
        if error.errno == zmq.EADDRINUSE:
            raise UsageError(f"{address} is in use; stop the program that has it, or choose another port") from None
        raise UsageError(f"cannot open {address}: {zmq.strerror(error.errno)}; check the address") from None
    return socket


def _has_listener(path: str) -> bool:
    """ZeroMQ would take a live ipc path over in silence."""
    with system_socket.socket(system_socket.AF_UNIX) as probe:
        probe.settimeout(0.2)
        try:
            return probe.connect_ex(path) == 0
        except OSError:
            return False
