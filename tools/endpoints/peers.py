"""Who is at the other end of a ZeroMQ socket. ZeroMQ hides that, so this follows its monitor and asks the kernel."""

import itertools
import os
import re
import select
import socket as system_socket
import struct
import sys
from contextlib import suppress
from enum import Enum, auto
from typing import Any

import zmq

from .sockets import longest_silence_ms, new_socket, plain_socket

_EVENT = struct.Struct("=HI")  # its kind, and for most kinds the connection's file descriptor
_OPENED = zmq.EVENT_ACCEPTED | zmq.EVENT_CONNECTED
_ENDED = zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED | zmq.EVENT_MONITOR_STOPPED
_TCP_INFO = struct.Struct("=2xBB40xI8xI")  # Linux's retransmits, probes, last_data_sent and last_ack_recv (ms ago)
_GREETING = b"\xff" + bytes(8) + b"\x7f\x03\x00" + b"NULL".ljust(52, b"\0")  # ZMTP 3.0, with no security
_SOCKET_TYPE = re.compile(rb"\x0bSocket-Type\0\0\0(.)([A-Z]+)", re.DOTALL)
_ANSWER_BYTES = 512
_ANSWER_WAIT_S = 1.0
_CLOSING_MS = 5000
_monitor_numbers = itertools.count()


class Change(Enum):
    JOINED = auto()  # a peer has passed the handshake
    LEFT = auto()  # one that had joined is gone
    REFUSED = auto()  # a connection ended before its handshake did
    REDIALLING = auto()  # ZeroMQ will connect again by itself


class Peers:
    """Make it before the socket binds or connects."""

    def __init__(self, socket: zmq.Socket[Any]) -> None:
        self._socket = socket
        address = f"inproc://peers-{next(_monitor_numbers)}"
        socket.monitor(address, _OPENED | zmq.EVENT_HANDSHAKE_SUCCEEDED | _ENDED)
        self.monitor = new_socket(zmq.PAIR, socket.context, rcvhwm=0)  # a full queue would stall ZeroMQ's thread
        self.monitor.connect(address)
        self.joined: set[int] = set()  # file descriptors
        self.greeting: set[int] = set()  # those not known to have passed the handshake
        self.handshakes = 0  # passed by some in `greeting`: the monitor does not say by which
        self.socket_is_gone = False

    def changes(self) -> list[tuple[Change, int]]:
        """What has happened since the last call, each with its file descriptor."""
        changes = []
        while self.monitor.poll(0):
            event, descriptor = _EVENT.unpack(self.monitor.recv_multipart()[0])
            if event & _OPENED:
                self.greeting.add(descriptor)
            elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.handshakes += 1
            elif event == zmq.EVENT_DISCONNECTED:
                changes.append((Change.LEFT if descriptor in self.joined else Change.REFUSED, descriptor))
                self.joined.discard(descriptor)
                self.greeting.discard(descriptor)
            elif event == zmq.EVENT_CONNECT_RETRIED:
                changes.append((Change.REDIALLING, -1))
            else:
                self.socket_is_gone = True
            if self.handshakes >= len(self.greeting):
                changes += [(Change.JOINED, descriptor) for descriptor in self.greeting]
                self.joined |= self.greeting
                self.greeting, self.handshakes = set(), 0
        return changes

    def close(self) -> None:
        """Close the socket before its monitor: ZeroMQ's threads would wait for ever to report to a closed one."""
        if not self._socket.closed:
            self._socket.disable_monitor()
            self._socket.close()
        else:
            while not self.socket_is_gone and self.monitor.poll(_CLOSING_MS):
                self.changes()
        self.monitor.close()


class Connection:
    """A second handle on one of ZeroMQ's connections, which keeps it open after ZeroMQ has let go. Raises OSError."""

    def __init__(self, descriptor: int) -> None:
        copy = os.dup(descriptor)
        try:
            self._socket = system_socket.socket(fileno=copy)
        except OSError:
            os.close(copy)
            raise
        self._is_tcp = self._socket.family != system_socket.AF_UNIX
        self._was_cut = False

    def close(self) -> None:
        self._socket.close()

    def keep_alive(self, is_on: bool) -> None:
        self._socket.setsockopt(system_socket.SOL_SOCKET, system_socket.SO_KEEPALIVE, is_on)

    @property
    def is_broken(self) -> bool:
        """Whether the peer is known to have gone with bytes unread. Only TCP keeps a trace of that."""
        try:
            self._socket.getpeername()
        except OSError:
            return self._is_tcp or self._was_cut
        return self._was_cut

    def has_room(self, timeout_ms: int) -> bool:
        """Whether the peer is there and has read most of what was sent."""
        return self._poll(select.POLLOUT, timeout_ms) == select.POLLOUT

    def cut_if_dead(self) -> None:
        """Keepalive rests while bytes are on their way, and the kernel then retries for a quarter of an hour.

        A time limit on sending would cut a stalled reader too. That one still answers probes of its closed window.
        """
        if self._is_tcp and sys.platform == "linux":
            info = self._socket.getsockopt(system_socket.IPPROTO_TCP, system_socket.TCP_INFO, _TCP_INFO.size)
            retransmissions, probes, since_sent_ms, silence_ms = _TCP_INFO.unpack(info)
            is_unanswered = probes > 1 or (retransmissions > 1 and 1000 * _ANSWER_WAIT_S < since_sent_ms < silence_ms)
            if is_unanswered and silence_ms > longest_silence_ms():
                self._was_cut = True
                with suppress(OSError):
                    self._socket.shutdown(system_socket.SHUT_RDWR)

    def end_sending(self) -> None:
        """A ZeroMQ reader hangs up when it comes to this end, so only after it has taken every message."""
        self._was_cut = self.is_broken
        with suppress(OSError):
            self._socket.shutdown(system_socket.SHUT_WR)

    def verdict(self, timeout_ms: int) -> bool | None:
        """After `end_sending`: whether the peer read everything, or None while it has not hung up."""
        self.cut_if_dead()
        try:
            if self._poll(select.POLLIN, timeout_ms) and not self._socket.recv(_ANSWER_BYTES):
                return not self._was_cut
        except OSError:
            return False
        return None

    def _poll(self, events: int, timeout_ms: int) -> int:
        poller = select.poll()
        poller.register(self._socket, events)
        return sum(found for _, found in poller.poll(timeout_ms))


def kind_at(endpoint: str) -> str | None:
    """The type of the ZeroMQ socket that listens there, such as PUB; "" for another program; None if none listens.

    A socket states its type in answer to a greeting. The handshake is left unfinished, so no message is dealt to us.
    """
    answer = b""
    try:
        with plain_socket(endpoint, _ANSWER_WAIT_S) as connection, suppress(TimeoutError):
            connection.sendall(_GREETING)
            while len(answer) < _ANSWER_BYTES and (more := connection.recv(_ANSWER_BYTES)):
                answer += more
                if (found := _SOCKET_TYPE.search(answer)) and len(found[2]) >= found[1][0]:
                    return found[2][: found[1][0]].decode()
    except OSError:
        return "" if answer else None
    return ""
