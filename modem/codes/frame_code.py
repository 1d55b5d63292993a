"""One frame's channel code: the mother code, punctured and interleaved."""

import numpy as np

from ..kernels import trellis
from ..keystream import keystream
from ..settings import CODE_MEMORY, Waveform
from .codecs import Codec

_KEPT = {"1/2": [1, 1], "2/3": [1, 1, 1, 0], "3/4": [1, 1, 1, 0, 0, 1], "none": [1]}
_LIST_SIZE = 32
_LIST_REACH = 16.0


class FrameCode:
    """Air bit i is mother bit `sources[i]`. Where the rate leaves a cell's bit over, it repeats a first one."""

    def __init__(self, waveform: Waveform, codec: Codec) -> None:
        self.coded = waveform.code_rate != "none"
        self._codec = codec
        count = waveform.coded_bits
        self._mother_bits = 2 * (waveform.info_bits + CODE_MEMORY) if self.coded else count
        kept = np.flatnonzero(np.resize(_KEPT[waveform.code_rate], self._mother_bits))
        order = np.argsort(np.frombuffer(keystream("interleaver", count, 8 * count), ">u8"), kind="stable")
        self._sources = np.resize(kept, count)[order]
        self._places = np.zeros(self._mother_bits, np.intp)
        self._places[kept] = np.argsort(order)[: kept.size]
        self._punctured = np.setdiff1d(np.arange(self._mother_bits), kept)

    def encode(self, bits: np.ndarray) -> np.ndarray:
        return (self._codec.encode(bits) if self.coded else bits).take(self._sources, axis=-1)

    def decode(self, llrs: np.ndarray) -> np.ndarray:
        mother = self._mother(llrs)
        return self._codec.decode(mother) if self.coded else (mother > 0).view(np.uint8)

    def decode_softly(self, llrs: np.ndarray, checks: np.ndarray, target: int) -> tuple[np.ndarray, np.ndarray]:
        """One frame's bits, by list decoding under a linear check, and the a-posteriori LLRs of its air bits."""
        mother = self._mother(llrs)
        metrics, margins = trellis.forward(mother)
        bits = trellis.search_list(margins, checks, target, _LIST_SIZE, _LIST_REACH)
        return bits, trellis.posteriors(mother, metrics).take(self._sources)

    def _mother(self, llrs: np.ndarray) -> np.ndarray:
        mother = llrs.take(self._places, axis=-1)
        mother[..., self._punctured] = 0
        return mother
