"""Streaming frequency shift and rate conversion."""

import numba
import numpy as np
import soxr

_TABLE_SAMPLES = 4096


class Mixer:
    """Multiplies sample n by exp(j2π · shift_hz · n / rate_hz)."""

    def __init__(self, rate_hz: float, shift_hz: float) -> None:
        self._turns_per_sample = shift_hz / rate_hz
        self._table = np.exp(2j * np.pi * self._turns_per_sample * np.arange(_TABLE_SAMPLES)).astype(np.complex64)
        self._index = 0

    def process(self, samples: np.ndarray) -> np.ndarray:
        if not self._turns_per_sample:
            return samples
        self._index += len(samples)
        return _rotate(samples, self._index - len(samples), self._turns_per_sample, self._table)


@numba.njit(cache=True)
def _rotate(samples: np.ndarray, index: int, turns_per_sample: float, table: np.ndarray) -> np.ndarray:
    out = np.empty(len(samples), np.complex64)
    done = 0
    while done < len(samples):
        place = (index + done) % len(table)
        count = min(len(table) - place, len(samples) - done)
        phasor = np.complex64(np.exp(2j * np.pi * ((index + done - place) * turns_per_sample % 1)))
        source, target, turning = samples[done : done + count], out[done : done + count], table[place:]
        for n in range(count):
            target[n] = source[n] * (turning[n] * phasor)
        done += count
    return out


class Resampler:
    """libsoxr's linear-phase converter with its delay taken out. Equal rates pass straight through."""

    def __init__(self, in_rate: float, out_rate: float) -> None:
        self._stream = None if in_rate == out_rate else soxr.ResampleStream(in_rate, out_rate, 2, quality="HQ")

    def process(self, samples: np.ndarray) -> np.ndarray:
        return self._convert(samples, last=False)

    def flush(self) -> np.ndarray:
        """The filter's tail. The next sample starts a new stretch."""
        tail = self._convert(np.empty(0, np.complex64), last=True)
        if self._stream is not None:
            self._stream.clear()
        return tail

    def _convert(self, samples: np.ndarray, last: bool) -> np.ndarray:
        if self._stream is None:
            return samples
        pairs = np.ascontiguousarray(samples, np.complex64).view(np.float32).reshape(-1, 2)
        return self._stream.resample_chunk(pairs, last=last).reshape(-1).view(np.complex64)
