"""From a stream's blocks to frames: the front end and the receiver, across gaps, runs and changes of settings."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from modem.settings import Waveform
from tools.endpoints.base import Block
from tools.frontend import Frontend

if TYPE_CHECKING:
    from modem import ReceivedFrame, Receiver

_HELD_BINS = 1 << 14  # more than the front end and the receiver's filters hold back together
_LONGEST_REHEARSAL_SAMPLES = 1 << 18


class Found(NamedTuple):
    frame: "ReceivedFrame"
    start: int  # an index of the input
    length: float  # in input samples
    waveform: Waveform


class Tuned:
    """A receiver behind a front end for one sample rate. It sees the samples and their indices, never the marks."""

    def __init__(self, receiver: "Receiver", waveform: Waveform, rate_hz: float, freq_offset_hz: float) -> None:
        self.receiver, self.waveform, self.rate_hz = receiver, waveform, rate_hz
        self.freq_offset_hz = freq_offset_hz
        self.key = waveform, rate_hz, freq_offset_hz
        self.frontend = Frontend(rate_hz, waveform.sample_rate_hz, freq_offset_hz, waveform.bandwidth_hz)
        self._stretch = rate_hz / waveform.sample_rate_hz
        self.held_samples = round(_HELD_BINS * rate_hz / waveform.bandwidth_hz)
        self._fed = 0
        self._origin = (0, 0)  # the input index and the receiver's count at the start of this unbroken stretch
        self._end: int | None = None
        _rehearse(Frontend(rate_hz, waveform.sample_rate_hz, freq_offset_hz, waveform.bandwidth_hz), self.held_samples)

    def process(self, block: Block) -> list[Found]:
        found = []
        if block.index != self._end:
            found = self.flush()
            self._origin = block.index, self._fed
        self._end = block.end
        return found + self._place(self._feed(self.frontend.process(block.samples)))

    def collect(self) -> list[Found]:
        """The frames that are still with the workers."""
        return self._place(self.receiver.process(np.zeros(0, np.complex64)))

    def drain(self) -> list[Found]:
        """Every whole frame that any stage holds. The lock stays."""
        if self._end is None:
            return []
        return self._place(self._feed(self.frontend.drain()) + self.receiver.drain())

    def flush(self) -> list[Found]:
        if self._end is None:
            return []
        self._end = None
        return self._place(self._feed(self.frontend.flush()) + self.receiver.flush())

    def _feed(self, samples: np.ndarray) -> list["ReceivedFrame"]:
        self._fed += len(samples)
        frames = self.receiver.process(samples, wait=False)
        # Without a lock, no more frames may come to fill a worker's job.
        return frames if self.receiver.locked else frames + self.receiver.process(samples[:0])

    def _place(self, frames: list["ReceivedFrame"]) -> list[Found]:
        (index, fed), stretch = self._origin, self._stretch
        length = stretch * self.waveform.frame_samples
        starts = (index + max(0, round(stretch * (frame.start_sample - fed))) for frame in frames)
        return [Found(frame, start, length, self.waveform) for frame, start in zip(frames, starts, strict=True)]


def _rehearse(frontend: Frontend, held_samples: int) -> None:
    """Load the front end's kernels before samples queue up: noise and a tone take it through every stage."""
    count = min(held_samples, _LONGEST_REHEARSAL_SAMPLES)
    noise = np.random.default_rng(0).standard_normal(2 * count, np.float32).view(np.complex64)
    frontend.process(noise + np.exp(0.1j * np.arange(count)).astype(np.complex64))
    frontend.drain()
    frontend.flush()
