"""Bytes in, samples out."""

from collections.abc import Sequence

import numpy as np

from .codes.codecs import load_codec
from .codes.frame_code import FrameCode
from .constellations import Constellation
from .filters import ShapingFilter
from .framing.header import FRAME_NUMBERS, Header
from .framing.packets import Packets
from .framing.preamble import preambles
from .schemes.zak.layout import Layout
from .schemes.zak.modulator import slots
from .settings import Waveform


class Transmitter:
    """Each frame adds `waveform.frame_samples` complex64 samples to one continuous stream."""

    def __init__(self, waveform: Waveform, codec: str = "native", first_frame: int = 0) -> None:
        self._waveform = waveform
        self._layout = Layout(waveform)
        self._packets = Packets(waveform)
        self._code = FrameCode(waveform, load_codec(codec))
        self._constellation = Constellation(waveform.modulation)
        self._shaper = ShapingFilter(waveform.delay_pulse)
        self.next_frame = first_frame
        self._offset = 0
        self._code.encode(self._packets.pattern(0)[None])  # compiles the encoder before the first frame is due

    def send_pattern(self, count: int, last: bool = False) -> np.ndarray:
        """`count` frames of the test pattern. With `last`, the final one says that it ends the run."""
        return self._send([self._packets.pattern(number) for number in self._numbers(count)], True, last)

    def send(self, payloads: Sequence[bytes], last: bool = False) -> np.ndarray:
        """One frame for each payload of at most `waveform.payload_bytes`. An empty one is an idle frame."""
        packets, offset = [], self._offset
        for number, payload in zip(self._numbers(len(payloads)), payloads, strict=True):
            packets.append(self._packets.pack(number, offset, bytes(payload)))
            offset += len(payload)
        self._offset = offset
        return self._send(packets, False, last)

    def flush(self) -> np.ndarray:
        """The rest of the last frame, which the filter still holds."""
        return self._shaper.flush()

    def _numbers(self, count: int) -> list[int]:
        return [(self.next_frame + i) % FRAME_NUMBERS for i in range(count)]

    def _send(self, packets: list[np.ndarray], is_pattern: bool, last: bool) -> np.ndarray:
        if not packets:
            return np.zeros(0, np.complex64)
        waveform, layout, count = self._waveform, self._layout, len(packets)
        headers = [Header(n, waveform.modulation, waveform.code_rate, is_pattern, False) for n in self._numbers(count)]
        headers[-1] = headers[-1]._replace(last=last)
        self.next_frame += count
        symbols = self._constellation.map(self._code.encode(np.array(packets)))
        bins = slots(layout, layout.period_of(symbols.reshape(count, -1, layout.n)))
        preamble = preambles(waveform, headers)
        bins[:, waveform.gap_bins :][:, : preamble.shape[1]] = preamble
        bins *= layout.transmit_gain
        return self._shaper.process(bins.ravel())
