"""How a frame's bits are shared among LDPC blocks."""

import math
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

_LEAST_INFO_BITS, _MOST_INFO_BITS = 12, 8448  # of one block


class BlockSizes(NamedTuple):
    blocks: int
    info_bits: int  # k, of each block
    coded_bits: int  # n = ⌈k / rate⌉


@lru_cache(maxsize=64)
def sizes_for_info(rate: str, info_bits: int) -> BlockSizes:
    """The fewest equal blocks that hold `info_bits`."""
    count = max(1, math.ceil(info_bits / _MOST_INFO_BITS))
    return BlockSizes(count, info_bits // count, math.ceil(info_bits // count / Fraction(rate)))


@lru_cache(maxsize=64)
def sizes_for_coded(rate: str, coded_bits: int) -> BlockSizes:
    """The fewest equal blocks that fill `coded_bits`, or leave a few over."""
    count = max(1, math.ceil(coded_bits / math.ceil(_MOST_INFO_BITS / Fraction(rate))))
    return sizes_for_info(rate, count * int(coded_bits // count * Fraction(rate)))


def info_bits(rate: str, coded_bits: int) -> int:
    """How many bits fit into `coded_bits`, or 0 if they are too few for the code."""
    sizes = sizes_for_coded(rate, coded_bits)
    return sizes.blocks * sizes.info_bits if sizes.info_bits >= _LEAST_INFO_BITS else 0
