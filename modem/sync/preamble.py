"""The preamble, an up chirp, a down chirp and the header, and what a receiver can read from it."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..coding.header import Header, header_symbols, read_header
from ..filters import matched_filter
from ..settings import HEADER_BINS, Waveform
from ..simd import kernel

_AMPLITUDE = math.sqrt(2)  # twice the data's power: the mean power of an embedded frame
_PROFILE_STEP = 0.125
_LEADING_EDGE = 0.15  # of the peak power; the pulse's own side lobes stay under 0.05
_FASTEST_FADING = 1 / 150  # cycles a bin that the noise estimate allows for


@cache
def sync_word(chirp_bins: int) -> np.ndarray:
    up = np.exp(1j * np.pi * (np.arange(chirp_bins) - (chirp_bins - 1) / 2) ** 2 / chirp_bins)
    return np.concatenate([up, up.conj()]).astype(np.complex64)


def preambles(waveform: Waveform, headers: list[Header]) -> np.ndarray:
    sync = np.tile(sync_word(waveform.chirp_bins), (len(headers), 1))
    return np.concatenate([sync, header_symbols(headers)], axis=1) * np.float32(_AMPLITUDE)


class Reading(NamedTuple):
    header: Header | None
    delay_bins: float  # of the first arrival
    carrier: float  # cycles a bin
    noise_variance: float


class PreambleReader:
    """Works on `length` whitened matched-filter outputs, from the first bin of the sync word."""

    def __init__(self, waveform: Waveform) -> None:
        self._waveform = waveform
        self.match = matched_filter(waveform.delay_pulse, True)
        sync = sync_word(waveform.chirp_bins)
        self._sync_bins = sync.size
        spread = waveform.max_delay_bins + 1.5
        self._reach = waveform.max_delay_bins + 6
        self._size = scipy.fft.next_fast_len(HEADER_BINS + 4 * self._reach)
        self.length = sync.size + self._size - 2 * self._reach

        times = np.arange(sync.size - self._reach)  # the header's precursors spoil the rest
        self._centre = float(times.mean())
        delays = np.arange(-spread, spread + 0.1, 0.25)
        arrivals = np.array([self.match.response(times[:, None] - np.arange(sync.size) - d) @ sync for d in delays]).T

        # LMMSE for the gain and its slope at each delay; from them the taps, their slopes and a fine delay profile.
        ramp = (times - self._centre) / times.size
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
        dopplers = np.linspace(-_FASTEST_FADING, _FASTEST_FADING, 9) * min(1, 48 / waveform.chirp_bins)
        family = np.concatenate([arrivals * np.exp(2j * np.pi * f * times)[:, None] for f in dopplers], axis=1)
        energies, directions = np.linalg.eigh(family @ family.conj().T)
        quiet = directions[:, : max(16, np.count_nonzero(energies < 1e-5 * energies[-1]))].conj().T
        self._analysis = np.concatenate([to_taps @ gains, to_taps @ slopes / times.size, quiet], dtype=np.complex64)
        self._tap_spectra = np.exp(-2j * np.pi / self._size * np.outer(np.arange(self._size), lags)).astype(
            np.complex64
        )

    def read(self, bins: np.ndarray) -> Reading:
        first = self._sync_bins - 2 * self._reach
        block, equalizer, edge, carrier, noise = _analyse(
            bins, self._analysis, self._atoms, self._tap_spectra, first, self._centre
        )
        symbols = scipy.fft.ifft(scipy.fft.fft(block) * equalizer)[2 * self._reach :][:HEADER_BINS]
        return Reading(read_header(symbols), (edge + self._edge_lead) * _PROFILE_STEP, carrier, noise)

    def carries(self, bins: np.ndarray, header: Header) -> bool:
        """Whether this header is here, by correlation: it works far below the SNR that decoding needs."""
        known = preambles(self._waveform, [header])[0] / _AMPLITUDE
        padded = np.pad(bins, (self._waveform.max_delay_bins, 0))
        shifted = np.lib.stride_tricks.sliding_window_view(padded, known.size)[: 2 * self._waveform.max_delay_bins + 1]
        products = shifted * known.conj() / (math.sqrt(np.mean(np.abs(bins[: known.size]) ** 2)) + 1e-30)
        sync, rest = products[:, : self._sync_bins].mean(axis=1), products[:, self._sync_bins :].mean(axis=1)
        lag = np.abs(sync).argmax()
        whole = (abs(sync[lag]) * self._sync_bins + abs(rest[lag]) * HEADER_BINS) ** 2 / known.size
        return bool(whole > 14 and abs(rest[lag]) > 0.65 * abs(sync[lag]))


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
    bins: np.ndarray, analysis: np.ndarray, atoms: np.ndarray, tap_spectra: np.ndarray, first: int, centre: float
) -> tuple[np.ndarray, np.ndarray, float, float, float]:
    """The header's block with its carrier removed, its MMSE equalizer by frequency, first arrival, carrier and noise."""
    size, count = tap_spectra.shape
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
    block, equalizer = np.empty(size, np.complex64), np.dot(tap_spectra, taps)
    phase = complex(math.cos(trusted * (first - centre)), -math.sin(trusted * (first - centre)))
    turn = complex(math.cos(trusted), -math.sin(trusted))
    for i in range(size):
        block[i] = bins[first + i] * phase
        phase *= turn
        gain = complex(equalizer[i])
        equalizer[i] = gain.conjugate() / (gain.real**2 + gain.imag**2 + noise + 0.03 * power)
    return block, equalizer, _leading_edge(np.dot(atoms, taps)), rate / (2 * math.pi), noise
