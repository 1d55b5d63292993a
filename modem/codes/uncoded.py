"""No code at all."""

import numpy as np

from .base import Code


class Uncoded(Code):
    def info_bits(self, coded_bits: int) -> int:
        return coded_bits

    def encode(self, bits: np.ndarray) -> np.ndarray:
        return bits

    def decode(self, llrs: np.ndarray) -> np.ndarray:
        return (llrs > 0).view(np.uint8)
