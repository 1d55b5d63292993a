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
from modem.kernels.vectors import kernel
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


class Reading(NamedTuple):
    header: Header | None
    delay_bins: float  # of the first arrival
    carrier: float  # cycles a bin
    noise_variance: float
    turns: np.ndarray  # the header's 64 phase steps, equalized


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
        self._to_profile = (atoms / np.linalg.norm(atoms, axis=1, keepdims=True)).astype(np.complex64)
        self._lone_edge = _leading_edge(self._to_profile @ self.match.response(lags).astype(np.complex64))
        frequencies = np.arange(8 * reach) / (8 * reach)
        self._to_spectrum = np.exp(-2j * np.pi * np.outer(frequencies, lags)).astype(np.complex64)

    def read(self, bins: np.ndarray, expected: Header | None = None) -> Reading:
        """If the taps of the sync word do not read the header, they are carried on along their slopes to its middle."""
        turns, edge, carrier, noise = _analyse(bins, self._analysis, self._to_profile, self._to_spectrum, 0.0)
        header = (
            (expected if expected and self._carries(bins, expected) else None)
            or read_header(turns)
            or read_header(_analyse(bins, self._analysis, self._to_profile, self._to_spectrum, self._to_header)[0])
        )
        return Reading(header, (edge - self._lone_edge) * _PROFILE_STEP, carrier, noise, turns)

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
        window, tap, energy = bins[start:], np.complex64(0), np.float32(0)
        for n in range(symbols.size):
            tap += window[n] * symbols[n].conjugate()
            energy += window[n].real ** 2 + window[n].imag ** 2
        explained, heard = explained + float(tap.real) ** 2 + float(tap.imag) ** 2, max(heard, energy)
    return (explained / (heard + 1e-60) - (stop - first)) / symbols.size


@kernel
def _analyse(
    bins: np.ndarray, analysis: np.ndarray, to_profile: np.ndarray, to_spectrum: np.ndarray, ahead: float
) -> tuple[np.ndarray, float, float, float]:
    """The header's phase steps, the profile's leading edge, the carrier in cycles a bin, and the noise variance.

    The header is equalized with the taps as they would be `ahead` bins later.
    """
    count = to_spectrum.shape[1]
    found = np.dot(analysis, bins[: analysis.shape[1]])
    taps, slopes, quiet = found[:count], found[count : 2 * count], found[2 * count :]
    power, turning, noise = 1e-60, 0.0, 0.0
    for i in range(count):
        tap = complex(taps[i])
        power += tap.real**2 + tap.imag**2
        turning += (tap.conjugate() * complex(slopes[i])).imag
    for value in quiet:
        noise += (float(value.real) ** 2 + float(value.imag) ** 2) / quiet.size
    rate = turning / power  # radians a bin
    for i in range(count):  # without the turning that all share, which the phase steps do not see
        taps[i] += ahead * (slopes[i] - 1j * rate * taps[i])
    equalizer = _mmse_taps(taps, to_spectrum, noise, power)
    # At low SNR the slope is mostly noise, so only part of it is taken out.
    turns = _phase_steps(bins, equalizer, rate * power / (power + 2 * noise))
    return turns, _leading_edge(np.dot(to_profile, taps)), rate / (2 * math.pi), noise


@kernel
def _mmse_taps(taps: np.ndarray, to_spectrum: np.ndarray, noise: float, power: float) -> np.ndarray:
    """The equalizer conj(H) / (|H|² + noise), as taps to correlate with."""
    spectrum = np.dot(to_spectrum, taps)
    for i in range(spectrum.size):
        gain = complex(spectrum[i])
        spectrum[i] = gain / (spectrum.size * (gain.real**2 + gain.imag**2 + noise + _TAP_ERROR * power))
    return np.dot(spectrum.conj(), to_spectrum)


@kernel
def _phase_steps(bins: np.ndarray, equalizer: np.ndarray, rate: float) -> np.ndarray:
    """Each equalized header symbol times the conjugate of the one before, less a carrier of `rate` radians a bin."""
    turns, previous = np.empty(HEADER_BINS + 1, np.complex64), np.complex64(0)
    drift = np.complex64(complex(math.cos(rate), -math.sin(rate)))
    for n in range(HEADER_BINS + 1):  # from the sync word's last bin
        window, symbol = bins[bins.size - HEADER_BINS - equalizer.size + n :], np.complex64(0)
        for i in range(equalizer.size):
            symbol += equalizer[i] * window[i]
        turns[n], previous = symbol * previous.conjugate() * drift, symbol
    return turns[1:]


@kernel
def _leading_edge(profile: np.ndarray) -> float:
    """Where |profile|² first rises through a fixed share of its peak, in steps."""
    peak = 0.0
    for value in profile:
        peak = max(peak, abs(value))
    level = math.sqrt(_LEADING_EDGE) * peak
    for i in range(1, profile.size):
        if abs(profile[i]) > level >= abs(profile[i - 1]):
            return i - (abs(profile[i]) - level) / (abs(profile[i]) - abs(profile[i - 1]))
    return profile.size / 2
