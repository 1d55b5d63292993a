"""How a complex sample is stored."""

import re
from dataclasses import dataclass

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
# Names that give only the type of I and of Q, as SoX, PortaPack and Rohde & Schwarz write them
VALUE_NAMES = {
    **dict.fromkeys(["s8", "i8", "c8", "int8"], "ci8"),
    **dict.fromkeys(["u8", "uint8"], "cu8"),
    **dict.fromkeys(["s16", "i16", "c16", "int16"], "ci16"),
    **dict.fromkeys(["u16", "uint16"], "cu16"),
    **dict.fromkeys(["s32", "i32", "c32", "int32"], "ci32"),
    **dict.fromkeys(["f32", "float32"], "cf32"),
    **dict.fromkeys(["f64", "float64"], "cf64"),
}
_SPELLINGS = {"cf": "f", "fc": "f", "ci": "i", "cs": "i", "sc": "i", "cu": "u", "uc": "u"}
_BITS = {"f": (32, 64), "i": (8, 16, 32), "u": (8, 16, 32)}


@dataclass(frozen=True)
class SampleFormat:
    """I then Q, each a `dtype`. Integers span −1 to 1, over their lowest `bits` if they do not fill the type."""

    dtype: np.dtype
    bits: int | None = None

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
        return 2.0 ** ((self.bits or 8 * self.dtype.itemsize) - 1)

    @property
    def _zero(self) -> float:
        return self._full_scale - 0.5 if self.dtype.kind == "u" else 0.0

    def decode(self, values: np.ndarray) -> np.ndarray:
        """Stored I and Q values, in any shape that has them in turn, as complex64. It may share their memory."""
        if self.dtype.kind == "u" and self.dtype.itemsize > 2:
            values = values - self._zero  # float32 would lose a weak signal beside the offset
            return (values / self._full_scale).astype(np.float32, order="C").reshape(-1).view(np.complex64)
        if self.is_integer:
            pairs = np.multiply(values, 1 / self._full_scale, dtype=np.float32, order="C", casting="unsafe")
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                pairs = values.astype(np.float32, order="C", copy=not (values.flags.aligned and values.flags.writeable))
        if self._zero:
            pairs -= self._zero / self._full_scale
        return pairs.reshape(-1).view(np.complex64)

    def encode(self, samples: np.ndarray, gain: float = 1.0) -> tuple[np.ndarray, int]:
        """The values to store, and how many samples had to be clipped."""
        pairs = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        if not self.is_integer:
            return pairs.astype(self.dtype, copy=False), 0
        lowest = 0 if self.dtype.kind == "u" else -self._full_scale
        levels = np.rint(np.nan_to_num(pairs).astype(np.float64) * (gain * self._full_scale) + self._zero)
        kept = np.clip(levels, lowest, lowest + 2 * self._full_scale - 1)
        return kept.astype(self.dtype), int(np.count_nonzero((kept != levels).view(np.uint16)))


CF32 = SampleFormat(np.dtype("<f4"))
SC16Q11 = SampleFormat(np.dtype("<i2"), bits=12)  # bladeRF's


def find_format(name: str) -> SampleFormat | None:
    name = name.strip().lower().lstrip(".")
    if name in ("sc16q11", "sc16_q11"):
        return SC16Q11
    parts = re.fullmatch(r"([a-z]{2})(\d{1,2})(_le|_be)?", (_ALIASES | VALUE_NAMES).get(name, name))
    if not parts or parts[1] not in _SPELLINGS or int(parts[2]) not in _BITS[_SPELLINGS[parts[1]]]:
        return None
    return SampleFormat(np.dtype(f"{'>' if parts[3] == '_be' else '<'}{_SPELLINGS[parts[1]]}{int(parts[2]) // 8}"))


def parse_format(name: str) -> SampleFormat:
    if found := find_format(name):
        return found
    raise UsageError(f"there is no sample format {name!r}; choose cf32, cf64, ci32, ci16, ci8, cu32, cu16 or cu8")


def looks_like_cf32(head: bytes) -> bool:
    """Whether the bytes are floats of a signal's size. Integers read as floats are tiny, huge or NaN."""
    with np.errstate(invalid="ignore"):
        sizes = np.abs(np.frombuffer(head, "<f4", len(head) // 4))
        sizes = sizes[sizes != 0]
        return len(sizes) >= 64 and bool(np.mean((sizes > 1e-20) & (sizes < 1e8)) > 0.98)
