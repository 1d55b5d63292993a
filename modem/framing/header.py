"""The header: 58 bits under the mother code, on 64 differential QPSK symbols, which Doppler does not upset."""

import math
import zlib
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..kernels import trellis
from ..kernels.list_search import search_list
from ..keystream import keystream
from ..settings import HEADER_BINS

FRAME_NUMBERS = 2**24

_MODULATIONS = ("bpsk", "qpsk", "8qam", "16qam", "64qam")
_RATES = ("1/2", "2/3", "3/4", "none", "1/3", "2/5", "3/5", "5/6", "3/7", "4/9", "7/15", "5/9", "4/5")
_CODES = ("conv", "ldpc")
_SCHEMES = ("zak", "ofdm")
_BITS, _CHECK_BITS = 58, 24
# Version 2 has four more bits of mode, and XORs them onto the top of the check: rate (2), code (1), scheme (1).
_COMMON_CHECK_BITS = 20
_LIST_SIZE = 32
_BLOCK_FRAMES = 256
_PLACES = np.arange(2 * HEADER_BINS) * 37 % (2 * HEADER_BINS)  # coded bit i goes to air bit 37 i mod 128
_SIGNS = 1 - 2 * np.unpackbits(np.frombuffer(keystream("header", 0, HEADER_BINS // 4), np.uint8)).astype(np.float32)
_SOURCES, _CODED_SIGNS = np.argsort(_PLACES), _SIGNS[_PLACES]


class Mode(NamedTuple):
    """The settings that a receiver takes from the air."""

    modulation: str
    code: str
    code_rate: str

    @classmethod
    def of(cls, source: Any) -> "Mode":
        """Those of a waveform, a header or a received frame."""
        return cls(source.modulation, source.code, source.code_rate)


class Header(NamedTuple):
    number: int
    modulation: str
    code_rate: str
    is_pattern: bool
    last: bool
    code: str = _CODES[0]
    scheme: str = _SCHEMES[0]

    def moved(self, frames: int) -> "Header":
        """The header that the same run would have that many frames later."""
        number, modulation, code_rate, is_pattern, _, code, scheme = self
        return Header((number + frames) % FRAME_NUMBERS, modulation, code_rate, is_pattern, False, code, scheme)


def header_symbols(headers: list[Header]) -> np.ndarray:
    """(frames, 64) symbols of unit energy, to follow a symbol of phase zero."""
    return header_turns(headers).cumprod(axis=1)


def symbols_from(header: Header) -> np.ndarray:
    """The `header_symbols` of this frame and of those that follow it, up to the next multiple of 256."""
    place = header.number % _BLOCK_FRAMES
    return _block_symbols(Header(header.number - place, *header[1:]))[place:]


@lru_cache(maxsize=4)
def _block_symbols(first: Header) -> np.ndarray:
    return (header_turns([first]).view(np.float32) * number_flips()).view(np.complex64).cumprod(axis=1)


@cache
def number_flips() -> np.ndarray:
    """(256, 128) of ±1: the signs between the coded bits of frame 256 n and 256 n + j. Code and CRC are linear."""
    headers = [Header(number, "bpsk", "1/2", False, False) for number in range(_BLOCK_FRAMES)]
    signs = np.sign(header_turns(headers).view(np.float32))
    return signs * signs[0]


def header_turns(headers: list[Header]) -> np.ndarray:
    """(frames, 64) steps from one symbol to the next."""
    words = np.array([_word(header) << 64 - _BITS for header in headers], ">u8")
    bits = np.unpackbits(words.view(np.uint8).reshape(-1, 8), axis=1, count=_BITS)
    levels = (trellis.encode(bits, trellis.HALF_RATE).take(_SOURCES, axis=1) - np.float32(0.5)) * (
        _SIGNS * np.float32(2**0.5)
    )
    return levels.view(np.complex64)


def read_header(turns: np.ndarray, thorough: bool = False) -> Header | None:
    """The header in 64 complex64 steps from one symbol to the next, or None if its check fails.

    A `thorough` reading tries the likeliest 32 codewords. Noise passes it about once in a million tries.
    """
    llrs = turns.view(np.float32).take(_PLACES) * _CODED_SIGNS
    if thorough:
        bits = search_list(trellis.forward(llrs, trellis.HALF_RATE)[1], *_parity_checks(), _LIST_SIZE, math.inf)
    else:
        bits = trellis.viterbi(llrs[None], trellis.HALF_RATE)
    word = int.from_bytes(np.packbits(bits).tobytes(), "big") >> 64 - _BITS
    fields = word >> _CHECK_BITS
    extension, syndrome = divmod(word ^ _sealed(fields), 2**_COMMON_CHECK_BITS)
    modulation, rate = fields >> 4 & 7, extension & 12 | fields >> 2 & 3
    if syndrome or fields >> 31 != _version(extension) or modulation >= len(_MODULATIONS) or rate >= len(_RATES):
        return None
    number, flags = fields >> 7 & FRAME_NUMBERS - 1, (bool(fields & 2), bool(fields & 1))
    code, scheme = _CODES[extension >> 1 & 1], _SCHEMES[extension & 1]
    return Header(number, _MODULATIONS[modulation], _RATES[rate], *flags, code, scheme)


@cache
def _parity_checks() -> tuple[np.ndarray, int]:
    """What each bit adds to the part of the CRC's syndrome that both versions have, and that of a valid header."""
    checks = np.zeros(_BITS, np.int64)
    for step in range(_BITS):
        word = 1 << _BITS - 1 - step
        checks[step] = word ^ _sealed(word >> _CHECK_BITS) ^ _sealed(0)
    return checks % 2**_COMMON_CHECK_BITS, _sealed(0) % 2**_COMMON_CHECK_BITS


def _word(header: Header) -> int:
    high_rate, low_rate = divmod(_RATES.index(header.code_rate), 4)
    extension = high_rate << 2 | _CODES.index(header.code) << 1 | _SCHEMES.index(header.scheme)
    mode = _MODULATIONS.index(header.modulation) << 2 | low_rate
    fields = _version(extension) << 31 | header.number << 7 | mode << 2 | header.is_pattern << 1 | header.last
    return _sealed(fields) ^ extension << _COMMON_CHECK_BITS


def _version(extension: int) -> int:
    """A frame that air format 1 can describe is sent in it."""
    return 2 if extension else 1


def _sealed(fields: int) -> int:
    return fields << _CHECK_BITS | zlib.crc32(fields.to_bytes(5, "big")) % 2**_CHECK_BITS
