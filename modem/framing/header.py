"""The header: 58 bits under the mother code, on 64 differential QPSK symbols, which Doppler does not upset."""

import math
import zlib
from functools import cache
from typing import NamedTuple

import numpy as np

from ..kernels import trellis
from ..kernels.list_search import search_list
from ..keystream import keystream
from ..settings import HEADER_BINS

FRAME_NUMBERS = 2**24
AIR_VERSION = 1

_MODULATIONS = ("bpsk", "qpsk", "8qam", "16qam", "64qam")
_RATES = ("1/2", "2/3", "3/4", "none")
_BITS, _CHECK_BITS = 58, 24
_LIST_SIZE = 32
_PLACES = np.arange(2 * HEADER_BINS) * 37 % (2 * HEADER_BINS)  # coded bit i goes to air bit 37 i mod 128
_SIGNS = 1 - 2 * np.unpackbits(np.frombuffer(keystream("header", 0, HEADER_BINS // 4), np.uint8)).astype(np.float32)
_SOURCES = np.argsort(_PLACES)


class Header(NamedTuple):
    number: int
    modulation: str
    code_rate: str
    is_pattern: bool
    last: bool

    def moved(self, frames: int) -> "Header":
        """The header that the same run would have that many frames later."""
        return self._replace(number=(self.number + frames) % FRAME_NUMBERS, last=False)


def header_symbols(headers: list[Header]) -> np.ndarray:
    """(frames, 64) symbols of unit energy, to follow a symbol of phase zero."""
    return header_turns(headers).cumprod(axis=1)


def header_turns(headers: list[Header]) -> np.ndarray:
    """(frames, 64) steps from one symbol to the next."""
    words = np.array([_word(header) << 64 - _BITS for header in headers], ">u8")
    bits = np.unpackbits(words.view(np.uint8).reshape(-1, 8), axis=1, count=_BITS)
    levels = (trellis.encode(bits).take(_SOURCES, axis=1) - np.float32(0.5)) * (_SIGNS * np.float32(2**0.5))
    return levels.view(np.complex64)


def read_header(turns: np.ndarray, thorough: bool = False) -> Header | None:
    """The header in 64 complex64 steps from one symbol to the next, or None if its check fails.

    A `thorough` reading tries the likeliest 32 codewords. Noise passes it about once in five million tries.
    """
    llrs = (turns.view(np.float32) * _SIGNS).take(_PLACES)
    if thorough:
        bits = search_list(trellis.forward(llrs)[1], *_parity_checks(), _LIST_SIZE, math.inf)
    else:
        bits = trellis.viterbi(llrs[None])
    word = int.from_bytes(np.packbits(bits).tobytes(), "big") >> 64 - _BITS
    fields = word >> _CHECK_BITS
    modulation = fields >> 4 & 7
    if word != _sealed(fields) or fields >> 31 != AIR_VERSION or modulation >= len(_MODULATIONS):
        return None
    number = fields >> 7 & FRAME_NUMBERS - 1
    return Header(number, _MODULATIONS[modulation], _RATES[fields >> 2 & 3], bool(fields & 2), bool(fields & 1))


@cache
def _parity_checks() -> tuple[np.ndarray, int]:
    """What each bit adds to the CRC's syndrome, and the syndrome of a valid header."""
    checks = np.zeros(_BITS, np.int64)
    for step in range(_BITS):
        word = 1 << _BITS - 1 - step
        checks[step] = word ^ _sealed(word >> _CHECK_BITS) ^ _sealed(0)
    return checks, _sealed(0)


def _word(header: Header) -> int:
    mode = _MODULATIONS.index(header.modulation) << 2 | _RATES.index(header.code_rate)
    return _sealed(AIR_VERSION << 31 | header.number << 7 | mode << 2 | header.is_pattern << 1 | header.last)


def _sealed(fields: int) -> int:
    return fields << _CHECK_BITS | zlib.crc32(fields.to_bytes(5, "big")) % 2**_CHECK_BITS
