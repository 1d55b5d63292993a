"""A quick reading of the preamble by itself: the noise level, and the header of a channel that changes little in it.

Everything that is linear in the sync word's bins is worked out once, as the rows of one matrix. A reading is then one
product with that matrix, and a short equalizer over the header. A header that is expected needs no equalizer: its own
symbols sound the channel, and it is there if that channel explains most of what was heard.
"""

import math
from typing import NamedTuple

import numpy as np

from modem.filters import matched_filter
from modem.kernels.memory import aligned_zeros
from modem.kernels.preambles import analyse_frames, equalized_turns
from modem.kernels.products import COLUMNS_AT_ONCE
from modem.settings import HEADER_BINS, Waveform

from ..header import Header, read_header, symbols_from
from ..preamble import reach_bins, sync_word

_DELAY_STEP, _PROFILE_STEP = 0.25, 0.125  # bins: of the paths that are modelled, and of the search for the first
_FASTEST_FADING = 0.55  # of the Doppler period: what the noise estimate allows for, a little more than the body holds
_QUIET, _LEAST_QUIET_DIRECTIONS = 1e-5, 16  # a direction is quiet if paths put under this share of their most into it
# Of the header's power, beyond what chance explains. Another header's phase parts from the expected one's some forty
# times, so it explains little more than noise does.
_LEAST_EXPLAINED = 0.5
_NO_SYMBOLS = np.zeros((0, HEADER_BINS), np.complex64)
_NO_TURNS = np.zeros(HEADER_BINS, np.complex64)


Figures = tuple[float, float, float]  # the delay, carrier and noise variance of a `Reading`


class Reading(NamedTuple):
    header: Header | None
    delay_bins: float  # of the first arrival
    carrier: float  # cycles a bin
    noise_variance: float
    turns: np.ndarray  # the header's 64 phase steps, equalized; zeros if it was not decoded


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
        analysis = np.concatenate([to_taps @ gains, to_taps @ slopes, quiet]).T
        self._analysis, self._quiet_count = _padded(np.stack([analysis.real, analysis.imag], axis=1)), len(quiet)

        # From taps to a fine delay profile, and how far the edge of a lone path's profile is ahead of the path
        atoms = self.match.response(lags - np.arange(-spread - 1, spread + 1.01, _PROFILE_STEP)[:, None])
        self._to_profile, self._profile_size = (
            _padded((atoms / np.linalg.norm(atoms, axis=1, keepdims=True)).T),
            len(atoms),
        )
        lone, found = np.zeros((1, 2, self._analysis.shape[2]), np.float32), np.empty((1, 4))
        lone[0, 0, : lags.size] = self.match.response(lags)  # the analysis that gives these taps for one bin of 1
        tables, taps = (lone, 1, self._to_profile, len(atoms)), np.empty((2, lags.size), np.complex64)
        analyse_frames(np.ones((1, 1), np.complex64), _NO_SYMBOLS, 0, 0, *tables, taps, found)
        self._lone_edge = float(found[0, 0])
        frequencies = np.arange(8 * reach) / (8 * reach)
        self._to_spectrum = np.exp(-2j * np.pi * np.outer(frequencies, lags)).astype(np.complex64)

    def read(self, bins: np.ndarray, expected: Header | None = None, decodes: bool = True) -> Reading:
        """If the taps of the sync word do not read the header, they are carried on along their slopes to its middle."""
        (taps, slopes), (found,), (share,) = self._analyse(
            bins[None], symbols_from(expected) if expected else _NO_SYMBOLS
        )
        if expected and not expected.last and share > _LEAST_EXPLAINED:
            return Reading(expected, *found, _NO_TURNS)
        if not decodes:
            return Reading(None, *found, _NO_TURNS)
        rate, noise = 2 * math.pi * found[1], found[2]
        turns = self._turns(bins, taps, rate, noise)
        # The turning that all taps share is left out, since the phase steps do not see it.
        header = read_header(turns) or read_header(
            self._turns(bins, taps + self._to_header * (slopes - 1j * rate * taps), rate, noise)
        )
        return Reading(header, *found, turns)

    def read_expected(self, bins: np.ndarray, first: Header) -> list[Figures]:
        """For (frames, length) `bins`: the figures of the leading frames that carry the header `first` and the next."""
        symbols = symbols_from(first)
        if len(symbols) < len(bins):
            symbols = np.concatenate([symbols, symbols_from(first.moved(len(symbols)))])
        _, figures, shares = self._analyse(bins, symbols)
        return figures[: next((i for i, share in enumerate(shares) if not share > _LEAST_EXPLAINED), None)]

    def _analyse(self, bins: np.ndarray, symbols: np.ndarray) -> tuple[np.ndarray, list[Figures], list[float]]:
        """The last frame's taps and slopes, each frame's figures, and the shares that header `symbols` explain."""
        taps, found = np.empty((2, len(self._to_profile)), np.complex64), np.empty((len(bins), 4))
        tables = self._analysis, self._quiet_count, self._to_profile, self._profile_size
        analyse_frames(bins, symbols, *self._header_starts, *tables, taps, found)
        rows = found.tolist()
        figures = [
            ((edge - self._lone_edge) * _PROFILE_STEP, rate / (2 * math.pi), noise) for edge, rate, noise, _ in rows
        ]
        return taps, figures, [row[3] for row in rows]

    def _turns(self, bins: np.ndarray, taps: np.ndarray, rate: float, noise: float) -> np.ndarray:
        turns = np.empty(HEADER_BINS, np.complex64)
        equalized_turns(bins, taps, self._to_spectrum @ taps, self._to_spectrum, rate, noise, turns)
        return turns


def _padded(table: np.ndarray) -> np.ndarray:
    size = table.shape[-1]
    padded = aligned_zeros((*table.shape[:-1], size + -size % COLUMNS_AT_ONCE), np.float32)
    padded[..., :size] = table
    return padded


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
