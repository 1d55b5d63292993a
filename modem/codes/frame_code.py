"""A code fitted to a frame: interleaved, and repeated as far as it takes to fill the cells."""

from collections.abc import Sequence

import numpy as np

from ..kernels.gathering import gather
from ..keystream import keystream
from ..plugins import RunningPart
from .base import Code, ParityCheck


class FrameCode:
    """Air bit i is coded bit `sources[i]`. Whatever the code returns is checked, since it may be a user's."""

    def __init__(self, code: Code, air_bits: int) -> None:
        self._code, self._running = code, RunningPart(code)
        self.has_soft_output = code.has_soft_output
        with self._running:
            self.info_bits = code.info_bits(air_bits)
        if not isinstance(self.info_bits, int | np.integer) or not 1 <= self.info_bits <= air_bits:
            raise ValueError(
                f"{self._name}.info_bits must be a whole number from 1 to {air_bits}, not {self.info_bits!r}"
            )
        with self._running:  # this also compiles the encoder before the first frame is due
            self._coded_bits = np.size(code.encode(np.zeros((1, self.info_bits), np.uint8)))
        if not 1 <= self._coded_bits <= air_bits:
            raise ValueError(
                f"{self._name}.encode gives {self._coded_bits} bits and a frame holds {air_bits}; lower its info_bits"
            )
        order = np.argsort(np.frombuffer(keystream("interleaver", air_bits, 8 * air_bits), ">u8"), kind="stable")
        self._sources = (order % self._coded_bits).astype(np.uint32)
        self._places = np.argsort(order)[: self._coded_bits].astype(np.uint32)

    def encode(self, bits: np.ndarray) -> np.ndarray:
        """(frames, k) bits to (frames, air bits)."""
        with self._running:
            coded = self._code.encode(bits)
        return gather(self._checked(coded, (len(bits), self._coded_bits), np.uint8, "encode"), self._sources)

    def decode(self, llrs: np.ndarray) -> np.ndarray:
        """(frames, air bits) LLRs to (frames, k) bits."""
        with self._running:
            bits = self._code.decode(gather(llrs, self._places))
        return self._checked(bits, (len(llrs), self.info_bits), np.uint8, "decode")

    def decode_softly(self, llrs: np.ndarray, checks: Sequence[ParityCheck]) -> tuple[np.ndarray, np.ndarray]:
        """For (frames, air bits) LLRs: the (frames, k) bits, and the a-posteriori LLRs in the same shape."""
        with self._running:
            bits, posteriors = self._code._decode_frames_softly(gather(llrs, self._places), checks)
        bits = self._stacked(bits, self.info_bits, np.uint8)
        return bits, gather(self._stacked(posteriors, self._coded_bits, np.float32), self._sources)

    def _stacked(self, frames: Sequence[np.ndarray], size: int, kind: type) -> np.ndarray:
        for frame in frames:
            self._checked(frame, (size,), kind, "decode_softly")
        return np.asarray(frames, kind)

    @property
    def _name(self) -> str:
        return type(self._code).__name__

    def _checked(self, values: np.ndarray, shape: tuple[int, ...], kind: type, method: str) -> np.ndarray:
        array: np.ndarray = np.asarray(values, kind)
        if array.shape != shape:
            raise ValueError(f"{self._name}.{method} must return an array of shape {shape}, not {array.shape}")
        return array
