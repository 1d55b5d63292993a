"""The connecting socket of a reader of samples. It says what is wrong with its sender, and keeps dialling."""

import math
import time
import weakref
from collections.abc import Sequence
from contextlib import closing, suppress

import zmq

from .base import Warn
from .peers import Change, Connection, Peers, kind_at
from .sockets import attach, longest_silence_ms, milliseconds_until, new_socket, resolve

_POLL_MS = 100
_HANDSHAKE_MS = 10_000
_QUIET_S = 1.0
_REDIAL_WAIT_S = 1.0  # ZeroMQ announces its own redial at once, so this leaves room for a busy machine
_SENDERS: dict[int, str] = {zmq.PULL: "PUSH", zmq.SUB: "PUB", zmq.DEALER: "REP"}
_SCHEMES = {"PUSH": "gr-pull+", "PUB": "gr-sub+", "REP": "gr-req+"}
_PLAIN_KINDS = {"XPUB": "PUB", "ROUTER": "REP"}


class Inlet:
    """`name` is the address as the user wrote it. `request` asks a sender that needs it for each message."""

    def __init__(
        self, kind: int, address: str, name: str, warn: Warn, request: Sequence[bytes] = (), **options: int
    ) -> None:
        self.bad_messages = 0
        self._kind, self._address, self._name, self._warn = kind, resolve(address), name, warn
        # Keepalive rests while a request is on its way, so that has a time limit of its own.
        self._socket = new_socket(kind, handshake_ivl=_HANDSHAKE_MS, tcp_maxrt=longest_silence_ms(), **options)
        if kind == zmq.SUB:
            self._socket.subscribe(b"")
        self._peers = Peers(self._socket)
        self._closing = weakref.finalize(self, self._peers.close)  # also for one that is dropped unclosed
        self._closing.atexit = False  # a thread may still be reading then
        self._poller = zmq.Poller()
        for socket in (self._socket, self._peers.monitor):
            self._poller.register(socket, zmq.POLLIN)
        self._request, self._has_asked = request, False
        self._is_dialling = self._is_probing = False
        self._quiet_since = math.inf
        self._left_at = math.inf  # when the sender went, until that is said
        self._cut_off: tuple[Change, float] | None = None  # how and when a connection ended, until ZeroMQ redials
        self._asked_kind_at = -math.inf

    def connect(self) -> None:
        if not self._is_dialling:
            attach(self._socket, self._address, bind=False)
            self._is_dialling = True

    def receive(self, timeout_s: float) -> list[memoryview] | None:
        """The parts of the next message, if one comes in time."""
        self.connect()
        deadline = time.monotonic() + timeout_s
        while not self._socket.poll(0):
            self._tend()
            if time.monotonic() >= deadline:
                return None
            self._poller.poll(min(_POLL_MS, milliseconds_until(deadline)))
        self._has_asked, self._quiet_since = False, math.inf
        if self._is_probing or self._peers.monitor.poll(0):
            self._follow_sender()
            self._probe(False)
        return [part.buffer for part in self._socket.recv_multipart(copy=False)]

    def refuse(self, cause: str) -> None:
        self.bad_messages += 1
        self._warn(f"skipping input from {self._name}: {cause}")

    def close(self) -> None:
        self._closing()

    def _tend(self) -> None:
        """What is done while no message waits."""
        self._follow_sender()
        now = time.monotonic()
        self._quiet_since = min(self._quiet_since, now)
        if self._request and not self._has_asked:
            with suppress(zmq.Again):
                self._socket.send_multipart(self._request, zmq.NOBLOCK)
                self._has_asked = True
        if now - self._quiet_since < _QUIET_S:
            return
        if not self._is_probing:
            self._probe(True)
        if self._cut_off:
            if now - self._cut_off[1] > _REDIAL_WAIT_S:
                self._redial(self._cut_off[0])
        elif now - self._left_at > _QUIET_S:
            self._left_at = math.inf
            self._warn(f"the sender on {self._name} has gone; waiting for it to come back")

    def _follow_sender(self) -> None:
        is_refused = False
        for change, _ in self._peers.changes():
            now = time.monotonic()
            self._cut_off = (change, now) if change in (Change.LEFT, Change.REFUSED) else None
            if change is Change.JOINED:
                self._is_probing, self._left_at, is_refused = True, math.inf, False  # as every new connection is
            elif change is Change.LEFT:
                self._has_asked, self._left_at = False, now
            elif change is Change.REFUSED:
                is_refused = True
        if is_refused and time.monotonic() - self._asked_kind_at > _REDIAL_WAIT_S:
            self.name_sender()

    def _probe(self, is_on: bool) -> None:
        """Keepalive runs only while we wait.

        A sender may have exited with its last messages in our kernel. Its host answers a probe with a reset, at which
        ZeroMQ drops them.
        """
        self._is_probing = is_on
        for descriptor in self._peers.joined:
            with suppress(OSError), closing(Connection(descriptor)) as connection:
                connection.keep_alive(is_on)

    def name_sender(self) -> None:
        found, wanted = kind_at(self._address), _SENDERS[self._kind]
        self._asked_kind_at = time.monotonic()
        found = found and _PLAIN_KINDS.get(found, found)
        if found == "":
            self._warn(f"what listens on {self._name} does not answer as a ZeroMQ socket; check the address")
        elif found and found != wanted:
            other_way = f"read it as {_SCHEMES[found]}{self._address}" if found in _SCHEMES else "check the address"
            self._warn(f"{self._name} is a {found} socket, not {wanted}; make it {wanted}, or {other_way}")

    def _redial(self, change: Change) -> None:
        """ZeroMQ dials again when a peer goes away, but never after it has hung up on one itself."""
        self._cut_off, self._left_at, self._has_asked = None, math.inf, False
        if change is Change.LEFT:
            self.refuse(f"a message is over {int(self._socket.maxmsgsize) >> 20} MiB; send shorter ones")
        with suppress(zmq.ZMQError):
            self._socket.disconnect(self._address)
        self._socket.connect(self._address)
