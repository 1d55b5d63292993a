"""How a format's values lie in bytes."""

import numpy as np

from ..formats import SampleFormat


class Packing:
    """Each I or Q takes `value_bytes`. That is its type's size, but for 24-bit WAV, which leaves out the low byte."""

    def __init__(self, stored: SampleFormat, value_bytes: int | None = None) -> None:
        self.format = stored
        self.value_bytes = value_bytes or stored.dtype.itemsize
        self.sample_bytes = 2 * self.value_bytes

    def values(self, raw: np.ndarray) -> np.ndarray:
        """The stored numbers […, value] in contiguous bytes […, byte]."""
        dtype = self.format.dtype
        if missing := dtype.itemsize - self.value_bytes:
            count = raw.shape[-1] // self.value_bytes
            whole = np.zeros((*raw.shape[:-1], count, dtype.itemsize), np.uint8)
            whole[..., missing:] = raw.reshape(*raw.shape[:-1], count, self.value_bytes)
            return whole.view(dtype)[..., 0]
        return raw.view(dtype)

    def samples(self, raw: np.ndarray) -> np.ndarray:
        return self.format.decode(self.values(raw))
