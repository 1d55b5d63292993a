"""A quick reading of the preamble by itself: the noise level, and the header of a channel that changes little in it.

Everything that is linear in the sync word's bins is worked out once, as the rows of one matrix. A reading is then one
product with that matrix, and a short equalizer over the header. A header that is expected needs no equalizer: its own
symbols sound the channel, and it is there if that channel explains most of what was heard.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from modem.filters import matched_filter
from modem.kernels.vectors import inner_kernel, kernel
from modem.settings import HEADER_BINS, Waveform

from ..header import Header, header_symbols, read_header
from ..preamble import reach_bins, sync_word

_DELAY_STEP, _PROFILE_STEP = 0.25, 0.125  # bins: of the paths that are modelled, and of the search for the first
_LEADING_EDGE = 0.15  # of the peak power; the pulse's own side lobes stay under 0.05
_FASTEST_FADING = 0.55  # of the Doppler period: what the noise estimate allows for, a little more than the body holds
_QUIET, _LEAST_QUIET_DIRECTIONS = 1e-5, 16  # a direction is quiet if paths put under this share of their most into it
_TAP_ERROR = 0.03  # of the power: what the equalizer allows for taps that have changed since the sync word
# Of the header's power, beyond what chance explains. Another header's phase parts from the expected one's some forty
# times, so it explains little more than noise does.
_LEAST_EXPLAINED = 0.5
_HEADERS_AT_ONCE = 64
_NO_TURNS = np.zeros(HEADER_BINS, np.complex64)


class Reading(NamedTuple):
    header: Header | None
    delay_bins: float  # of the first arrival
    carrier: float  # cycles a bin
    noise_variance: float
    turns: np.ndarray  # the header's 64 phase steps, equalized; zeros if it was as expected


class PreambleReader:
    """Works on `length` whitened matched-filter outputs, from the first bin of the sync word."""

    def __init__(self, waveform: Waveform) -> None:
        self.match = matched_filter(waveform.delay_pulse, True)
        word, reach = sync_word(waveform.chirp_bins), reach_bins(waveform)
        self.length = word.size + HEADER_BINS + reach
        self._to_header = (word.size + reach + HEADER_BINS) / 2  # in bins, from the middle of what is analysed
        self._header_starts = word.size - 1, word.size + waveform.max_delay_bins + 2  # the range that paths bring it in
        lags, spread = np.arange(-reach, reach + 1), waveform.max_delay_bins + 1.5
        delays = np.arange(-spread, spread + 0.1, _DELAY_STEP)

        # (bins, delays): the sync word as each delay brings it, up to where the header's precursors set in
        offsets = np.arange(1 - word.size, word.size - reach)
        arrivals = np.array([np.convolve(self.match.response(offsets - d), word, "valid") for d in delays]).T
        to_taps = self.match.response(lags[:, None] - delays)
        gains, slopes = _gain_and_slope_filters(arrivals)
        quiet = _quiet_directions(arrivals, _FASTEST_FADING / waveform.delay_bins)
        self._analysis = np.concatenate([to_taps @ gains, to_taps @ slopes, quiet], dtype=np.complex64)

        # From taps to a fine delay profile, and how far the edge of a lone path's profile is ahead of the path
        atoms = self.match.response(lags - np.arange(-spread - 1, spread + 1.01, _PROFILE_STEP)[:, None])
        self._to_profile = (atoms / np.linalg.norm(atoms, axis=1, keepdims=True)).T.astype(np.float32, order="C")
        self._lone_edge = _leading_edge(self.match.response(lags).astype(np.complex64), self._to_profile)
        frequencies = np.arange(8 * reach) / (8 * reach)
        self._to_spectrum = np.exp(-2j * np.pi * np.outer(frequencies, lags)).astype(np.complex64)

    def read(self, bins: np.ndarray, expected: Header | None = None) -> Reading:
        """If the taps of the sync word do not read the header, they are carried on along their slopes to its middle."""
        taps, slopes, edge, rate, noise = _analyse(bins, self._analysis, self._to_profile)
        found = (edge - self._lone_edge) * _PROFILE_STEP, rate / (2 * math.pi), noise
        if expected and self._carries(bins, expected):
            return Reading(expected, *found, _NO_TURNS)
        turns = _header_turns(bins, taps, self._to_spectrum, rate, noise)
        # The turning that all taps share is left out, since the phase steps do not see it.
        header = read_header(turns) or read_header(
            _header_turns(bins, taps + self._to_header * (slopes - 1j * rate * taps), self._to_spectrum, rate, noise)
        )
        return Reading(header, *found, turns)

    def _carries(self, bins: np.ndarray, header: Header) -> bool:
        place = header.number % _HEADERS_AT_ONCE
        symbols = _symbols_from(header.moved(-place))[place]
        return not header.last and _explained_share(bins, symbols, *self._header_starts) > _LEAST_EXPLAINED


@lru_cache(maxsize=4)
def _symbols_from(first: Header) -> np.ndarray:
    return header_symbols([first.moved(frames) for frames in range(_HEADERS_AT_ONCE)])


def _gain_and_slope_filters(arrivals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(delays, bins) each: the LMMSE estimates of each delay's gain in the middle of the word, and its change a bin."""
    size = len(arrivals)
    ramp = (np.arange(size) - (size - 1) / 2) / size
    model = np.concatenate([arrivals, arrivals * ramp[:, None]], axis=1)
    gains, slopes = np.split(np.linalg.solve(model.conj().T @ model + np.eye(model.shape[1]), model.conj().T), 2)
    return gains, slopes / size


