"""The delay pulse as filters: shaping, matched filtering at any instant, and the response of the two to a path."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from .kernels.vectors import fill32, kernel, load32, store
from .pulses import Pulse
from .settings import SAMPLES_PER_BIN

_PHASES = 256
_WHITENER_REACH = 8
_RESPONSE_STEPS = 64


class ShapingFilter:
    """s[m] = Σ_n a[n] p(m/2 − n − reach) / √2 on a stream."""

    def __init__(self, pulse: Pulse) -> None:
        offsets = np.arange(pulse.reach_bins, -pulse.reach_bins - 1, -1)
        self._taps = (pulse.truncated(np.stack([offsets, offsets + 0.5])) / math.sqrt(2)).astype(np.float32)
        self._history = np.zeros(offsets.size - 1, np.complex64)

    def process(self, bins: np.ndarray) -> np.ndarray:
        joined = np.concatenate([self._history, bins, np.zeros(16, np.complex64)], dtype=np.complex64)
        self._history = joined[bins.size : -16].copy()
        return _interpolate(joined, self._taps, bins.size)

    def flush(self) -> np.ndarray:
        return self.process(np.zeros_like(self._history))


@kernel
def _interpolate(bins: np.ndarray, taps: np.ndarray, count: int) -> np.ndarray:
    out = np.empty(2 * count + 32, np.complex64)
    block = np.empty(32, np.complex64)
    for first in range(0, count, 16):
        even, odd = fill32(0), fill32(0)
        for i in range(taps.shape[1]):
            values = load32(bins, 2 * (first + i))
            even, odd = even + values * fill32(taps[0, i]), odd + values * fill32(taps[1, i])
        store(block, 0, even)
        store(block, 32, odd)
        target = out[2 * first :]
        for i in range(16):
            target[2 * i], target[2 * i + 1] = block[i], block[16 + i]
    return out[: 2 * count]


class PolyphaseFilter:
    """A real filter whose output can be taken at any instant."""

    def __init__(self, shape: Callable[[np.ndarray], np.ndarray], reach_samples: int) -> None:
        """`shape` gives its response at offsets in samples. `reach_samples` is even."""
        self.reach_samples = reach_samples
        offsets = np.arange(2 * reach_samples) + 1 - reach_samples - np.arange(_PHASES + 1)[:, None] / _PHASES
        self._taps = shape(offsets).astype(np.float32)

    def __call__(
        self,
        samples: np.ndarray,
        start: float,
        count: int,
        step: float = SAMPLES_PER_BIN,
        carrier: float = 0.0,
        swapped: bool = False,
    ) -> np.ndarray:
        """`count` outputs, undoing `swapped` I/Q and a `carrier` in cycles a sample. Outside `samples` is zero.

        `step`, in samples, is 1 or 2 but for a clock's offset.
        """
        whole = math.floor(start)
        return _match(samples, self._taps, whole, float(start - whole), count, float(step), float(carrier), swapped)


class MatchedFilter(PolyphaseFilter):
    """z[n] = Σ_m r[m] p((m − start − n · step) / 2) / √2.

    A `white` filter also applies C^(−1/2), with C the correlation of noise at the plain one's output. That loses
    nothing, and MMSE with white noise after it is MMSE with coloured noise before it.
    """

    def __init__(self, pulse: Pulse, white: bool) -> None:
        reach = pulse.reach_bins + _WHITENER_REACH * white
        reach += -reach % 2
        x = np.arange(-reach * _RESPONSE_STEPS, reach * _RESPONSE_STEPS + 1) / _RESPONSE_STEPS
        size = 4 * _RESPONSE_STEPS * reach
        sent = np.fft.rfft(pulse.truncated(x), size)
        whitener = self._colouring = np.ones(1)
        if white:
            correlation = np.fft.irfft(np.abs(sent) ** 2, size)[::_RESPONSE_STEPS] / _RESPONSE_STEPS
            spectrum, near = np.fft.fft(correlation).real, np.arange(-_WHITENER_REACH, _WHITENER_REACH + 1)
            whitener, self._colouring = (np.fft.ifft(spectrum**power).real[near] for power in (-0.5, 0.5))
        self._whitener = whitener

        def shape(at: np.ndarray) -> np.ndarray:
            return sum(w * pulse.truncated(at - lag + whitener.size // 2) for lag, w in enumerate(whitener))  # type: ignore[return-value]

        response = np.fft.irfft(sent.conj() * np.fft.rfft(shape(x), size), size) / _RESPONSE_STEPS
        self._response = np.fft.fftshift(response)
        self._lags = (np.arange(size) - size // 2) / _RESPONSE_STEPS
        super().__init__(lambda offsets: shape(offsets / SAMPLES_PER_BIN) / math.sqrt(2), SAMPLES_PER_BIN * reach)

    def response(self, lag_bins: np.ndarray) -> np.ndarray:
        """What a symbol leaves in z that many bins after its arrival."""
        return np.interp(lag_bins, self._lags, self._response, 0, 0)

    def whitening(self, lag_bins: np.ndarray) -> np.ndarray:
        """The taps, at whole lags, of the filter that turns the plain matched filter's output into this one's."""
        return np.pad(self._whitener, 1).take(lag_bins + self._whitener.size // 2 + 1, mode="clip")

    def unwhiten(self, bins: np.ndarray) -> np.ndarray:
        """What the plain matched filter would have given."""
        reach = self._colouring.size // 2
        return np.convolve(bins, self._colouring.astype(np.float32))[reach : reach + bins.size]


matched_filter = lru_cache(maxsize=16)(MatchedFilter)


@kernel
def _match(
    samples: np.ndarray,
    taps: np.ndarray,
    whole: int,
    fraction: float,
    count: int,
    step: float,
    carrier: float,
    swapped: bool,
) -> np.ndarray:
    """Sixteen outputs at a time share one row of taps, which at 100 ppm is right to a thousandth of a sample."""
    width, stride = taps.shape[1], round(step)
    size = int(fraction + count * step) + width + 48
    turned = _turned(samples, whole + 1 - width // 2, size, carrier, swapped)
    plane = size // stride
    if stride == 2:  # even samples, then odd ones, so that each tap meets a run of them
        pairs, turned = turned, np.empty(size, np.complex64)
        for i in range(plane):
            turned[i], turned[plane + i] = pairs[2 * i], pairs[2 * i + 1]
    out = np.empty(count + 16, np.complex64)
    for n in range(0, count, 16):
        position = max(0.0, fraction + n * step + 7.5 * (step - stride))
        index = int(position)
        row = taps[int((position - index) * _PHASES + 0.5)]
        first, second = index // stride + index % stride * plane, (index + 1) // stride + (index + 1) % stride * plane
        even, odd = fill32(0), fill32(0)
        for i in range(width // 2):
            ahead = i * (3 - stride)
            even = even + load32(turned, 2 * (first + ahead)) * fill32(row[2 * i])
            odd = odd + load32(turned, 2 * (second + ahead)) * fill32(row[2 * i + 1])
        store(out, 2 * n, even + odd)
    return out[:count]


@kernel
def _turned(samples: np.ndarray, first: int, size: int, carrier: float, swapped: bool) -> np.ndarray:
    """`size` samples from `first` on, conjugated if `swapped`, and turned back by the `carrier`."""
    turn = complex(math.cos(2 * math.pi * carrier), -math.sin(2 * math.pi * carrier))
    ramp, leap = np.empty(64, np.complex64), 1 + 0j
    for i in range(64):
        ramp[i] = leap
        leap *= turn
    turned, phase, sign = np.zeros(size, np.complex64), 1 + 0j, np.float32(-1 if swapped else 1)
    stop = min(size, samples.size - first)
    for block in range(max(0, -first), stop, 64):
        source, target, rotation = samples[first + block :], turned[block:], np.complex64(phase)
        for i in range(min(64, stop - block)):
            target[i] = np.complex64(complex(source[i].real, sign * source[i].imag)) * (ramp[i] * rotation)
        phase *= leap
    return turned
