"""The bound socket of a sender of samples. It closes only when its reader has taken everything."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress

import zmq

from ..errors import JobError
from .base import Warn
from .peers import Change, Connection, Peers
from .sockets import attach, new_socket, resolve

READER_LEFT = "left before it took the last samples"
_POLL_MS = 100
_HANDSHAKE_MS = 10_000
_GRACE_S = 1.0  # so that a link that is stopped as a whole makes no remark
_LAST_READER_WAIT_S = 2.0
_SUBSCRIBER_WAIT_S = 10.0
_READERS: dict[int, str] = {zmq.PUSH: "PULL", zmq.XPUB: "SUB", zmq.ROUTER: "REQ"}
# A closed socket that is sent a message stops watching that peer, and never learns that it has gone. So only a PUSH,
# which is sent nothing, may linger without limit.
_LINGER_MS: dict[int, int] = {zmq.PUSH: -1, zmq.XPUB: _POLL_MS, zmq.ROUTER: 1000}

Part = bytes | memoryview


class Outlet:
    """`name` is the address as the user wrote it. `end_mark` is the message that ends a stream, if it has one."""

    def __init__(
        self, kind: int, address: str, name: str, warn: Warn, end_mark: Sequence[bytes] = (), **options: int
    ) -> None:
        self.is_ipc = resolve(address).startswith("ipc://")
        self.joins = 0
        self._kind, self._name, self._warn, self._end_mark = kind, name, warn, end_mark
        self._context = zmq.Context()  # its own, so that the connections of other sockets are never held up by it
        self.socket = new_socket(kind, self._context, handshake_ivl=_HANDSHAKE_MS, **{"sndtimeo": _POLL_MS} | options)
        self._peers = Peers(self.socket)
        self._connections: dict[int, Connection] = {}
        self._latest: zmq.MessageTracker | None = None
        self._left_at: float | None = None  # of a reader whose leaving has not been remarked on
        self._tail_is_lost = False
        attach(self.socket, address, bind=True)

    @property
    def readers(self) -> int:
        return len(self._peers.joined)

    def wait_for_reader(self) -> None:
        while not self.socket.poll(_POLL_MS, zmq.POLLOUT):
            self._tend()

    def wait_for_room(self) -> None:
        """Before a short message that may be the last: on a Unix socket, wait until the kernel would take it whole.

        A reader that goes with bytes unread leaves one error there. ZeroMQ swallows it if it still has some to write.
        """
        self._tend()
        while self.is_ipc and len(self._connections) == 1:
            (connection,) = self._connections.values()
            if self._is_written() and connection.has_room(_POLL_MS):
                return
            self._tend()

    def send(self, *parts: Part) -> None:
        while not self.try_send(*parts):
            pass

    def try_send(self, *parts: Part) -> bool:
        """False if no reader has room soon. The last part is not copied."""
        self._tend()
        is_sent = self._queue(*parts)
        if is_sent and self.readers:
            self._tail_is_lost = False
        return is_sent

    def receive(self, wait: bool) -> list[bytes] | None:
        """A reader's request or subscription, if one is there or comes soon."""
        is_ready = self.socket.poll(_POLL_MS if wait else 0)
        self._tend()
        return self.socket.recv_multipart() if is_ready else None

    def close(self) -> None:
        """Wait, for however long, until the last samples are with a reader. Raises JobError if it went without them.

        A publisher promises nothing, so it waits a few seconds at most.
        """
        if self.socket.closed:
            return
        is_publisher = self._kind == zmq.XPUB
        deadline = time.monotonic() + (_SUBSCRIBER_WAIT_S if is_publisher else math.inf)
        self._send_end_mark()
        self._left_at = None
        self._flush(deadline)
        for connection in self._connections.values():
            connection.end_sending()
        for connection in self._connections.values():
            while (is_heard := connection.verdict(_POLL_MS)) is None and time.monotonic() < deadline:
                pass
            self._tail_is_lost |= not is_heard
            connection.close()
        if self._tail_is_lost and self._latest and not is_publisher:
            raise JobError(f"the reader on {self._name} {READER_LEFT}; keep it running longer")

    def _queue(self, *parts: Part) -> bool:
        last = zmq.Frame(parts[-1], track=True, copy=False)
        try:
            self.socket.send_multipart([*parts[:-1], last])
        except zmq.Again:
            return False
        self._latest = last.tracker
        return True

    def _send_end_mark(self) -> None:
        """A reader that has left need not come back for the mark alone."""
        last_seen = time.monotonic()
        while self._end_mark:
            self.wait_for_room()
            if self.readers or not self._latest:
                last_seen = time.monotonic()
            if self._queue(*self._end_mark) or time.monotonic() - last_seen > _LAST_READER_WAIT_S:
                self._end_mark = ()

    def _flush(self, deadline: float) -> None:
        """Have ZeroMQ write everything to the kernel and let go of the connections."""
        peers, settled_at = self._peers, time.monotonic() + _GRACE_S
        self._tend()
        while peers.greeting and time.monotonic() < (deadline if peers.handshakes else settled_at):
            peers.monitor.poll(_POLL_MS)
            self._tend()
        # A closed socket stops writing on reaching the end of its queue, even if the kernel refused the last batch.
        while self.readers and not self._may_close() and time.monotonic() < deadline:
            self._tend()
        self.socket.close(linger=_LINGER_MS[self._kind])
        while not peers.socket_is_gone:
            peers.monitor.poll(_POLL_MS)
            self._tend()
        peers.close()
        self._context.term()

    def _may_close(self) -> bool:
        """A ROUTER lingers only briefly, so the kernel must have room for its last batch."""
        connections = self._connections.values() if self._kind == zmq.ROUTER else ()
        is_written = self._is_written()
        if is_written and not all(connection.has_room(_POLL_MS) for connection in connections):
            self._peers.monitor.poll(_POLL_MS)  # the reader may have hung up
            return False
        return is_written

    def _is_written(self) -> bool:
        """Whether ZeroMQ is done with the latest message, or is so soon."""
        self.socket.poll(0)  # lets it discard what was queued for a reader that has left
        with suppress(zmq.NotDone):
            if self._latest:
                self._latest.wait(_POLL_MS / 1000)
            return True
        return False

    def _tend(self) -> None:
        """Follow the readers as they come and go."""
        changes = self._peers.changes()
        while changes:
            for change, descriptor in changes:
                self._note(change, descriptor)
            fresh = {}
            for descriptor in self._peers.joined - self._connections.keys():
                with suppress(OSError):
                    fresh[descriptor] = Connection(descriptor)
            changes = self._peers.changes()
            for descriptor in fresh.keys() & {descriptor for _, descriptor in changes}:
                fresh.pop(descriptor).close()  # it ended meanwhile, and the number may be another file's by now
            self._connections |= fresh
        for connection in self._connections.values():
            connection.cut_if_dead()
        if self._left_at and time.monotonic() - self._left_at > _GRACE_S:
            self._remark_on_leaving()

    def _note(self, change: Change, descriptor: int) -> None:
        if change is Change.JOINED:
            self.joins += 1
            if self._left_at:
                self._remark_on_leaving()
        elif change is Change.REFUSED:
            self._warn(
                f"a peer that is no {_READERS[self._kind]} socket connected to {self._name}; a PULL reader needs "
                "gr-push+ or our own stream, SUB gr-pub+ and REQ gr-rep+. Put that right, then restart the reader"
            )
        elif change is Change.LEFT:
            connection = self._connections.pop(descriptor, None)
            left_early = self.is_ipc and bool(self._end_mark)
            self._tail_is_lost |= left_early or bool(connection and connection.is_broken)
            if connection:
                connection.close()
            if self._latest and self._kind != zmq.XPUB:
                self._left_at = time.monotonic()

    def _remark_on_leaving(self) -> None:
        self._left_at = None
        self._warn(f"a reader on {self._name} has gone; any samples that were on their way to it are lost")
