"""The codes and rates on the air, and how many bits each fits into a frame."""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

from .ldpc import sizes

CODE_MEMORY = 6
UNCODED = "none"

# Which of the convolutional code's outputs each rate keeps, step after step, in a repeating pattern
PUNCTURING = {
    "1/3": "111",
    "2/5": "111 110",
    "3/7": "111 110 110",
    "4/9": "111 110 110 110",
    "1/2": "11",
    "2/3": "11 10",
    "3/4": "11 10 01",
}


def convolutional_info_bits(rate: str, coded_bits: int) -> int:
    """How many bits fit into `coded_bits`, besides the zeros that end the trellis."""
    pattern = PUNCTURING[rate]
    return coded_bits * len(pattern.split()) // pattern.count("1") - CODE_MEMORY


class CodeFamily(NamedTuple):
    rates: tuple[str, ...]
    info_bits: Callable[[str, int], int]  # of a rate and the coded bits
    codecs: dict[str, str]  # the class that each codec runs it with, as MODULE:CLASS in this package
    usual_codec: str


CODES = {
    "conv": CodeFamily(
        tuple(PUNCTURING),
        convolutional_info_bits,
        {"sionna": "sionna_codec:SionnaConvolutional", "native": "convolutional:Convolutional"},
        "sionna",
    ),
    "ldpc": CodeFamily(
        ("1/3", "2/5", "3/7", "4/9", "7/15", "1/2", "5/9", "3/5", "2/3", "3/4", "4/5", "5/6"),
        sizes.info_bits,
        {"sionna": "sionna_codec:SionnaLdpc", "native": "ldpc.native:Ldpc"},
        "native",  # Sionna's decoder is slower than real time
    ),
}
RATES = (*sorted({rate for family in CODES.values() for rate in family.rates}, key=Fraction), UNCODED)


def has_rate(code: str, rate: str) -> bool:
    return rate == UNCODED or rate in CODES[code].rates


def info_bits(code: str, rate: str, coded_bits: int) -> int:
    return coded_bits if rate == UNCODED else CODES[code].info_bits(rate, coded_bits)
