"""Finding this modem's sync words without knowing the waveform: their chirp length, spacing and carrier."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from modem.framing.preamble import sync_word
from modem.settings import MAX_DELAY_BINS, SAMPLES_PER_BIN, Waveform

# A score is |correlation|² over its mean in noise, so noise passes t with a chance of exp(−t).
_CHIRP_FLOOR = 6.0  # what a chirp scores over this counts as evidence
_WORD_THRESHOLD = 26.0  # on the sum of both chirps' scores: once in 10¹⁰ tries
_FAINT_WORD = 14.0  # enough where the other words predict one
_WIDEST_CARRIER = 1 / 8  # cycles a bin, as for the receiver
_LOUDEST_LINE = (
    4.0  # times the median in the band. The spectrum is cut down to this, so that no interferer hides a word
)
_SPECTRUM_LINES = 256
_FARTHEST_ECHO_BINS, _ECHO_RANGE = 512, 0.15  # the second, of the strongest path, stays over the chirps' side lobes


@dataclass(frozen=True)
class SyncWords:
    chirp_bins: int
    starts: np.ndarray  # in samples, by the strongest path: one frame after another, in step
    period: float | None  # in samples; None for a lone word
    carrier: float  # cycles a sample, once I and Q are in order; good to 1 / (8 chirp_bins)
    swapped: bool
    echo_delays: np.ndarray  # in bins from the strongest path, wherever the words repeat
    echo_shares: np.ndarray  # of the received power


def find_sync_words(samples: np.ndarray, waveform: Waveform) -> SyncWords | None:
    """`samples` are at `waveform.sample_rate_hz`. Only the waveform's grid is relied on."""
    longest = 8 * min(MAX_DELAY_BINS, waveform.delay_bins - 1)
    correlator = _Correlator(samples, max(48, longest))
    length = max(range(48, max(48, longest) + 1, 8), key=lambda bins: np.sum(_evidence(correlator.scores(bins)) ** 2))
    up, down = correlator.scores(length), correlator.scores(length, down=True)

    # A carrier f moves the up chirp's peak f · L bins earlier and the down chirp's as much later.
    chirp = SAMPLES_PER_BIN * length
    slack = int(2 * _WIDEST_CARRIER * chirp) + 2
    lags = (np.array([[chirp], [-chirp]]) + np.arange(-slack, slack + 1)).ravel()
    lag = int(lags[_correlation(_evidence(up), _evidence(down)).take(lags, mode="wrap").argmax()])
    swapped = lag < 0
    first, second = (down, up) if swapped else (up, down)
    shift = (abs(lag) - chirp) / 2
    scores = first + np.roll(second, -abs(lag))
    if scores.max() < _WORD_THRESHOLD:
        return None
    period = _spacing(scores, SAMPLES_PER_BIN * (2 * length + waveform.cells // 2))
    starts = np.array([float(scores.argmax())])
    if period:
        period, starts = _in_step(scores, period, chirp // 4)
    reach = min(waveform.cells // 4, _FARTHEST_ECHO_BINS)
    delays = np.arange(-reach, reach + 1 / SAMPLES_PER_BIN, 1 / SAMPLES_PER_BIN)
    places = (starts[:, None] + SAMPLES_PER_BIN * delays).astype(int)
    profile = scores.take(places, mode="clip").mean(axis=0)
    is_echo = profile > max(_FAINT_WORD / 2, _ECHO_RANGE * profile.max())
    shares = (profile[is_echo] - 2) / (SAMPLES_PER_BIN * 2 * length)
    carrier = shift / (SAMPLES_PER_BIN * chirp)
    return SyncWords(length, starts + shift, period, carrier, swapped, delays[is_echo], shares)


class _Correlator:
    def __init__(self, samples: np.ndarray, longest_bins: int) -> None:
        step = 8 * _SPECTRUM_LINES
        size = step * scipy.fft.next_fast_len(-(-(samples.size + 4 * longest_bins) // step))
        spectrum = scipy.fft.fft(samples / (np.abs(samples).max() + np.float32(1e-30)), size)
        lines = spectrum.reshape(_SPECTRUM_LINES, -1)
        powers = np.mean(np.abs(lines) ** 2, axis=1) + 1e-20
        in_band = np.abs(np.fft.fftfreq(_SPECTRUM_LINES)) <= 0.55 / SAMPLES_PER_BIN
        lines *= (in_band * np.minimum(1, _LOUDEST_LINE * np.median(powers[in_band]) / powers))[:, None]
        cleaned = scipy.fft.ifft(spectrum)
        self._energies = np.cumsum(np.abs(cleaned) ** 2, dtype=float)
        self._faint = 1e-3 * self._energies[-1] / samples.size + 1e-30

        # Overlapping blocks, so that each chirp needs only a short transform.
        self._block = scipy.fft.next_fast_len(16 * longest_bins)
        self._hop, self._count = self._block - SAMPLES_PER_BIN * longest_bins, samples.size
        padded = np.pad(cleaned, (0, self._block))
        blocks = np.lib.stride_tricks.sliding_window_view(padded, self._block)[: self._count : self._hop]
        self._spectra = scipy.fft.fft(blocks)

    def scores(self, chirp_bins: int, down: bool = False) -> np.ndarray:
        """|Σ_i z[n + 2i] conj(c[i])|² / Σ_i |z[n + 2i]|² for each sample n."""
        size, count = SAMPLES_PER_BIN * chirp_bins, self._count
        chirp = np.zeros(self._block, np.complex64)
        chirp[:size:SAMPLES_PER_BIN] = sync_word(chirp_bins).reshape(2, -1)[int(down)]
        sums = scipy.fft.ifft(self._spectra * scipy.fft.fft(chirp).conj())[:, : self._hop].ravel()[:count]
        energies = (self._energies[size : size + count] - self._energies[:count]).astype(np.float32)
        return (sums.real**2 + sums.imag**2) * SAMPLES_PER_BIN / (energies + np.float32(self._faint * size))


def _evidence(scores: np.ndarray, floor: float = _CHIRP_FLOOR) -> np.ndarray:
    return np.maximum(scores - np.float32(floor), 0)


def _correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Σ_n first[n] second[n + lag], with negative lags at the end."""
    size = scipy.fft.next_fast_len(2 * first.size, real=True)
    return scipy.fft.irfft(scipy.fft.rfft(first, size).conj() * scipy.fft.rfft(second, size), size)


def _spacing(scores: np.ndarray, shortest: int) -> float | None:
    """The least lag at which words repeat about as often as at any."""
    evidence = np.sqrt(_evidence(scores, _FAINT_WORD))
    repeats = _correlation(evidence, evidence)
    later = repeats[shortest : scores.size]
    if not later.size or later.max() < 0.1 * repeats[0]:
        return None
    # One path may be followed by another in the next frame, but only the true spacing repeats at its multiples.
    lags = shortest + np.argmax(later > 0.25 * later.max()) + np.arange(0, shortest // 2, 0.25)
    multiples = np.outer(lags, np.arange(1, 7))
    return float(
        lags[np.interp(multiples, np.arange(scores.size), repeats[: scores.size], right=0).sum(axis=1).argmax()]
    )


def _in_step(scores: np.ndarray, spacing: float, reach: int) -> tuple[float, np.ndarray]:
    """The period near `spacing` at which the words pile up best, and the places of those in step with it."""
    places = np.flatnonzero(scores > _FAINT_WORD)
    frames = scores.size / spacing
    periods = spacing + np.arange(-3, 3, 0.25 / frames)

    def pile(period: float) -> np.ndarray:
        piled = np.bincount((places % period).astype(int), scores[places] - _FAINT_WORD, int(spacing) + 4)
        return np.convolve(piled, [1, 2, 1], "same")

    heights = np.array([np.sum(pile(period) ** 2) for period in periods])
    period = float(periods[heights > 0.99 * heights.max()].mean())
    starts = np.arange(pile(period).argmax() + 0.5, scores.size, period)
    near = scores.take(starts.astype(int)[:, None] + np.arange(-reach, reach + 1), mode="clip").max(axis=1)
    return period, starts[near > _FAINT_WORD]