def _quiet_directions(arrivals: np.ndarray, doppler: float) -> np.ndarray:
    """(directions, bins): orthonormal, and holding only noise for paths within ±`doppler` cycles a bin."""
    times = np.arange(len(arrivals))
    energies, directions = np.linalg.eigh(
        arrivals @ arrivals.conj().T * np.sinc(2 * doppler * (times[:, None] - times))
    )
    return directions[:, : max(_LEAST_QUIET_DIRECTIONS, np.count_nonzero(energies < _QUIET * energies[-1]))].conj().T


@kernel
def _explained_share(bins: np.ndarray, symbols: np.ndarray, first: int, stop: int) -> float:
    """The share of the power that copies of `symbols` hold, which start from `first` up to `stop`, less chance's."""
    explained = heard = 0.0
    for start in range(first, stop):
        window, real, imaginary = bins[start : start + symbols.size], 0.0, 0.0
        for n in range(symbols.size):
            real += window[n].real * symbols[n].real + window[n].imag * symbols[n].imag
            imaginary += window[n].imag * symbols[n].real - window[n].real * symbols[n].imag
        explained, heard = explained + real * real + imaginary * imaginary, max(heard, _energy(window))
    return (explained / heard - (stop - first)) / symbols.size


@kernel
def _analyse(
    bins: np.ndarray, analysis: np.ndarray, to_profile: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float, float, float]:
    """The taps and their slopes, the profile's leading edge, the carrier in radians a bin, and the noise variance."""
    count = len(to_profile)
    found = np.dot(analysis, bins[: analysis.shape[1]])
    taps, slopes, quiet = found[:count], found[count : 2 * count], found[2 * count :]
    turning = 0.0
    for i in range(count):
        turning += float(taps[i].real) * float(slopes[i].imag) - float(taps[i].imag) * float(slopes[i].real)
    return taps, slopes, _leading_edge(taps, to_profile), turning / _energy(taps), _energy(quiet) / quiet.size


@inner_kernel
def _energy(values: np.ndarray) -> float:
    total = 1e-60
    for i in range(values.size):
        real, imaginary = float(values[i].real), float(values[i].imag)
        total += real * real + imaginary * imaginary
    return total


@kernel
def _header_turns(bins: np.ndarray, taps: np.ndarray, to_spectrum: np.ndarray, rate: float, noise: float) -> np.ndarray:
    """Each header symbol times the conjugate of the one before, less a carrier of `rate` radians a bin.

    The equalizer is conj(H) / (|H|² + noise). At low SNR the rate is mostly noise, so only part of it is taken out.
    """
    spectrum, power = np.dot(to_spectrum, taps), _energy(taps)
    equalizer = np.zeros(taps.size, np.complex64)
    for f in range(spectrum.size):
        gain = complex(spectrum[f])
        scale = 1 / (spectrum.size * (gain.real * gain.real + gain.imag * gain.imag + noise + _TAP_ERROR * power))
        inverse = np.complex64(complex(gain.real * scale, -gain.imag * scale))
        for i in range(taps.size):
            equalizer[i] += inverse * to_spectrum[f, i]
    turns, previous, angle = (
        np.empty(HEADER_BINS + 1, np.complex64),
        np.complex64(0),
        rate * power / (power + 2 * noise),
    )
    drift = np.complex64(complex(math.cos(angle), -math.sin(angle)))
    for n in range(HEADER_BINS + 1):  # from the sync word's last bin
        first, symbol = bins.size - HEADER_BINS - taps.size + n, np.complex64(0)
        for i in range(taps.size):
            symbol += equalizer[i] * bins[np.uint64(first + i)]
        turns[n], previous = symbol * previous.conjugate() * drift, symbol
    return turns[1:]


@kernel
def _leading_edge(taps: np.ndarray, to_profile: np.ndarray) -> float:
    """Where |taps @ to_profile|² first rises through a fixed share of its peak, in steps."""
    size, peak = to_profile.shape[1], 0.0
    real, imaginary, profile = np.zeros(size), np.zeros(size), np.empty(size)
    for d in range(taps.size):
        for i in range(size):
            real[i] += taps[d].real * to_profile[d, i]
            imaginary[i] += taps[d].imag * to_profile[d, i]
    for i in range(size):
        profile[i] = math.sqrt(real[i] * real[i] + imaginary[i] * imaginary[i])
        peak = max(peak, profile[i])
    level = math.sqrt(_LEADING_EDGE) * peak
    for i in range(1, size):
        if profile[i] > level >= profile[i - 1]:
            return i - (profile[i] - level) / (profile[i] - profile[i - 1])
    return size / 2
