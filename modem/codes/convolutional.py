"""The terminated convolutional code, punctured: (133, 171) from rate 1/2 up, and (133, 171, 165) below."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..kernels import list_search, trellis
from . import rates
from .base import Code, ParityCheck

# A list of 32 gets nearly all that one of 128 does. Paths e¹⁶ times less likely than the best are not worth a try.
_LIST_SIZE, _LIST_REACH = 32, 16.0


class Convolutional(Code):
    def __init__(self, rate: str) -> None:
        steps = rates.PUNCTURING[rate].split()
        self._rate, self._pattern = rate, tuple(map(int, "".join(steps)))
        self.outputs = trellis.THIRD_RATE[: len(steps[0])]

    def info_bits(self, coded_bits: int) -> int:
        return rates.convolutional_info_bits(self._rate, coded_bits)

    def encode(self, bits: np.ndarray) -> np.ndarray:
        return self._puncture(self.encode_mother(bits))

    def decode(self, llrs: np.ndarray) -> np.ndarray:
        return self.decode_mother(self._fill_punctured(llrs))

    def decode_softly(self, llrs: np.ndarray, check: ParityCheck) -> tuple[np.ndarray, np.ndarray]:
        """The bits are the likeliest of a list that passes the check, and the LLRs are max-log BCJR's."""
        bits, posteriors = self._decode_frames_softly(llrs[None], [check])
        return bits[0], posteriors[0]

    def _decode_frames_softly(self, llrs: np.ndarray, checks: Sequence[ParityCheck]) -> tuple[np.ndarray, np.ndarray]:
        mother, crc = self._fill_punctured(llrs), (checks[0].columns, np.array([check.syndrome for check in checks]))
        bits, posteriors = list_search.decode_softly(mother, self.outputs, *crc, _LIST_SIZE, _LIST_REACH)
        return bits, self._puncture(posteriors)

    def encode_mother(self, bits: np.ndarray) -> np.ndarray:
        """(frames, k) bits to (frames, outputs · (k + 6))."""
        return trellis.encode(bits, self.outputs)

    def decode_mother(self, llrs: np.ndarray) -> np.ndarray:
        """(frames, outputs · (k + 6)) LLRs to (frames, k) bits."""
        return trellis.viterbi(llrs, self.outputs)

    def _puncture(self, mother: np.ndarray) -> np.ndarray:
        return mother if all(self._pattern) else mother.take(_kept(self._pattern, mother.shape[-1]), axis=-1)

    def _fill_punctured(self, llrs: np.ndarray) -> np.ndarray:
        if all(self._pattern):
            return llrs
        size = _mother_bits(self._pattern, len(self.outputs), llrs.shape[-1])
        mother = np.zeros((*llrs.shape[:-1], size), np.float32)
        mother[..., _kept(self._pattern, size)] = llrs
        return mother


@lru_cache(maxsize=32)
def _kept(pattern: tuple[int, ...], mother_bits: int) -> np.ndarray:
    return np.flatnonzero(np.resize(pattern, mother_bits))


@lru_cache(maxsize=32)
def _mother_bits(pattern: tuple[int, ...], outputs: int, kept_bits: int) -> int:
    """Of the steps that keep that many. Every step keeps a bit."""
    return outputs * (int(_kept(pattern, outputs * kept_bits)[kept_bits - 1]) // outputs + 1)
