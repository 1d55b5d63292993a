"""The `gr-…` addresses: bare complex64 to and from GNU Radio's ZMQ blocks and srsRAN. Sinks bind, sources connect."""

import struct
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np
import zmq

from ..errors import UsageError
from .base import IDLE, Block, Idle, StreamInfo, Warn
from .gnuradio_tags import Message, parse_message
from .sockets import milliseconds_until, open_socket

_SOURCES = {"gr-pull": zmq.PULL, "gr-sub": zmq.SUB, "gr-req": zmq.DEALER}  # a REQ would hang when its peer restarts
_SINKS = {"gr-push": zmq.PUSH, "gr-pub": zmq.XPUB, "gr-rep": zmq.REP}
_MAX_MESSAGE_BYTES = 1 << 26
_MESSAGE_SAMPLES = 1 << 14
_GATHERED_SAMPLES = 1 << 16
_QUEUED_MESSAGES = 256
_REQUEST = struct.Struct("=I")
_ASK_AGAIN_S = 0.5
_LINGER_MS = 10_000


class GnuRadioSource:
    """Never ends, because GNU Radio marks no end. With tag headers, lost messages show as gaps."""

    def __init__(self, address: str, sample_rate_hz: float | None, default_rate_hz: float, warn: Warn) -> None:
        kind, place = _split(address, _SOURCES, "an input")
        options = {"immediate": 1, "sndhwm": 1} if kind == zmq.DEALER else {}
        self._socket = open_socket(
            kind, place, bind=False, rcvhwm=_QUEUED_MESSAGES, maxmsgsize=_MAX_MESSAGE_BYTES, **options
        )
        if kind == zmq.SUB:
            self._socket.subscribe(b"")
        self.info = StreamInfo(sample_rate_hz or default_rate_hz)
        self.bad_messages = 0
        self._address, self._warn = address, warn
        self._asks = kind == zmq.DEALER
        self._ask_at = 0.0  # a request that a restart has swallowed is repeated then
        self._follows_tags = sample_rate_hz is None
        self._rate_is_known = not self._follows_tags
        self._index = self._restarts = 0
        self._next_offset: int | None = None
        self._waiting: Block | None = None

    def read(self, timeout_s: float) -> Block | Idle:
        """GNU Radio's messages are small, so those that have arrived are joined."""
        deadline = time.monotonic() + timeout_s
        first, self._waiting = self._waiting, None
        while first is None:
            first = self._receive(milliseconds_until(min(deadline, time.monotonic() + _ASK_AGAIN_S)))
            if first is None and time.monotonic() >= deadline:
                return IDLE
        pieces, end = [first.samples], first.end
        while end - first.index < _GATHERED_SAMPLES and (block := self._receive(0)):
            if block.index != end or block.info != first.info:
                self._waiting = block
                break
            pieces.append(block.samples)
            end = block.end
        return replace(first, samples=np.concatenate(pieces))

    def close(self) -> None:
        self._socket.close()

    def _receive(self, timeout_ms: int) -> Block | None:
        if self._asks and time.monotonic() >= self._ask_at:
            if not self._socket.poll(timeout_ms, zmq.POLLIN | zmq.POLLOUT):
                return None
            with suppress(zmq.Again):
                self._socket.send_multipart([b"", _REQUEST.pack(_GATHERED_SAMPLES)], zmq.NOBLOCK)
                self._ask_at = time.monotonic() + _ASK_AGAIN_S
        if not self._socket.poll(timeout_ms):
            return None
        self._ask_at = 0.0
        try:
            message = parse_message(self._socket.recv_multipart()[-1])  # a publisher's key comes first
        except ValueError as error:
            self.bad_messages += 1
            if self.bad_messages == 1:
                self._warn(f"skipped a message from {self._address}: {error}")
            return None
        return self._place(message) if message.samples else None

    def _place(self, message: Message) -> Block:
        samples = np.frombuffer(message.samples, "<c8")
        if self._follows_tags and message.sample_rate_hz:
            self.info = replace(self.info, sample_rate_hz=message.sample_rate_hz)
        elif not self._rate_is_known:
            self._warn(f"{self._address} states no rate; assuming {self.info.sample_rate_hz:.10g} S/s (--sample-rate)")
        self._rate_is_known = True
        if message.offset is not None:
            skipped = 0 if self._next_offset is None else message.offset - self._next_offset
            if 0 <= skipped < 2**40:
                self._index += skipped
            else:
                self._restarts += 1
                self.info, self._index = replace(self.info, run=f"restart {self._restarts}"), 0
            self._next_offset = message.offset + len(samples)
        self._index += len(samples)
        return Block(samples, self._index - len(samples), self.info)


class GnuRadioSink:
    """PUSH and REP wait for their reader. PUB waits for its first subscriber, and then drops what is not taken."""

    def __init__(self, address: str) -> None:
        self._kind, place = _split(address, _SINKS, "an output")
        queued = 1 if self._kind == zmq.PUSH else _QUEUED_MESSAGES  # at its limit a REP would drop the reply
        self._socket = open_socket(self._kind, place, bind=True, sndhwm=queued, maxmsgsize=1 << 16)
        self._subscribed = False

    def write(self, block: Block) -> None:
        samples = np.ascontiguousarray(block.samples, "<c8")
        while len(samples):
            count = self._wanted_samples()
            self._socket.send(samples[:count].tobytes())
            samples = samples[count:]

    def close(self) -> None:
        """Gives the last message time to leave: the socket is gone once it has."""
        if not self._socket.closed:
            with self._socket.get_monitor_socket(zmq.EVENT_MONITOR_STOPPED) as watcher:
                self._socket.close(linger=_LINGER_MS)
                watcher.poll(_LINGER_MS)

    def _wanted_samples(self) -> int:
        if self._kind == zmq.REP:
            request = self._socket.recv_multipart()[0]
            if len(request) == _REQUEST.size:  # srsRAN's single byte means any number
                return min(_REQUEST.unpack(request)[0], _MESSAGE_SAMPLES)
        while self._kind == zmq.XPUB and (not self._subscribed or self._socket.poll(0)):
            self._socket.recv()
            self._subscribed = True
        return _MESSAGE_SAMPLES


def open_source(
    address: str, sample_rate_hz: float | None, warn: Warn, default_rate_hz: float = 960e3
) -> GnuRadioSource:
    """With no `sample_rate_hz`, an `rx_rate` tag sets the rate."""
    return GnuRadioSource(address, sample_rate_hz, default_rate_hz, warn)


def open_sink(address: str, warn: Warn) -> GnuRadioSink:
    return GnuRadioSink(address)


def _split(address: str, kinds: dict[str, zmq.SocketType], role: str) -> tuple[int, str]:
    scheme, _, place = address.partition("+")
    if scheme.lower() not in kinds:
        raise UsageError(f"{address} is not {role}; begin it with {', '.join(f'{kind}+' for kind in kinds)}")
    return kinds[scheme.lower()], place
