"""The recent past of the input."""

import numpy as np

from modem.kernels.vectors import batch_kernel

_LARGEST_SAMPLE = 1e15


class History:
    """`samples` are those from position `start` up to `end`. NaN, infinite and absurd values become zero.

    No sample is ever overwritten, so a view of them stays true.
    """

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self._buffer, self.start, self.end = np.zeros(0, np.complex64), 0, 0

    @property
    def samples(self) -> np.ndarray:
        return self._buffer[: self.end - self.start]

    def append(self, samples: np.ndarray, keep_from: int) -> None:
        """Samples before position `keep_from` may be forgotten."""
        if self.end - self.start + samples.size > self._buffer.size:
            keep_from = min(self.end, max(self.start, keep_from))
            kept = self.samples[keep_from - self.start :]
            self._buffer = np.empty(2 * (kept.size + samples.size), np.complex64)
            self._buffer[: kept.size] = kept
            self.start = keep_from
        _copy_finite(samples.view(np.float32), self._buffer[self.end - self.start :].view(np.float32))
        self.end += samples.size


@batch_kernel
def _copy_finite(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(source.size):
        target[i] = source[i] if abs(source[i]) < np.float32(_LARGEST_SAMPLE) else np.float32(0)
