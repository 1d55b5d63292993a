"""The delay pulse as filters: shaping, matched filtering at any instant, and the response of the two to a path."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from .kernels.polyphase import PHASES, filter_frames, interpolate
from .pulses import Pulse
from .settings import SAMPLES_PER_BIN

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
        return interpolate(joined, self._taps, bins.size)

    def flush(self) -> np.ndarray:
        return self.process(np.zeros_like(self._history))


class PolyphaseFilter:
    """A real filter whose output can be taken at any instant."""

    def __init__(self, shape: Callable[[np.ndarray], np.ndarray], reach_samples: int) -> None:
        """`shape` gives its response at offsets in samples. `reach_samples` is even."""
        self.reach_samples = reach_samples
        offsets = np.arange(2 * reach_samples) + 1 - reach_samples - np.arange(PHASES + 1)[:, None] / PHASES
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
        return self.frames(samples, [start], count, step, [carrier], swapped)[0]

    def frames(
        self,
        samples: np.ndarray,
        starts: Sequence[float],
        count: int,
        step: float,
        carriers: Sequence[float],
        swapped: bool,
    ) -> np.ndarray:
        """The same as (frames, count), for each of the `starts` with its own of the `carriers`."""
        outputs, places = np.empty((len(starts), count), np.complex64), np.array([starts, carriers], float)
        filter_frames(np.ascontiguousarray(samples, np.complex64), self._taps, places, float(step), swapped, outputs)
        return outputs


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
