"""The two implementations of the mother code."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..kernels import trellis


class Codec(NamedTuple):
    encode: Callable[[np.ndarray], np.ndarray]  # (frames, k) bits to (frames, 2(k + 6))
    decode: Callable[[np.ndarray], np.ndarray]  # LLRs, positive for a 1, to bits


def load_codec(name: str) -> Codec:
    if name == "native":
        return Codec(trellis.encode, trellis.viterbi_frames)
    if name == "sionna":
        from . import sionna_codec

        return Codec(sionna_codec.encode, sionna_codec.decode)
    raise ValueError(f"there is no codec {name!r}; choose sionna or native")
