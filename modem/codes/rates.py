"""The codes and rates on the air, and how many bits each fits into a frame."""

from collections.abc import Callable
from typing import NamedTuple

from .ldpc import sizes

CODE_MEMORY = 6
UNCODED = "none"

# Which of the convolutional mother code's bits each rate keeps, in a repeating pattern
PUNCTURING = {"1/2": (1, 1), "2/3": (1, 1, 1, 0), "3/4": (1, 1, 1, 0, 0, 1)}


def convolutional_info_bits(rate: str, coded_bits: int) -> int:
    """How many bits fit into `coded_bits`, besides the zeros that end the trellis."""
    pattern = PUNCTURING[rate]
    return coded_bits * (len(pattern) // 2) // sum(pattern) - CODE_MEMORY


class CodeFamily(NamedTuple):
    rates: tuple[str, ...]
    info_bits: Callable[[str, int], int]  # of a rate and the coded bits
    codecs: dict[str, str]  # the class that each codec runs it with, as MODULE:CLASS in this package


CODES = {
    "conv": CodeFamily(
        tuple(PUNCTURING),
        convolutional_info_bits,
        {"sionna": "sionna_codec:SionnaConvolutional", "native": "convolutional:Convolutional"},
    ),
    "ldpc": CodeFamily(
        ("1/3", "2/5", "1/2", "3/5", "2/3", "3/4", "5/6"),
        sizes.info_bits,
        {"sionna": "sionna_codec:SionnaLdpc", "native": "ldpc.native:Ldpc"},
    ),
}
RATES = (*dict.fromkeys(rate for family in CODES.values() for rate in family.rates), UNCODED)


def has_rate(code: str, rate: str) -> bool:
    return rate == UNCODED or rate in CODES[code].rates


def info_bits(code: str, rate: str, coded_bits: int) -> int:
    return coded_bits if rate == UNCODED else CODES[code].info_bits(rate, coded_bits)
