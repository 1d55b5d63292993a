"""How a complex sample is stored, and what a file's name says about it."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tools.errors import UsageError

_ALIASES = {
    "cfile": "cf32",
    "complex": "cf32",
    "complex64": "cf32",
    "complex128": "cf64",
    "complex16u": "cu8",
    "complex16s": "ci8",
    "complex32u": "cu16",
    "complex32s": "ci16",
}
_SPELLINGS = {"cf": "f", "fc": "f", "ci": "i", "cs": "i", "sc": "i", "cu": "u", "uc": "u"}
_BITS = {"f": (32, 64), "i": (8, 16, 32), "u": (8, 16, 32)}
_MULTIPLIERS = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_GQRX_NAME = re.compile(r"gqrx_\d{8}_\d{6}_\d+_(\d+)_fc")
_NUMBER = r"(?<![a-z0-9.,])(\d+(?:[.,]\d+)?(?:e\d)?)"


@dataclass(frozen=True)
class SampleFormat:
    """I then Q, each a `dtype`. Integers span −1 to 1."""

    dtype: np.dtype

    @property
    def name(self) -> str:
        """The SigMF datatype."""
        order = {"<": "_le", ">": "_be", "|": ""}[self.dtype.str[0]]
        return f"c{self.dtype.kind}{8 * self.dtype.itemsize}{order}"

    @property
    def sample_bytes(self) -> int:
        return 2 * self.dtype.itemsize

    @property
    def is_integer(self) -> bool:
        return self.dtype.kind != "f"

    @property
    def _full_scale(self) -> float:
        return 2.0 ** (8 * self.dtype.itemsize - 1)

    @property
    def _zero(self) -> float:
        return self._full_scale - 0.5 if self.dtype.kind == "u" else 0.0

    def decode(self, values: np.ndarray) -> np.ndarray:
        """Stored I and Q values, in any shape that has them in turn, as complex64."""
        if self.dtype.kind == "u" and self.dtype.itemsize > 2:
            values = values - self._zero  # float32 would lose a weak signal beside the offset
            return (values / self._full_scale).astype(np.float32, order="C").reshape(-1).view(np.complex64)
        with np.errstate(over="ignore", invalid="ignore"):
            pairs = values.astype(np.float32, order="C").reshape(-1)
        if self.is_integer:
            pairs -= self._zero
            pairs *= 1 / self._full_scale
        return pairs.view(np.complex64)

    def encode(self, samples: np.ndarray, gain: float = 1.0) -> tuple[np.ndarray, int]:
        """The values to store, and how many samples had to be clipped."""
        pairs = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        if not self.is_integer:
            return pairs.astype(self.dtype, copy=False), 0
        limits = np.iinfo(self.dtype)
        levels = np.rint(np.nan_to_num(pairs).astype(np.float64) * (gain * self._full_scale) + self._zero)
        kept = np.clip(levels, limits.min, limits.max)
        return kept.astype(self.dtype), int(np.count_nonzero((kept != levels).view(np.uint16)))


CF32 = SampleFormat(np.dtype("<f4"))


def find_format(name: str) -> SampleFormat | None:
    name = name.strip().lower().lstrip(".")
    parts = re.fullmatch(r"([a-z]{2})(\d{1,2})(_le|_be)?", _ALIASES.get(name, name))
    if not parts or parts[1] not in _SPELLINGS or int(parts[2]) not in _BITS[_SPELLINGS[parts[1]]]:
        return None
    return SampleFormat(np.dtype(f"{'>' if parts[3] == '_be' else '<'}{_SPELLINGS[parts[1]]}{int(parts[2]) // 8}"))


def parse_format(name: str) -> SampleFormat:
    if found := find_format(name):
        return found
    raise UsageError(f"there is no sample format {name!r}; choose cf32, cf64, ci32, ci16, ci8, cu32, cu16 or cu8")


def format_from_name(path: Path) -> SampleFormat | None:
    return CF32 if _GQRX_NAME.search(path.name.lower()) else find_format(path.suffix)


def rate_from_name(path: Path) -> float | None:
    """The rate in a name from Gqrx, from rtl_433 (`_433.92M_250k`), or with a unit (`2.4Msps`)."""
    stem = path.stem.lower()
    if gqrx := _GQRX_NAME.search(stem):
        return float(gqrx[1]) or None
    stated = re.search(_NUMBER + r" ?([kmg]?)sps(?![a-z0-9])", stem)
    stated = stated or re.search(r"\d(?:m|[kmg]?hz)[_-]" + _NUMBER + r"(k)(?![a-z0-9])", stem)
    return float(stated[1].replace(",", ".")) * _MULTIPLIERS[stated[2]] or None if stated else None
