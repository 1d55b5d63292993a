"""Samples from a radio. A thread reads them from the moment it is opened, so the radio never waits for the daemon."""

import threading
import time
from collections import deque
from datetime import UTC, datetime

import numpy as np

from tools.endpoints.base import IDLE, Block, Fields, Idle, Metadata, StreamInfo, Warn

from .device import RELEASE_S, STALL_S
from .gain import GainAdvisor
from .library import CORRUPTION, OVERFLOW, TIMEOUT, DriverError
from .timeline import Timeline
from .tuning import TunedRadio

_BUFFER_SAMPLES = 1 << 25  # 256 MiB, as for a pipe
_TRANSFER_S = 0.01  # asked for at once, unless the driver's own pieces are longer
_BLOCK_SAMPLES = 1 << 17
_RETRY_S = 0.001  # for a driver that gives up before its time-out


class RadioSource:
    """It never ends. When the radio is lost, `read` gives what is buffered, and then raises JobError."""

    def __init__(self, radio: TunedRadio, warn: Warn) -> None:
        self._radio, self._device, self._warn = radio, radio.device, warn
        self._rate_hz = radio.tuning.sample_rate_hz
        self._capture: Fields = {"core:frequency": radio.centre_hz} if radio.centre_hz else {}
        self.info = StreamInfo(self._rate_hz, metadata=Metadata(_description(radio), [(0, self._capture)]))
        self._timeline, self._advisor = Timeline(self._rate_hz), GainAdvisor(radio, warn)
        self._news = threading.Condition()  # guards the next four
        self._blocks: deque[Block] = deque()
        self._buffered = self._buffer_overflows = 0
        self._failure: Exception | None = None
        self._began_at = 0.0  # the time of index 0, by the computer's clock
        self._silent_s = 0.0
        self._is_closing = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def figures(self) -> Fields:
        return {"overflows": self._timeline.overflows + self._buffer_overflows}

    def read(self, timeout_s: float) -> Block | Idle:
        with self._news:
            self._news.wait_for(lambda: self._blocks or self._failure, timeout_s)
            pieces, failure = self._take_unbroken(), self._failure
        if not pieces:
            self._silent_s += timeout_s  # not the clock's time, which also passes while we are suspended
            if failure or self._silent_s >= STALL_S:
                raise self._device.lost(failure or f"no samples for {STALL_S:g} s")
            return IDLE
        self._silent_s = 0.0
        block = Block(np.concatenate([piece.samples for piece in pieces]), pieces[0].index, self.info)
        if "core:datetime" not in self._capture:  # a recording starts with this block
            start = datetime.fromtimestamp(self._began_at + block.index / self._rate_hz, UTC)
            self._capture["core:datetime"] = f"{start:%Y-%m-%dT%H:%M:%S.%f}Z"
        self._advisor.see(block.samples)
        self._warn_of_overflows()
        return block

    def close(self) -> None:
        self._is_closing = True
        self._thread.join(RELEASE_S)

    def _take_unbroken(self) -> list[Block]:
        pieces = [self._blocks.popleft()] if self._blocks else []
        while self._blocks and pieces[-1].end == self._blocks[0].index < pieces[0].index + _BLOCK_SAMPLES:
            pieces.append(self._blocks.popleft())
        self._buffered -= sum(len(piece.samples) for piece in pieces)
        return pieces

    def _warn_of_overflows(self) -> None:
        if self._timeline.overflows:
            self._warn("the radio overflowed, and samples are lost; if it goes on, lower --sample-rate or free the CPU")
        if self._buffer_overflows:
            self._warn(
                f"the radio ran {_BUFFER_SAMPLES / self._rate_hz:.3g} s ahead of us, so older samples were dropped; "
                "lower --sample-rate, or record first and decode later"
            )

    # The rest runs in the thread, which prints nothing, since that could block.

    def _run(self) -> None:
        try:
            self._device.activate()
            space = np.empty(max(self._radio.transfer_samples, round(_TRANSFER_S * self._rate_hz)), np.complex64)
            while not self._is_closing:
                self._transfer(space)
        except (DriverError, MemoryError) as error:
            with self._news:
                self._failure = error
                self._news.notify()
        finally:
            self._device.close()

    def _transfer(self, space: np.ndarray) -> None:
        count, time_ns, is_cut_off = self._device.read(space)
        if count > 0:
            self._began_at = self._began_at or time.time() - count / self._rate_hz
            self._keep(Block(space[:count].copy(), self._timeline.place(count, time_ns), self.info))
        elif count in (0, TIMEOUT):
            time.sleep(_RETRY_S)
        elif count not in (OVERFLOW, CORRUPTION):
            raise self._device.error_for(count)
        if is_cut_off or count in (OVERFLOW, CORRUPTION):
            self._timeline.note_overflow()

    def _keep(self, block: Block) -> None:
        """A full buffer loses its older half: one long gap spoils fewer frames than many short ones."""
        with self._news:
            self._blocks.append(block)
            self._buffered += len(block.samples)
            if self._buffered > _BUFFER_SAMPLES:
                self._buffer_overflows += 1
                while self._buffered > _BUFFER_SAMPLES // 2:
                    self._buffered -= len(self._blocks.popleft().samples)
            self._news.notify()


def _description(radio: TunedRadio) -> Fields:
    """In SigMF's global keys."""
    fields = {"core:hw": f"{radio.hardware} (SoapySDR driver {radio.device.driver}), gain {radio.gain_db:g} dB"}
    if offset_hz := radio.tuning.freq_offset_hz:
        fields["core:description"] = f"The signal lies off centre; give rx --freq-offset {offset_hz:.10g}"
    return fields
