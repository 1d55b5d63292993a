"""Our stream over PUSH and PULL. Queues are short and a full one makes the sender wait, so nothing is dropped."""

import time
from dataclasses import replace

import numpy as np
import zmq

from . import wire
from .base import IDLE, Block, Idle, Warn
from .inlet import Inlet
from .outlet import Outlet

_QUEUED_MESSAGES = 4
_KERNEL_BUFFER_BYTES = 1 << 18
_MESSAGE_SAMPLES = 1 << 18


class StreamSource:
    """Connects at the first read, so that nothing queues up while its daemon loads."""

    def __init__(self, address: str, warn: Warn) -> None:
        self._inlet = Inlet(
            zmq.PULL,
            address,
            address,
            warn,
            rcvhwm=_QUEUED_MESSAGES,
            rcvbuf=_KERNEL_BUFFER_BYTES,
            maxmsgsize=wire.MAX_MESSAGE_BYTES,
        )
        self._ended = False
        self._held: Block | None = None

    @property
    def bad_messages(self) -> int:
        return self._inlet.bad_messages

    def read(self, timeout_s: float) -> Block | Idle | None:
        """The next message, joined with those already queued that continue it."""
        deadline = time.monotonic() + timeout_s
        blocks, self._held = [self._held] if self._held else [], None
        while not self._ended and not (blocks and blocks[-1].end - blocks[0].index >= _MESSAGE_SAMPLES):
            parts = self._inlet.receive(0 if blocks else deadline - time.monotonic())
            if parts and (block := self._unpack(parts)):
                if blocks and (block.index, block.info) != (blocks[-1].end, blocks[-1].info):
                    self._held = block
                    break
                blocks.append(block)
            elif blocks and not parts:
                break
            elif not (blocks or self._ended) and time.monotonic() >= deadline:
                return IDLE
        if len(blocks) < 2:
            return blocks[0] if blocks else None
        marks = tuple(mark for block in blocks for mark in block.marks)
        return replace(blocks[0], samples=np.concatenate([block.samples for block in blocks]), marks=marks)

    def close(self) -> None:
        self._inlet.close()

    def _unpack(self, parts: list[memoryview]) -> Block | None:
        try:
            block, self._ended = wire.unpack(parts)
        except wire.JunkError as junk:
            self._inlet.refuse(str(junk))
            return None
        return block


class StreamSink:
    def __init__(self, address: str, warn: Warn) -> None:
        self._address, self._warn = address, warn
        self._outlet = Outlet(
            zmq.PUSH, address, address, warn, wire.END, sndhwm=_QUEUED_MESSAGES, sndbuf=_KERNEL_BUFFER_BYTES
        )
        self._was_shared = False

    def wait_for_reader(self) -> None:
        self._outlet.wait_for_reader()

    def write(self, block: Block) -> None:
        for start in range(0, len(block.samples), _MESSAGE_SAMPLES):
            index = block.index + start
            marks = tuple(mark for mark in block.marks if index <= mark < index + _MESSAGE_SAMPLES)
            header, samples = wire.pack(
                Block(block.samples[start : start + _MESSAGE_SAMPLES], index, block.info, marks)
            )
            self._outlet.send(header, samples.data)
        is_shared = self._outlet.readers > 1
        if is_shared and self._was_shared:
            self._warn(
                f"several readers share {self._address}, so each gets only part of the samples; stop all but one"
            )
        self._was_shared = is_shared

    def close(self) -> None:
        """Send the end of the stream, and wait until the reader has it."""
        self._outlet.close()
