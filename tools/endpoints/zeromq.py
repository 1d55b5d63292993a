"""Our stream over PUSH and PULL. Queues are short and a full one makes the sender wait, so nothing is dropped."""

import fcntl
import os
import select
import termios
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np
import zmq

from . import wire
from .base import IDLE, Block, Idle, Warn
from .sockets import Events, attach, milliseconds_until, new_socket, resolve

_QUEUED_MESSAGES = 4
_KERNEL_BUFFER_BYTES = 1 << 18
_MESSAGE_SAMPLES = 1 << 18
_POLL_MS = 100
_LAST_READER_WAIT_S = 2.0
_REDIAL_WAIT_S = 1.0  # ZeroMQ announces its own redial at once, so this leaves room for a busy machine
_KEEPALIVE = {"tcp_keepalive": 1, "tcp_keepalive_idle": 5, "tcp_keepalive_intvl": 2, "tcp_keepalive_cnt": 3}


class StreamSource:
    """Connects at the first read, so that nothing queues up while its daemon loads."""

    def __init__(self, address: str, warn: Warn) -> None:
        self.bad_messages = 0
        self._address, self._warn = resolve(address), warn
        self._socket = new_socket(
            zmq.PULL,
            rcvhwm=_QUEUED_MESSAGES,
            rcvbuf=_KERNEL_BUFFER_BYTES,
            maxmsgsize=wire.MAX_MESSAGE_BYTES,
            **_KEEPALIVE,
        )
        self._events = Events(self._socket, zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED)
        self._connected = self._ended = False
        self._cut_off_at: float | None = None
        self._held: Block | None = None

    def read(self, timeout_s: float) -> Block | Idle | None:
        """The next message, joined with those already queued that continue it."""
        if not self._connected:
            attach(self._socket, self._address, bind=False)
            self._connected = True
        deadline = time.monotonic() + timeout_s
        blocks, self._held = [self._held] if self._held else [], None
        while not self._ended and not (blocks and blocks[-1].end - blocks[0].index >= _MESSAGE_SAMPLES):
            if not self._socket.poll(0 if blocks else min(_POLL_MS, milliseconds_until(deadline))):
                if blocks:
                    break
                self._mend_connection()
                if time.monotonic() >= deadline:
                    return IDLE
            elif block := self._receive():
                if blocks and (block.index, block.info) != (blocks[-1].end, blocks[-1].info):
                    self._held = block
                    break
                blocks.append(block)
            elif not (blocks or self._ended) and time.monotonic() >= deadline:
                return IDLE
        if len(blocks) < 2:
            return blocks[0] if blocks else None
        marks = tuple(mark for block in blocks for mark in block.marks)
        return replace(blocks[0], samples=np.concatenate([block.samples for block in blocks]), marks=marks)

    def close(self) -> None:
        self._socket.close()
        self._events.socket.close()

    def _receive(self) -> Block | None:
        try:
            block, self._ended = wire.unpack([part.buffer for part in self._socket.recv_multipart(copy=False)])
        except wire.JunkError as junk:
            self._refuse(str(junk))
            return None
        return block

    def _mend_connection(self) -> None:
        """ZeroMQ dials again when a peer goes away, but never after it has hung up on one itself."""
        events = [event for event, _ in self._events]
        if events:
            self._cut_off_at = time.monotonic() if events[-1] == zmq.EVENT_DISCONNECTED else None
        elif self._cut_off_at and time.monotonic() - self._cut_off_at > _REDIAL_WAIT_S:
            self._cut_off_at = None
            self._refuse(f"a message is over {wire.MAX_MESSAGE_BYTES >> 20} MiB, or the sender is no PUSH socket")
            with suppress(zmq.ZMQError):
                self._socket.disconnect(self._address)
            self._socket.connect(self._address)

    def _refuse(self, cause: str) -> None:
        self.bad_messages += 1
        self._warn(f"skipping input from {self._address}: {cause}")


class StreamSink:
    def __init__(self, address: str, warn: Warn) -> None:
        self._address, self._warn = resolve(address), warn
        self._context = zmq.Context()  # its own, because only ending a context waits for delivery
        self._socket = new_socket(
            zmq.PUSH, self._context, sndhwm=_QUEUED_MESSAGES, sndbuf=_KERNEL_BUFFER_BYTES, **_KEEPALIVE
        )
        self._events = Events(self._socket, zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED)
        self._readers: set[int] = set()  # their file descriptors
        self._has_sent = self._was_shared = False
        attach(self._socket, address, bind=True)

    def wait_for_reader(self) -> None:
        while not self._socket.poll(_POLL_MS, zmq.POLLOUT):
            self._count_readers()

    def write(self, block: Block) -> None:
        for start in range(0, len(block.samples), _MESSAGE_SAMPLES):
            index = block.index + start
            marks = tuple(mark for mark in block.marks if index <= mark < index + _MESSAGE_SAMPLES)
            header, samples = wire.pack(
                Block(block.samples[start : start + _MESSAGE_SAMPLES], index, block.info, marks)
            )
            self._socket.send(header, zmq.SNDMORE)
            self._socket.send(samples.data, copy=False)
            self._has_sent = True
        is_shared = self._count_readers() > 1
        if is_shared and self._was_shared:
            self._warn(
                f"several readers share {self._address}, so each gets only part of the samples; stop all but one"
            )
        self._was_shared = is_shared

    def close(self) -> None:
        """Send the end of the stream, and wait until it has left. A reader that took everything need not return."""
        if self._socket.closed:
            return
        last_seen = time.monotonic()
        while not self._socket.poll(_POLL_MS, zmq.POLLOUT):
            if self._count_readers() or not self._has_sent:
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > _LAST_READER_WAIT_S:
                break
        self._count_readers()
        held_open = []
        if self._address.startswith("ipc://"):
            for descriptor in self._readers:
                with suppress(OSError):
                    held_open.append(os.dup(descriptor))
        with suppress(zmq.Again):
            self._socket.send_multipart(wire.END, zmq.NOBLOCK)
        self._socket.disable_monitor()
        self._events.socket.close()
        self._socket.close(linger=-1)
        self._context.term()
        for descriptor in held_open:
            _close_when_read(descriptor)

    def _count_readers(self) -> int:
        for event, descriptor in self._events:
            (self._readers.add if event == zmq.EVENT_ACCEPTED else self._readers.discard)(descriptor)
        return len(self._readers)


def _close_when_read(descriptor: int) -> None:
    """A ZeroMQ reader whose queue is full drops what is still in a Unix socket when the sender hangs up."""
    hang_up = select.poll()
    hang_up.register(descriptor, select.POLLHUP)
    with suppress(OSError):
        while any(fcntl.ioctl(descriptor, termios.TIOCOUTQ, bytes(4))) and not hang_up.poll(10):
            pass
    os.close(descriptor)
