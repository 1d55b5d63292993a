"""Bytes in, samples out."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .arguments import as_count, as_payload, as_waveform
from .coded_modulation import CodedModulation
from .codes.base import Code
from .framing.header import FRAME_NUMBERS, Header
from .framing.packets import TypedPacket
from .framing.preamble import preambles
from .schemes.base import Scheme
from .schemes.table import load_sender
from .settings import Waveform


class Transmitter:
    """Each frame adds `waveform.frame_samples` complex64 samples to one stream at `waveform.sample_rate_hz`.

    `codec` is "native", "sionna" or your own `Code`. `first_frame` is the number of the first frame, and the attribute
    `next_frame` that of the next. The attribute `payload_bytes` is what a frame carries under this code.
    """

    def __init__(self, waveform: Waveform, codec: str | Code = "native", first_frame: int = 0) -> None:
        self._waveform = as_waveform(waveform)
        self._scheme: Scheme = load_sender(waveform)
        self._coding = CodedModulation(waveform, codec)
        self.next_frame, self.payload_bytes = first_frame, self._coding.packets.capacity
        self._offset = self._serial = 0

    def send_pattern(self, count: int, last: bool = False) -> np.ndarray:
        """The samples of `count` frames of the test pattern. With `last`, the final one says that it ends the run."""
        numbers = self._numbers(as_count(count, "count"))
        return self._send(list(self._coding.packets.patterns(numbers)), True, last)

    def send(self, payloads: Iterable[Any], last: bool = False) -> np.ndarray:
        """The samples of one frame for each payload: bytes, or an array's memory, of at most `payload_bytes`.

        An empty payload is an idle frame. With `last`, the final frame ends the run; with no payloads, an idle one.
        """
        contents = [as_payload(payload) for payload in payloads] or [b""] * last
        packets, offset = [], self._offset
        for number, content in zip(self._numbers(len(contents)), contents, strict=True):
            packets.append(self._coding.packets.pack(number, offset, content))
            offset += len(content)
        self._offset = offset
        return self._send(packets, False, last)

    def send_typed(self, bodies: list[bytes], last: bool = False) -> np.ndarray:
        """The samples of one frame for each of the `bodies` of typed packets, which docs/air-format.md describes.

        With `last`, the final frame ends the run.
        """
        typed = [TypedPacket(*counted) for counted in enumerate(bodies, self._serial)]
        packets = list(map(self._coding.packets.pack_typed, self._numbers(len(typed)), typed))
        self._serial += len(typed)
        return self._send(packets, False, last)

    def flush(self) -> np.ndarray:
        """The samples that the filter still holds: the end of the last frame."""
        return self._scheme.flush()

    def _numbers(self, count: int) -> list[int]:
        return [int(self.next_frame + i) % FRAME_NUMBERS for i in range(count)]

    def _send(self, packets: list[np.ndarray], is_pattern: bool, last: bool) -> np.ndarray:
        if not packets:
            return np.zeros(0, np.complex64)
        waveform, count = self._waveform, len(packets)
        header = Header(0, waveform.modulation, waveform.code_rate, is_pattern, False, waveform.code, waveform.scheme)
        headers = [header.moved(number) for number in self._numbers(count)]
        headers[-1] = headers[-1]._replace(last=last)
        self.next_frame += count
        return self._scheme.send(self._coding.symbols(np.array(packets)), preambles(waveform, headers))
