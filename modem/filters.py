"""The delay pulse as filters: shaping, matched filtering at any instant, and the response of the two to a path."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from .kernels.vectors import evens, fill16, fill32, inner_kernel, kernel, load16, load32, odds, store, zip_high, zip_low
from .pulses import Pulse
from .settings import SAMPLES_PER_BIN

_PHASES = 256
_WHITENER_REACH = 8
_RESPONSE_STEPS = 64
_RAMP = 32  # half the samples in one stretch of the carrier's table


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
        whole, samples = math.floor(start), np.ascontiguousarray(samples, np.complex64)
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
    plane = (int(fraction + count * step) + width + 48) // stride // _RAMP * _RAMP + _RAMP
    turned = np.empty(stride * plane, np.complex64)
    _turn(samples, whole + 1 - width // 2, carrier, swapped, stride, np.empty((3, 2 * _RAMP), np.float32), turned)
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


@inner_kernel
def _turn(
    samples: np.ndarray, first: int, carrier: float, swapped: bool, stride: int, room: np.ndarray, out: np.ndarray
) -> None:
    """The samples from `first` on, conjugated if `swapped`, and turned back by the `carrier`.

    With a `stride` of 2, the even ones go to the first half of `out` and the odd ones to the second, so that each tap
    meets a run of them. `room` holds the cosines and sines of one stretch of the carrier, and one stretch of samples.
    """
    turn, leap = complex(math.cos(2 * math.pi * carrier), -math.sin(2 * math.pi * carrier)), 1 + 0j
    for i in range(2 * _RAMP):
        room[0, i], room[1, i] = leap.real, leap.imag
        leap *= turn
    sign, plane = fill16(-1 if swapped else 1), out.size // stride
    phase = complex(math.cos(2 * math.pi * carrier * max(0, -first)), math.sin(2 * math.pi * carrier * max(0, -first)))
    for block in range(0, out.size, 2 * _RAMP):
        cos, sin = fill16(phase.real), fill16(phase.imag)
        for i in range(0, min(2 * _RAMP, out.size - block), 16):
            at = first + block + i
            if 0 <= at <= samples.size - 16:
                low, high = load16(samples, 2 * at), load16(samples, 2 * at + 16)
            else:
                for n in range(16):
                    value = samples[at + n] if 0 <= at + n < samples.size else np.complex64(0)
                    room[2, 2 * n], room[2, 2 * n + 1] = value.real, value.imag
                low, high = load16(room, 4 * _RAMP), load16(room, 4 * _RAMP + 16)
            xr, xi, rr, ri = evens(low, high), odds(low, high) * sign, load16(room, i), load16(room, 2 * _RAMP + i)
            tr, ti = rr * cos - ri * sin, rr * sin + ri * cos
            yr, yi = xr * tr - xi * ti, xr * ti + xi * tr
            if stride == 2:
                store(out, block + i, zip_low(evens(yr, yr), evens(yi, yi)))
                store(out, 2 * plane + block + i, zip_low(odds(yr, yr), odds(yi, yi)))
            else:
                store(out, 2 * (block + i), zip_low(yr, yi))
                store(out, 2 * (block + i) + 16, zip_high(yr, yi))
        phase *= leap
