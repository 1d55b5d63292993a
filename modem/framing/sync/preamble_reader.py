"""A quick reading of the preamble by itself: the noise level, and the header of a channel that changes little in it."""

import math
from typing import NamedTuple

import numpy as np

from modem.filters import matched_filter
from modem.kernels.vectors import kernel
from modem.settings import HEADER_BINS, Waveform

from ..header import Header, read_header
from ..preamble import reach_bins, sync_word

_PROFILE_STEP = 0.125
_LEADING_EDGE = 0.15  # of the peak power; the pulse's own side lobes stay under 0.05
_FASTEST_FADING = 0.55  # of the Doppler period: what the noise estimate allows for, a little more than the body holds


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
        sync = sync_word(waveform.chirp_bins)
        spread = waveform.max_delay_bins + 1.5
        self._reach = reach_bins(waveform)
        self.length = sync.size + HEADER_BINS + self._reach

        times = np.arange(sync.size - self._reach)  # the header's precursors spoil the rest
        delays = np.arange(-spread, spread + 0.1, 0.25)
        offsets = np.arange(1 - sync.size, times.size)
        arrivals = np.array([np.convolve(self.match.response(offsets - d), sync, "valid") for d in delays]).T

        # LMMSE for the gain and its slope at each delay; from them the taps, their slopes and a fine delay profile.
        ramp = (times - times.mean()) / times.size
        model = np.concatenate([arrivals, arrivals * ramp[:, None]], axis=1)
        gains, slopes = np.split(np.linalg.solve(model.conj().T @ model + np.eye(2 * delays.size), model.conj().T), 2)
        lags = np.arange(-self._reach, self._reach + 1)
        to_taps = self.match.response(lags[:, None] - delays)
        self._profile_delays = np.arange(-spread - 1, spread + 1.01, _PROFILE_STEP)
        atoms = self.match.response(lags - self._profile_delays[:, None])
        atoms /= np.linalg.norm(atoms, axis=1, keepdims=True)
        self._edge_lead = -_leading_edge((atoms @ self.match.response(lags)).astype(np.complex64))
        self._atoms = atoms.astype(np.complex64)

        # Whatever no path with Doppler can explain is noise.
        fading = np.sinc(2 * _FASTEST_FADING / waveform.delay_bins * (times[:, None] - times))
        energies, directions = np.linalg.eigh(arrivals @ arrivals.conj().T * fading)
        quiet = directions[:, : max(16, np.count_nonzero(energies < 1e-5 * energies[-1]))].conj().T
        self._analysis = np.concatenate([to_taps @ gains, to_taps @ slopes / times.size, quiet], dtype=np.complex64)
        frequencies = np.arange(8 * self._reach) / (8 * self._reach)
        self._tap_spectra = np.exp(-2j * np.pi * np.outer(frequencies, lags)).astype(np.complex64)

    def read(self, bins: np.ndarray) -> Reading:
        turns, edge, carrier, noise = _analyse(bins, self._analysis, self._atoms, self._tap_spectra)
        return Reading(read_header(turns), (edge + self._edge_lead) * _PROFILE_STEP, carrier, noise, turns)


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


@kernel
def _analyse(
    bins: np.ndarray, analysis: np.ndarray, atoms: np.ndarray, tap_spectra: np.ndarray
) -> tuple[np.ndarray, float, float, float]:
    """The header's equalized phase steps, then the first arrival, the carrier, and the noise."""
    count = tap_spectra.shape[1]
    found = np.dot(analysis, bins[: analysis.shape[1]])
    taps = found[:count]
    power, turning, noise = 1e-60, 0.0, 0.0
    for i in range(count):
        tap, slope = complex(taps[i]), complex(found[count + i])
        power += tap.real**2 + tap.imag**2
        turning += (tap.conjugate() * slope).imag
    for value in found[2 * count :]:
        noise += (float(value.real) ** 2 + float(value.imag) ** 2) / (found.size - 2 * count)
    # At low SNR the slope is mostly noise, so only part of it is believed.
    rate = turning / power
    trusted = rate * power / (power + 2 * noise)
    spectrum = np.dot(tap_spectra, taps)
    for i in range(spectrum.size):
        gain = complex(spectrum[i])
        spectrum[i] = gain / (spectrum.size * (gain.real**2 + gain.imag**2 + noise + 0.03 * power))
    inverse = np.dot(spectrum.conj(), tap_spectra)  # the MMSE equalizer, as taps to correlate with
    turns, previous = np.empty(HEADER_BINS + 1, np.complex64), np.complex64(0)
    drift = np.complex64(complex(math.cos(trusted), -math.sin(trusted)))
    for n in range(HEADER_BINS + 1):
        window, symbol = bins[bins.size - HEADER_BINS - count + n :], np.complex64(0)
        for i in range(count):
            symbol += inverse[i] * window[i]
        turns[n], previous = symbol * previous.conjugate() * drift, symbol
    return turns[1:], _leading_edge(np.dot(atoms, taps)), rate / (2 * math.pi), noise
