"""What a file's name says about its samples."""

import re
from pathlib import PurePath

from .formats import CF32, SampleFormat, find_format

_MULTIPLIERS = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_GQRX_NAME = re.compile(r"gqrx_\d{8}_\d{6}_\d+_(\d+)_fc")
_NUMBER = r"(?<![a-z0-9.,])(\d+(?:[.,]\d+)?(?:e\d)?)"
_RATE_NAMES = (
    r"hz-(\d{1,3}_\d{1,3})([kmg]?)sps(?![a-z0-9])",  # URH, which writes _ for the decimal point
    _NUMBER + r" ?([kmg]?)sps(?![a-z0-9])",
    r"\d(?:m|[kmg]?hz)[_-]" + _NUMBER + r"(k)(?![a-z0-9])",  # rtl_433
)


def format_from_name(name: str) -> SampleFormat | None:
    return CF32 if _GQRX_NAME.search(name.lower()) else find_format(PurePath(name).suffix)


def rate_from_name(name: str) -> float | None:
    """The rate in a name from Gqrx, URH (`-433_92MHz-2_4MSps`) or rtl_433 (`_433.92M_250k`), or with a unit."""
    name = re.sub(r"(?<![a-z0-9])(\d+)p(?=\d+[kmg]sps)", r"\1.", name.lower())  # 2p4Msps
    if gqrx := _GQRX_NAME.search(name):
        return float(gqrx[1]) or None
    for pattern in _RATE_NAMES:
        if stated := re.search(pattern, name):
            return round(float(re.sub("[,_]", ".", stated[1])) * _MULTIPLIERS[stated[2]], 6) or None
    return None
