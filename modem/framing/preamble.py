"""The preamble: an up chirp, a down chirp and the header."""

import math
from functools import lru_cache

import numpy as np

from ..settings import Waveform
from .header import Header, header_symbols


@lru_cache(maxsize=16)
def sync_word(chirp_bins: int) -> np.ndarray:
    up = np.exp(1j * np.pi * (np.arange(chirp_bins) - (chirp_bins - 1) / 2) ** 2 / chirp_bins)
    return np.concatenate([up, up.conj()]).astype(np.complex64)


def preambles(waveform: Waveform, headers: list[Header]) -> np.ndarray:
    sync = np.tile(sync_word(waveform.chirp_bins), (len(headers), 1))
    amplitude = np.float32(math.sqrt(waveform.preamble_power))
    return np.concatenate([sync, header_symbols(headers) * sync[:, -1:]], axis=1) * amplitude


def reach_bins(waveform: Waveform) -> int:
    """How far before and after the first arrival a receiver follows the preamble's response."""
    return waveform.max_delay_bins + 6
