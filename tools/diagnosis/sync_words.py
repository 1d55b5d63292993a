"""The modem's own search, run without knowing the waveform: the sync words' chirp length, spacing and carrier."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft

from modem.filters import matched_filter
from modem.framing.preamble import sync_word
from modem.framing.sync.search import SyncSearch
from modem.framing.sync.sighting import Aim
from modem.settings import MAX_DELAY_BINS, SAMPLES_PER_BIN, Waveform

from .isolation import keep_band, strongest

# A score is the sum over both chirps of |correlation|² over its mean in noise.
_WORD_THRESHOLD = 26.0  # noise passes this once in 10¹⁰ tries
_FAINT_WORD = 14.0  # enough where the other words predict one
_PASSBAND = 0.55 / SAMPLES_PER_BIN  # cycles a sample, on each side
_FRAMES_FOR_LENGTH = 4  # every chirp length is tried on this many
_SURE_MATCH = 0.5  # of the highest possible score; the next length reaches about a quarter
_SAME_LENGTH = 2.0  # samples
_CLEARER = 1.25
_START_BLUR = np.bartlett(11)  # fading moves the strongest path by some samples
_FARTHEST_ECHO_BINS, _ECHO_RANGE = 512, 0.15  # the second, of the strongest path, stays over the chirps' side lobes


@dataclass(frozen=True)
class SyncWords:
    chirp_bins: int
    starts: np.ndarray  # in samples, by the strongest path: one frame after another, in step
    period: float | None  # in samples; None for a lone word
    carrier: float  # cycles a sample, once I and Q are in order; good to 1 / (8 chirp_bins)
    swapped: bool
    share: float  # of the received power that the strongest path matches
    echo_delays: np.ndarray  # in bins from the strongest path, wherever the words repeat
    echo_shares: np.ndarray  # of the received power

    def is_clearer_than(self, other: "SyncWords") -> bool:
        """By more than a small change of tuning would make them."""
        return self.share > _CLEARER * other.share


class _Word(NamedTuple):
    aim: Aim
    score: float


def find_sync_words(samples: np.ndarray, waveform: Waveform, chirp_bins: int | None = None) -> SyncWords | None:
    """`samples` are at `waveform.sample_rate_hz`. Only the grid is relied on, and the chirp length if it is given."""
    frame_samples = waveform.frame_samples
    samples, lengths = keep_band(samples, _PASSBAND), _one_for_each_length(waveform)
    waveform = lengths[chirp_bins or _likeliest_length(strongest(samples, _FRAMES_FOR_LENGTH * frame_samples), lengths)]
    words = _search(samples, waveform)
    if not any(word.score > _WORD_THRESHOLD for word in words):
        return None
    swapped = _evidence([w for w in words if w.aim.swapped]) > _evidence([w for w in words if not w.aim.swapped])
    words = [word for word in words if word.aim.swapped == swapped]
    places, carriers, scores = np.array([(word.aim.position, word.aim.carrier, word.score) for word in words]).T
    carrier = float(np.quantile(carriers, 0.5, weights=scores, method="inverted_cdf"))

    length = waveform.chirp_bins
    marks = np.bincount(places.clip(0, samples.size - 1).astype(int), scores - _FAINT_WORD, samples.size)
    evidence = np.convolve(marks, _START_BLUR, "same")
    starts = places[[scores.argmax()]]
    if period := _spacing(evidence, SAMPLES_PER_BIN * (2 * length + waveform.cells // 2)):
        frames = max(1, round(period / frame_samples))
        if abs(period / frames - frame_samples) < _SAME_LENGTH:  # of faint words, only one in some may show
            period /= frames
        period, starts = _in_step(evidence, period, SAMPLES_PER_BIN * length // 4)

    reach = min(waveform.cells // 4, _FARTHEST_ECHO_BINS)
    profile = np.mean([_scores(samples, waveform, Aim(start, carrier, swapped), reach) for start in starts], axis=0)
    is_echo = profile > max(_FAINT_WORD / 2, _ECHO_RANGE * profile.max())
    delays = np.flatnonzero(is_echo) / SAMPLES_PER_BIN - reach
    shares = (profile[is_echo] - 2) / (SAMPLES_PER_BIN * 2 * length)
    return SyncWords(length, starts, period, carrier, swapped, float(profile.max() / (2 * length)), delays, shares)


def _one_for_each_length(waveform: Waveform) -> dict[int, Waveform]:
    """A waveform for each chirp length that the grid allows, its own first."""
    delays_s = np.arange(min(MAX_DELAY_BINS, waveform.delay_bins - 1) + 1) / waveform.bandwidth_hz
    others = [waveform.model_copy(update={"max_delay_s": float(delay_s)}) for delay_s in delays_s]
    return {each.chirp_bins: each for each in [waveform, *others]}


def _likeliest_length(samples: np.ndarray, lengths: dict[int, Waveform]) -> int:
    """The first of the lengths, unless these samples speak for another."""
    evidence = {}
    for chirp_bins, waveform in lengths.items():
        words = _search(samples, waveform)
        if any(word.score > _SURE_MATCH * 2 * chirp_bins for word in words):
            return chirp_bins
        evidence[chirp_bins] = _evidence(words) if any(word.score > _WORD_THRESHOLD for word in words) else 0.0
    return max(evidence, key=evidence.__getitem__)


def _search(samples: np.ndarray, waveform: Waveform) -> list[_Word]:
    search = SyncSearch(waveform, matched_filter(waveform.delay_pulse, True))
    step = waveform.frame_samples
    found = (search.find(samples, start, min(step, samples.size - start)) for start in range(0, samples.size, step))
    likeliest = {aims[0] for words in found for aims in words}
    words = (_Word(aim, float(_scores(samples, waveform, aim, 0)[0])) for aim in sorted(likeliest))
    return [word for word in words if word.score > _FAINT_WORD]


def _evidence(words: list[_Word]) -> float:
    return sum((word.score - _FAINT_WORD) ** 2 for word in words)


def _scores(samples: np.ndarray, waveform: Waveform, aim: Aim, reach_bins: int) -> np.ndarray:
    """Σ over both chirps c of |Σ_i z[n + i] conj(c[i])|² / Σ_i |z[n + i]|², at each sample within reach of the aim."""
    length, reach = waveform.chirp_bins, SAMPLES_PER_BIN * reach_bins
    chirp, count = SAMPLES_PER_BIN * length, 2 * reach + 1
    match = matched_filter(waveform.delay_pulse, True)
    filtered = match(samples, aim.position - reach, count + 2 * chirp, 1, aim.carrier, aim.swapped)
    windows = np.lib.stride_tricks.sliding_window_view(filtered, chirp)[:, ::SAMPLES_PER_BIN]
    faint = 1e-3 * length * float(np.mean(np.abs(filtered) ** 2)) + 1e-30  # so that silence matches nothing
    scores = np.zeros(count)
    for first, wanted in zip((0, chirp), sync_word(length).reshape(2, -1), strict=True):
        bins = windows[first : first + count]
        scores += np.abs(bins @ wanted.conj()) ** 2 / (np.sum(np.abs(bins) ** 2, axis=1) + faint)
    return scores


def _spacing(evidence: np.ndarray, shortest: int) -> float | None:
    """The least lag at which words repeat about as often as at any."""
    size = scipy.fft.next_fast_len(2 * evidence.size, real=True)
    repeats = scipy.fft.irfft(np.abs(scipy.fft.rfft(np.sqrt(evidence), size)) ** 2, size)[: evidence.size]
    later = repeats[shortest:]
    if not later.size or later.max() < 0.1 * repeats[0]:
        return None
    # One path may be followed by another in the next frame, but only the true spacing repeats at its multiples.
    lags = shortest + np.argmax(later > 0.25 * later.max()) + np.arange(0, shortest // 2, 0.25)
    multiples = np.outer(lags, np.arange(1, 7))
    return float(lags[np.interp(multiples, np.arange(repeats.size), repeats, right=0).sum(axis=1).argmax()])


def _in_step(evidence: np.ndarray, spacing: float, reach: int) -> tuple[float, np.ndarray]:
    """The period near `spacing` at which the words pile up best, and the places of those in step with it."""
    places = np.flatnonzero(evidence)
    periods = spacing + np.arange(-3, 3, 0.25 * spacing / evidence.size)

    def pile(period: float) -> np.ndarray:
        cells, size = places % period, int(spacing) + 6
        later = evidence[places] * (cells % 1)  # each place is shared between the two cells beside it
        return np.bincount(cells.astype(int), evidence[places] - later, size) + np.bincount(
            cells.astype(int) + 1, later, size
        )

    heights = np.array([np.sum(pile(period) ** 2) for period in periods])
    period = float(periods[heights > 0.99 * heights.max()].mean())
    starts = np.arange(pile(period).argmax(), evidence.size, period)
    near = evidence.take(starts.astype(int)[:, None] + np.arange(-reach, reach + 1), mode="clip").max(axis=1)
    return period, starts[near > 0]
