"""What a channel code offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np


class ParityCheck(NamedTuple):
    """A frame's CRC as a linear check: its k bits are valid if the `columns` at their ones XOR to `syndrome`."""

    columns: np.ndarray  # (k,) int64
    syndrome: int


class Code(ABC):
    """A channel code for one frame. Pass an instance as `codec` to `Transmitter`, `Receiver` or `Trial`.

    The modem adds the CRC and scrambler before it, and the interleaver after it. Bits are uint8 zeros and ones. An LLR
    is log(P(1) / P(0)), as in Sionna. With several workers, methods are called from several threads at once.
    """

    @abstractmethod
    def info_bits(self, coded_bits: int) -> int:
        """k: how many bits go into a frame whose cells hold `coded_bits`."""

    @abstractmethod
    def encode(self, bits: np.ndarray) -> np.ndarray:
        """(frames, k) `bits` to (frames, n) coded bits. If n is under `coded_bits`, the first ones are repeated."""

    @abstractmethod
    def decode(self, llrs: np.ndarray) -> np.ndarray:
        """(frames, n) float32 `llrs` to the likeliest (frames, k) bits."""

    def decode_softly(self, llrs: np.ndarray, check: ParityCheck) -> tuple[np.ndarray, np.ndarray]:
        """Optional; with it, an estimator that can refine iterates on frames that fail their CRC.

        Takes one frame's (n,) `llrs`, and returns its (k,) bits and the (n,) a-posteriori LLRs of the coded bits.
        A list decoder can use `check` to pick among its candidates; any other may ignore it.
        """
        raise NotImplementedError

    def _decode_frames_softly(self, llrs: np.ndarray, checks: Sequence[ParityCheck]) -> tuple[Any, Any]:
        """The bits of each of several frames, and the LLRs of each. Their checks differ only in the syndrome."""
        # Each result is copied at once, since a code may reuse its arrays for the next frame.
        copies = [tuple(map(np.array, result)) for result in map(self.decode_softly, llrs, checks)]
        bits, posteriors = zip(*copies, strict=True)
        return bits, posteriors

    @property
    def has_soft_output(self) -> bool:
        """Whether the class defines `decode_softly`."""
        return type(self).decode_softly is not Code.decode_softly
