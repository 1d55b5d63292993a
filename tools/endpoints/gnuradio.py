"""The `gr-…` addresses: bare complex64 to and from GNU Radio's ZMQ blocks and srsRAN. Sinks bind, sources connect."""

import struct
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np
import zmq

from ..errors import UsageError
from . import wire
from .base import IDLE, Block, Idle, StreamInfo, Warn
from .gnuradio_tags import SAMPLE_BYTES, Message, is_tagged, parse_message
from .inlet import Inlet
from .outlet import Outlet

_SOURCES = {"gr-pull": zmq.PULL, "gr-sub": zmq.SUB, "gr-req": zmq.DEALER}  # a REQ would hang when its peer restarts
_SINKS = {"gr-push": zmq.PUSH, "gr-pub": zmq.XPUB, "gr-rep": zmq.ROUTER}  # a REP would drop replies in silence
_MAX_MESSAGE_BYTES = 1 << 26
_MAX_REQUEST_BYTES = 1 << 16
_MAX_KEY_BYTES = 255
_MESSAGE_SAMPLES = 1 << 14
_GATHERED_SAMPLES = 1 << 16
_QUEUED_MESSAGES = 256
_REQUEST = struct.Struct("=I")
_REQUEST_WAIT_S = 2.0


class GnuRadioSource:
    """Never ends, because GNU Radio marks no end. With tag headers, lost messages show as gaps."""

    def __init__(self, address: str, sample_rate_hz: float | None, default_rate_hz: float, warn: Warn) -> None:
        self._kind, place = _split(address, _SOURCES, "an input")
        asks = self._kind == zmq.DEALER
        request = [b"", _REQUEST.pack(_GATHERED_SAMPLES)] if asks else []
        self._inlet = Inlet(
            self._kind, place, address, warn, request, rcvhwm=_QUEUED_MESSAGES, maxmsgsize=_MAX_MESSAGE_BYTES
        )
        self._inlet.connect()
        self.info = StreamInfo(sample_rate_hz or default_rate_hz)
        self.tagged_rate_hz: float | None = None  # what the latest rx_rate tag states
        self._address, self._warn = address, warn
        self._follows_tags = sample_rate_hz is None
        self._rate_is_known = not self._follows_tags
        self._has_seen_junk = False
        self._index = self._restarts = 0
        self._next_offset: int | None = None
        self._waiting: Block | None = None

    @property
    def bad_messages(self) -> int:
        return self._inlet.bad_messages

    def read(self, timeout_s: float) -> Block | Idle:
        """GNU Radio's messages are small, so those that have arrived are joined."""
        deadline = time.monotonic() + timeout_s
        first, self._waiting = self._waiting, None
        while first is None:
            first = self._receive(deadline - time.monotonic())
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
        self._inlet.close()

    def _receive(self, timeout_s: float) -> Block | None:
        parts = self._inlet.receive(timeout_s)
        if parts is None:
            return None
        if wire.header_fields(parts[0]):
            self._warn(f"{self._address} carries our own stream, whose settings and end are lost so; leave gr-…+ out")
            parts = parts[1:]
        elif len(parts) > 1 and self._is_key(parts[0]):
            parts = parts[1:]
        try:
            message = parse_message(b"".join(parts))
        except ValueError as error:
            self._inlet.bad_messages += 1
            if not self._has_seen_junk:
                self._warn(f"skipped a message from {self._address}: {error}")
            self._has_seen_junk = True
            return None
        return self._place(message) if message.samples else None

    def _is_key(self, part: memoryview) -> bool:
        """Whether the first of a message's parts is a publisher's key. Any other holds samples or their tags."""
        if len(part) > _MAX_KEY_BYTES or is_tagged(part):
            return False
        with suppress(UnicodeDecodeError):
            if self._kind == zmq.SUB and str(part, "utf-8").isprintable():
                return True
        return len(part) % SAMPLE_BYTES != 0

    def _follow_rate(self, tagged_hz: float | None) -> None:
        """A resampler passes an rx_rate tag on unchanged, so the user is told what rests on one."""
        if tagged_hz and tagged_hz != self.tagged_rate_hz:
            self.tagged_rate_hz = tagged_hz
            tag = f"an rx_rate tag on {self._address} states {tagged_hz:.10g} S/s"
            if self._follows_tags:
                self.info = replace(self.info, sample_rate_hz=tagged_hz)
                self._warn(f"{tag}, which is taken; if the flowgraph resamples after that tag, give --sample-rate")
            elif tagged_hz != self.info.sample_rate_hz:
                self._warn(f"{tag}; using --sample-rate {self.info.sample_rate_hz:.10g}")
        elif not self._rate_is_known:
            self._warn(f"{self._address} states no rate; assuming {self.info.sample_rate_hz:.10g} S/s (--sample-rate)")
        self._rate_is_known = True

    def _place(self, message: Message) -> Block:
        samples = np.frombuffer(message.samples, "<c8")
        self._follow_rate(message.sample_rate_hz)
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

    def __init__(self, address: str, warn: Warn = lambda message: None) -> None:
        kind, place = _split(address, _SINKS, "an output")
        self._address, self._warn = address, warn
        self._send, options = {
            zmq.PUSH: (self._push, {"sndhwm": 1}),
            zmq.XPUB: (self._publish, {"sndhwm": _QUEUED_MESSAGES, "sndtimeo": 0, "xpub_nodrop": 1}),
            zmq.ROUTER: (self._reply, {"sndhwm": 1, "router_mandatory": 1}),
        }[kind]
        self._outlet = Outlet(kind, place, address, warn, (), maxmsgsize=_MAX_REQUEST_BYTES, **options)
        self._subscribed = False
        self._joins_at_request = 0

    def write(self, block: Block) -> None:
        samples = np.ascontiguousarray(block.samples, "<c8")
        while len(samples):
            samples = samples[self._send(samples[:_MESSAGE_SAMPLES]) :]

    def close(self) -> None:
        self._outlet.close()

    # Each of these gives the number of samples that it has sent.

    def _push(self, samples: np.ndarray) -> int:
        self._outlet.wait_for_room()
        return len(samples) if self._outlet.try_send(samples.data) else 0

    def _publish(self, samples: np.ndarray) -> int:
        while self._outlet.receive(wait=not self._subscribed):
            self._subscribed = True
        if self._subscribed and not self._outlet.try_send(samples.data):
            self._warn(f"a subscriber on {self._address} is too slow, and loses samples; gr-push+ would wait for it")
            self._outlet.socket.xpub_nodrop = 0
            return 0
        return len(samples) if self._subscribed else 0

    def _reply(self, samples: np.ndarray) -> int:
        *envelope, request = self._next_request()
        if len(request) == _REQUEST.size:  # srsRAN's single byte means any number
            samples = samples[: _REQUEST.unpack(request)[0]]
        try:
            self._outlet.send(*envelope, samples.data)
        except zmq.ZMQError as error:
            if error.errno != zmq.EHOSTUNREACH:
                raise
            return 0  # whoever asked has gone, so the samples are kept for the next
        return len(samples)

    def _next_request(self) -> list[bytes]:
        outlet, due = self._outlet, time.monotonic() + _REQUEST_WAIT_S
        while not (request := outlet.receive(wait=True)):
            if not outlet.readers or outlet.joins == self._joins_at_request:
                due = time.monotonic() + _REQUEST_WAIT_S
            elif time.monotonic() > due:
                self._joins_at_request = outlet.joins
                self._warn(
                    f"the reader on {self._address} asks for nothing; a REQ Source never repeats a request that an "
                    "earlier sender left open, so restart the flowgraph, or use gr-push+ and a PULL Source"
                )
        self._joins_at_request = outlet.joins
        return request


def open_source(
    address: str, sample_rate_hz: float | None, warn: Warn, default_rate_hz: float = 960e3
) -> GnuRadioSource:
    """With no `sample_rate_hz`, an `rx_rate` tag sets the rate."""
    return GnuRadioSource(address, sample_rate_hz, default_rate_hz, warn)


def open_sink(address: str, warn: Warn) -> GnuRadioSink:
    return GnuRadioSink(address, warn)


def _split(address: str, kinds: dict[str, zmq.SocketType], role: str) -> tuple[zmq.SocketType, str]:
    scheme, _, place = address.partition("+")
    if scheme.lower() not in kinds:
        raise UsageError(f"{address} is not {role}; begin it with {', '.join(f'{kind}+' for kind in kinds)}")
    return kinds[scheme.lower()], place
