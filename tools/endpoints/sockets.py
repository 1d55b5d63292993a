"""Open a ZeroMQ socket, or say in one line why not."""

import math
import socket as system_socket
import stat
import sys
import time
from pathlib import Path
from typing import Any

import zmq

from ..errors import UsageError

# A quiet TCP peer is probed after the idle time, and given up when that many probes in a row go unanswered.
KEEPALIVE = {"tcp_keepalive_idle": 5, "tcp_keepalive_intvl": 2, "tcp_keepalive_cnt": 3}
_CONNECT_TIMEOUT_MS = 5000  # the system would leave up to a minute between its tries
_LISTENER_WAIT_S = 0.2

_reserved_ports: list[system_socket.socket] = []


def resolve(address: str) -> str:
    """The address as ZeroMQ takes it."""
    scheme, _, place = address.partition("://")
    port = place.rpartition(":")[2]
    has_port = ":" in place and port.isascii() and port.isdigit() and len(port) < 6 and 0 < int(port) < 65536
    if not (scheme == "ipc" and place) and not (scheme == "tcp" and has_port):
        raise UsageError(f"{address!r} is not an address; write tcp://127.0.0.1:PORT (1 to 65535) or ipc://PATH")
    return address.replace("tcp://localhost:", "tcp://127.0.0.1:")


def longest_silence_ms() -> int:
    """After this long without an answer, a TCP peer is taken for dead."""
    return 1000 * (KEEPALIVE["tcp_keepalive_idle"] + KEEPALIVE["tcp_keepalive_cnt"] * KEEPALIVE["tcp_keepalive_intvl"])


def new_socket(kind: int, context: zmq.Context[Any] | None = None, /, **options: int) -> zmq.Socket[Any]:
    """`options` are ZeroMQ's, in lower case. Unless they say otherwise, closing never waits and dead peers go."""
    socket = (context or zmq.Context.instance()).socket(kind)
    defaults = {"linger": 0, "connect_timeout": _CONNECT_TIMEOUT_MS, "tcp_keepalive": 1, **KEEPALIVE}
    for name, value in (defaults | options).items():
        setattr(socket, name, value)
    return socket


def attach(socket: zmq.Socket[Any], address: str, bind: bool) -> None:
    endpoint = resolve(address)
    try:
        if endpoint.startswith("ipc://"):
            _check_ipc_path(endpoint, bind)
        socket.ipv6 = "[" in endpoint
        (socket.bind if bind else socket.connect)(endpoint)
    except UsageError:
        socket.close()
        raise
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


def plain_socket(endpoint: str, timeout_s: float) -> system_socket.socket:
    """A connection to a resolved address that does not go through ZeroMQ. Raises OSError."""
    scheme, _, place = endpoint.partition("://")
    if scheme == "tcp":
        host, _, port = place.rpartition(":")
        return system_socket.create_connection((host.strip("[]"), int(port)), timeout_s)
    with system_socket.socket(system_socket.AF_UNIX) as connection:
        connection.settimeout(timeout_s)
        connection.connect(f"\0{place[1:]}" if place.startswith("@") else place)
        return connection.dup()


def _check_ipc_path(endpoint: str, bind: bool) -> None:
    """To bind, ZeroMQ deletes whatever has the path. That is right only for a socket that its program left behind."""
    path = Path(endpoint.removeprefix("ipc://"))
    if not hasattr(system_socket, "AF_UNIX"):
        raise UsageError(f"{endpoint} needs Unix sockets, which this system lacks; use tcp://127.0.0.1:PORT")
    try:
        mode = path.stat(follow_symlinks=not bind).st_mode
    except OSError:
        return
    if not stat.S_ISSOCK(mode):
        raise UsageError(f"{path} exists and is not a socket; give ipc:// another path, or leave ipc:// out for a file")
    if bind:
        try:
            plain_socket(endpoint, _LISTENER_WAIT_S).close()
        except ConnectionRefusedError:
            return
        except OSError:
            pass  # its program is busy, or takes datagrams, or is another user's
        raise zmq.ZMQError(zmq.EADDRINUSE)
