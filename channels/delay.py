"""Fractional delay: the interpolating filter, the samples it looks at, and a receiver's clock offset."""

import math
from functools import lru_cache

import numpy as np

from .kernels import LOOKAHEAD, TAPS, interpolate

_ACCURATE_BAND = 0.415  # of the sample rate, on each side of zero
_CLOCK_PHASES = 4096


def delay_taps(fractions: np.ndarray) -> np.ndarray:
    """Least-squares filters [fraction, tap] with Σ taps[j] s[n − LOOKAHEAD + j] = s(n − fraction)."""
    offsets = np.arange(TAPS) - LOOKAHEAD
    gram = np.sinc(2 * _ACCURATE_BAND * (offsets[:, None] - offsets))
    wanted = np.sinc(2 * _ACCURATE_BAND * (offsets[:, None] + fractions))
    return np.ascontiguousarray(np.linalg.solve(gram, wanted).T, np.float32)


class DelayLine:
    """The recent past of a stream. `samples[0]` has the index `start`, and what came before it counts as silence."""

    def __init__(self) -> None:
        self.samples = np.zeros(0, np.complex64)
        self.start = 0

    @property
    def end(self) -> int:
        return self.start + len(self.samples)

    def extend(self, samples: np.ndarray, keep_from: int) -> None:
        silence = np.zeros(max(0, self.start - keep_from), np.complex64)
        self.samples = np.concatenate([silence, self.samples[max(0, keep_from - self.start) :], samples])
        self.start = keep_from

    def followed_by_silence(self) -> np.ndarray:
        """The samples with enough zeros after them to filter the last one."""
        return np.concatenate([self.samples, np.zeros(LOOKAHEAD, np.complex64)])


class Clock:
    """Samples a stream again with a clock that runs fast: output n is the input at n / (1 + ppm / 1e6)."""

    def __init__(self) -> None:
        self._line = DelayLine()
        self._origin, self._step, self._count = 0.0, 1.0, 0

    @property
    def _position(self) -> float:
        return self._origin + self._count * self._step

    def process(self, samples: np.ndarray, ppm: float, last: bool) -> np.ndarray:
        step = 1 / (1 + ppm / 1e6)
        if step != self._step:
            self._origin, self._step, self._count = self._position, step, 0
        line = self._line
        if step == 1 and self._position == line.end:
            self._count += len(samples)
            end = line.end + len(samples)
            line.samples = np.concatenate([line.samples, samples[-TAPS:]])[-TAPS:]
            line.start = end - len(line.samples)
            return samples
        line.extend(samples, math.floor(self._position) - LOOKAHEAD)
        limit = line.end - (1 if last else LOOKAHEAD)
        candidates = self._count + np.arange(max(0, int((limit - self._position) / step) + 2))
        positions = self._origin + candidates * step
        positions = positions[: np.searchsorted(positions, limit, "right")]
        out = np.empty(len(positions), np.complex64)
        source = line.followed_by_silence() if last else line.samples
        interpolate(source.view(np.float32), positions - line.start, _clock_bank(), out.view(np.float32))
        self._count += len(out)
        return out


@lru_cache(maxsize=1)
def _clock_bank() -> np.ndarray:
    return delay_taps(np.linspace(0, 1, _CLOCK_PHASES + 1))
