"""Everything between a frame's bytes and its symbols."""

import numpy as np

from .codes.base import Code, ParityCheck
from .codes.frame_code import FrameCode
from .codes.table import load_code
from .constellations import Constellation
from .framing.packets import Packets
from .settings import Waveform


class CodedModulation:
    """The packets, code and constellation of a waveform's modulation and code rate."""

    def __init__(self, waveform: Waveform, codec: str | Code) -> None:
        self.code = FrameCode(load_code(waveform.code_rate, codec, waveform.code), waveform.coded_bits)
        self.packets = Packets(self.code.info_bits)
        self.constellation = Constellation(waveform.modulation)

    def symbols(self, bits: np.ndarray) -> np.ndarray:
        """(frames, k) bits to (frames, data cells) symbols of unit energy."""
        return self.constellation.map(self.code.encode(bits))

    def parity_check(self, number: int) -> ParityCheck:
        return ParityCheck(self.packets.checks, self.packets.target(number))
