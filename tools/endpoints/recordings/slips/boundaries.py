"""Where one stored number ends and the next begins. Read across that boundary, a signal turns into wild noise."""

import math
from typing import NamedTuple

import numpy as np

from .packing import Packing

_PROBE_SPACING = 1024  # in samples, as are the next two
_PROBE = 24
_WINDOW = 256  # what a probe suspects is confirmed on this many
LOOK_BACK = 4 * _PROBE_SPACING

_MARGIN_BITS = 0.7  # six standard deviations of a window of random bytes
_FEWEST_LEVELS = 20  # fewer distinct values are a pattern, whose bytes may favour any reading
_LEAN_BITS = 0.3  # makes bytes that fit neither side of a slip count as part of it
_SANE_FLOATS = 1e-15, 1e15  # six in ten misread float32 values lie outside, and nearly all float64
_WILD_BITS = 8.0  # what one of those costs
_PADDING_BONUS_BITS = 2.0  # breaks the tie between padded values and weak ones


class Slip(NamedTuple):
    """Byte offsets: the old reading holds up to `end`, and the new one from `resume`."""

    end: int
    resume: int


class BoundaryWatch:
    """Reads a few samples in every thousand at each byte shift, and notices when another shift starts to fit best.

    It stays silent until the unshifted reading has fitted best once, so a file in the wrong format is left alone.
    """

    def __init__(self, packing: Packing) -> None:
        self._packing = packing
        self._has_fitted = self._is_padded = False
        self._next_probe = 0

    def restart(self, offset: int) -> None:
        self._next_probe = offset

    def find(self, raw: np.ndarray, origin: int) -> Slip | None:
        """The first slip not yet seen in `raw`: bytes from the offset `origin` on, where a sample starts."""
        stride = self._packing.sample_bytes
        if self._packing.value_bytes == 1:
            return None
        spacing, window = _PROBE_SPACING * stride, (_WINDOW + 1) * stride
        starts = range(self._next_probe - origin, len(raw) - window + 1, spacing)
        if not starts:
            return None
        probes = np.ndarray((len(starts), (_PROBE + 1) * stride), np.uint8, raw, starts[0], (spacing, 1)).copy()
        self._note_padding(probes)
        for start, lead_bits in zip(starts, self._leads(probes), strict=False):
            if (-lead_bits if self._has_fitted else lead_bits) > _MARGIN_BITS / 2:
                shift = self._best_shift(raw[start : start + window])
                if shift and self._has_fitted:
                    first = max(0, start - LOOK_BACK * stride // 2)
                    end, resume = self._locate(raw[first : start + window], shift)
                    self._next_probe = origin + start
                    return Slip(origin + first + end, origin + first + resume)
                self._has_fitted |= shift == 0
        self._next_probe = origin + starts[-1] + spacing
        return None

    def _leads(self, probes: np.ndarray) -> list[float]:
        """The bits a value by which the unshifted reading beats the best other. Empty if none can beat it."""
        if self._has_fitted and not self._packing.format.is_integer and _are_sane(self._packing.values(probes)).all():
            return []
        costs = self._costs(probes).mean(axis=-1)
        return (costs[1:].min(axis=0) - costs[0]).tolist()

    def _note_padding(self, probes: np.ndarray) -> None:
        """A short converter's values may fill only the top bytes. Slipped, they look just like a weak signal."""
        lowest = self._packing.value_bytes - 1 if self._packing.format.dtype.str[0] == ">" else 0
        if self._packing.format.is_integer and not self._is_padded:
            padded = probes[~probes[:, lowest :: self._packing.value_bytes].any(axis=1)]
            self._is_padded = len(padded) > 0 and len(np.unique(padded)) >= _FEWEST_LEVELS

    def _best_shift(self, window: np.ndarray) -> int | None:
        """The shift that fits best in each quarter of the window, and clearly so over the whole, if one does."""
        packing = self._packing
        quarters = packing.values(window[packing.sample_bytes :]).reshape(4, -1)
        levels = min(len(np.unique(quarter)) for quarter in quarters)
        if levels < _FEWEST_LEVELS:
            return None
        costs = np.array([part.mean(axis=1) for part in np.array_split(self._costs(window), 4, axis=1)])
        best, second = np.sort(costs.mean(axis=0))[:2]
        # To beat the other shifts is not enough: a strong, fast tone takes larger steps than random bytes do.
        second = min(second, 8 * packing.value_bytes if packing.format.is_integer else _WILD_BITS / 4)
        # A periodic signal has only as many independent values as it has levels.
        is_clear = second - best > _MARGIN_BITS * math.sqrt(quarters.shape[1] / levels)
        shift, *others = set(costs.argmin(axis=1).tolist())
        return shift if is_clear and not others else None

    def _locate(self, raw: np.ndarray, shift: int) -> Slip:
        """The likeliest change point: the least of the running sum of what the shift saves."""
        costs, stride = self._costs(raw), self._packing.sample_bytes
        saved = (costs[0] - costs[shift]).reshape(-1, 2).mean(axis=1)
        end, resume = (int(np.cumsum(saved + lean).argmin()) for lean in (_LEAN_BITS, -_LEAN_BITS))
        return Slip(end * stride, (resume + 2) * stride + shift)

    def _costs(self, raw: np.ndarray) -> np.ndarray:
        """Roughly the bits that it takes to code each value, as [shift, …, value], of bytes […, byte]."""
        packing, stored = self._packing, self._packing.format
        length = raw.shape[-1] - packing.sample_bytes
        values = packing.values(np.stack([raw[..., shift : shift + length] for shift in range(packing.value_bytes)]))
        if not stored.is_integer:
            return ~_are_sane(values) * np.float32(_WILD_BITS)
        # The step from the sample before, less the low bits that are zero in both. 2e makes a random byte cost 8.
        signed = f"i{stored.dtype.itemsize}"
        steps, used = (join(values[..., 2:], values[..., :-2]).view(signed) for join in (np.subtract, np.bitwise_or))
        lowest_bit = np.maximum(1, np.abs((used & -used).astype(np.float32)))
        bits = np.log2(1 + 2 * np.e * np.abs(steps.astype(np.float32)) / lowest_bit)
        return bits - _PADDING_BONUS_BITS * ((lowest_bit >= 256) & (steps != 0)) if self._is_padded else bits


def _are_sane(floats: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", over="ignore"):
        size = np.abs(floats)
        return (size == 0) | ((_SANE_FLOATS[0] < size) & (size < _SANE_FLOATS[1]))
