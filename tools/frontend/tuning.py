"""Streaming frequency shift and rate conversion."""

import math
from collections import deque
from functools import cache

import numpy as np
import soxr

from modem.kernels.vectors import batch_kernel, kernel

_TABLE_SAMPLES = 4096
_SINC_REACH = 10  # in samples of the slower rate; flat to −60 dB over the inner 80 % of its band
_SINC_STEPS = 2048  # table entries for each such sample


class Mixer:
    """Multiplies sample n by exp(j2π · shift_hz · n / rate_hz)."""

    def __init__(self, rate_hz: float, shift_hz: float) -> None:
        self._turns_per_sample = shift_hz / rate_hz
        self._table = np.exp(2j * np.pi * self._turns_per_sample * np.arange(_TABLE_SAMPLES)).astype(np.complex64)
        self._index = 0

    def process(self, samples: np.ndarray) -> np.ndarray:
        self._index += len(samples)
        return self.shifted(samples, self._index - len(samples))

    def shifted(self, samples: np.ndarray, index: int) -> np.ndarray:
        """As `process`, for samples that start at this index of the stream."""
        if not self._turns_per_sample:
            return samples
        pairs, out = (
            np.require(samples, np.complex64, ["C", "W"]).view(np.float32),
            np.empty(len(samples), np.complex64),
        )
        _rotate(pairs, index, self._turns_per_sample, self._table.view(np.float32), out.view(np.float32))
        return out


@batch_kernel
def _rotate(pairs: np.ndarray, index: int, turns_per_sample: float, table: np.ndarray, out: np.ndarray) -> None:
    """On interleaved I and Q. The table holds one stretch of the carrier, which is turned for each stretch in turn."""
    done, total = 0, len(pairs) // 2
    while done < total:
        place = (index + done) % _TABLE_SAMPLES
        count = min(_TABLE_SAMPLES - place, total - done)
        angle = 2 * math.pi * ((index + done - place) * turns_per_sample % 1)
        cos, sin = np.float32(math.cos(angle)), np.float32(math.sin(angle))
        for n in range(count):
            at, entry = 2 * (done + n), 2 * (place + n)
            i, q = pairs[np.uint64(at)], pairs[np.uint64(at + 1)]
            table_i, table_q = table[np.uint64(entry)], table[np.uint64(entry + 1)]
            turn_i, turn_q = table_i * cos - table_q * sin, table_i * sin + table_q * cos
            out[np.uint64(at)], out[np.uint64(at + 1)] = i * turn_i - q * turn_q, i * turn_q + q * turn_i
        done += count


class Resampler:
    """libsoxr's linear-phase converter with its delay taken out. Equal rates pass straight through."""

    def __init__(self, in_rate: float, out_rate: float) -> None:
        self._stream = None if in_rate == out_rate else soxr.ResampleStream(in_rate, out_rate, 2, quality="HQ")
        self._step = in_rate / out_rate
        self._recent: deque[np.ndarray] = deque()  # the input that outputs still to come depend on
        self._recent_start = self._taken = 0
        self._converted = self._given = 0  # outputs from libsoxr, and to the caller; drain() puts the caller ahead

    def process(self, samples: np.ndarray) -> np.ndarray:
        if self._stream is None:
            return samples
        samples = np.ascontiguousarray(samples, np.complex64)
        out = self._convert(samples, last=False)
        self._recent.append(samples)
        self._taken += len(samples)
        needed_from = math.floor(self._given * self._step - _SINC_REACH * max(self._step, 1))
        while self._recent and self._recent_start + len(self._recent[0]) <= needed_from:
            self._recent_start += len(self._recent.popleft())
        if self._recent:  # the caller may reuse its array
            spent = max(0, needed_from - self._recent_start) if len(self._recent) == 1 else 0
            self._recent[-1] = samples[spent:].copy()
            self._recent_start += spent
        return out

    def drain(self) -> np.ndarray:
        """The outputs up to the newest input, with the stream going on.

        libsoxr cannot give these without ending its stream, so they are interpolated here, and its own are dropped
        when they come. The last few lack the input that follows them.
        """
        due = math.ceil(self._taken / self._step - 1e-9)
        if due <= self._given:
            return np.empty(0, np.complex64)
        times = np.arange(self._given, due) * self._step - self._recent_start
        self._given = due
        out = np.empty(len(times), np.complex64)
        _interpolate(np.concatenate(self._recent), times, max(self._step, 1.0), _windowed_sinc(), out)
        return out

    def flush(self) -> np.ndarray:
        """The filter's tail. The next sample starts a new stretch."""
        if self._stream is None:
            return np.empty(0, np.complex64)
        tail = self._convert(np.empty(0, np.complex64), last=True)
        self._stream.clear()
        self._recent.clear()
        self._recent_start = self._taken = self._converted = self._given = 0
        return tail

    def _convert(self, samples: np.ndarray, last: bool) -> np.ndarray:
        assert self._stream is not None
        pairs = self._stream.resample_chunk(samples.view(np.float32).reshape(-1, 2), last=last)
        out = pairs.reshape(-1).view(np.complex64)[self._given - self._converted :]
        self._converted += len(pairs)
        self._given += len(out)
        return out


@cache
def _windowed_sinc() -> np.ndarray:
    """One side of a Kaiser-windowed sinc."""
    steps = _SINC_REACH * _SINC_STEPS
    return np.sinc(np.arange(steps + 1) / _SINC_STEPS) * np.kaiser(2 * steps + 1, 6.0)[steps:]


@kernel
def _interpolate(samples: np.ndarray, times: np.ndarray, width: float, sinc: np.ndarray, out: np.ndarray) -> None:
    """out[m] = Σ samples[n] · sinc((n − times[m]) / width) / width, with times and width in input samples."""
    reach, steps = _SINC_REACH * width, _SINC_STEPS / width
    for m in range(len(times)):
        time, total = times[m], 0j
        for n in range(max(0, math.ceil(time - reach)), min(len(samples), math.floor(time + reach) + 1)):
            total += samples[n] * sinc[int(abs(n - time) * steps + 0.5)]
        out[m] = total * (1 / width)
