"""Finds, removes and reports tones. A DC offset is the tone at the radio's own centre."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from .averages import SEGMENT_BINS, DcMeter, rest_after
from .envelope import ToneFit, carrier, fit_tone
from .lines import SHORTEST_WINDOW, Weighting, may_hold_tones
from .tuning import Mixer

# A window of 6144 delay bins shows a tone about 22 dB under the data, where it has yet to cost a frame.
_HOP_SAMPLES = 8192
_MARGIN_SAMPLES = 2048  # seen on each side of a hop, so that a tone that switches inside it is seen for long enough
_WINDOW_SAMPLES = _HOP_SAMPLES + 2 * _MARGIN_SAMPLES
_GLANCE_SAMPLES = 1024  # while there is no tone, only this much is glanced at, at the end of each window
_MAX_TONES = 6
_MAX_ROUNDS = 2 * _MAX_TONES
_MAX_REFITS = 3
_SAME_TONE_BINS = 8  # one envelope takes in whatever lies this close
_NEIGHBOUR_REACH = 4  # within this many times that, two full envelopes would trade errors, so rough ones go first
_DC_BINS = 0.1  # a tone this close to the radio's centre is its DC offset, and is not reported
_FOLLOWED_HOPS = 16  # a lone, smooth tone is followed with no search, but for one window in this many
_FOLLOWED_POWER = 0.01  # over the rest; a fit to no tone at all is ten times weaker
_ROUGH_MEAN_SAMPLES = 256  # means this long follow a drift of 5 kHz a second to −35 dB
_DC_HOPS = 4  # beside a tone, a settled DC level is measured once in this many
_RECALL_WINDOWS = 8  # how long a weak tone is looked for after a strong frame has hidden it


class Tone(NamedTuple):
    frequency_hz: float  # in the band of the front end's input
    level_db: float  # over the rest of the signal in the modem's band


class _Cleaned(NamedTuple):
    samples: np.ndarray
    fits: list[ToneFit]


class ToneCanceller:
    """Cleans each hop of the stream with the tones fitted to a window around it. With none, samples pass unchanged.

    Each window is fitted afresh, so nothing that came before it can leave a wrong correction in force. Only a steady
    DC level is carried along, because its long average is finer than any one fit; if it is stale, the difference is
    found as a tone. The stream has been shifted down by `freq_offset_hz`.

    While windows show no tone and the same DC, they are searched ever more rarely. A glance that may have seen a tone
    has its window searched at once.
    """

    def __init__(self, rate_hz: float, freq_offset_hz: float, bandwidth_hz: float) -> None:
        self._rate_hz, self._freq_offset_hz, self._bandwidth_hz = rate_hz, freq_offset_hz, bandwidth_hz
        self._dc_frequency = -freq_offset_hz / rate_hz
        self._dc = DcMeter(round(SEGMENT_BINS * rate_hz / bandwidth_hz))
        self._to_dc, self._from_dc = Mixer(rate_hz, freq_offset_hz), Mixer(rate_hz, -freq_offset_hz)
        self._held = np.empty(0, np.complex64)
        self._held_start = self._given = self._searched = 0  # indices of the stream, as is the next
        self._window_end = _WINDOW_SAMPLES
        self._toneless = 0  # searches in a row that have found nothing
        self._rest = 0  # hops until the next search
        self._recalled: list[tuple[float, int]] = []  # a frequency, and the windows since it was seen
        self._latest = _Cleaned(self._held, [])

    @property
    def tones(self) -> list[Tone]:
        """The tones in the latest window, strongest first."""
        rest, fits = self._latest
        fits = [fit for fit in fits if abs(fit.frequency - self._dc_frequency) * len(rest) > _DC_BINS]
        if not fits:
            return []
        in_band = abs(scipy.fft.fftfreq(len(rest), 1 / self._rate_hz)) <= self._bandwidth_hz / 2
        rest_power = _power(scipy.fft.fft(rest, norm="ortho") * in_band)
        tones = []
        for fit in fits:
            if power := _power(fit.samples):
                level_db = 10 * np.log10(power / max(rest_power, 1e-12 * power))
                tones.append(Tone(fit.frequency * self._rate_hz + self._freq_offset_hz, float(level_db)))
        return sorted(tones, key=lambda tone: -tone.level_db)

    def process(self, samples: np.ndarray) -> np.ndarray:
        head = samples[:_WINDOW_SAMPLES]
        out = self._work_through(np.concatenate([self._held, head]))
        if len(samples) > len(head):  # all that is held now is the head, so the rest need not be copied
            out += self._work_through(samples)
        return np.concatenate([self._held[:0], *out])

    def _work_through(self, held: np.ndarray) -> list[np.ndarray]:
        self._held, out = held, []
        while (hops := (self._held_start + len(held) - self._window_end) // _HOP_SAMPLES + 1) > 0:
            out.append(self._pass_hops(min(hops, self._rest)) if self._rest else self._clean_hop())
        if (spent := len(held) - _WINDOW_SAMPLES) > 0:
            self._held, self._held_start = held[spent:].copy(), self._held_start + spent
        return out

    def drain(self) -> np.ndarray:
        """What is held, cleaned with a window that ends at the newest sample. Later windows are as they would be."""
        end = self._held_start + len(self._held)
        if self._given == end:
            return self._held[:0]
        if self._latest.fits or end - self._searched >= SHORTEST_WINDOW:
            self._search(self._held, self._held_start)
            return self._give(self._latest.samples, self._held_start, end).copy()
        return self._give(self._less_steady_dc(self._held, self._held_start), self._held_start, end).copy()

    def flush(self) -> np.ndarray:
        """As `drain`, and no later window reaches back across this point."""
        tail = self.drain()
        self._held, self._held_start, self._searched = self._held[:0], self._given, self._given
        self._window_end, self._rest = self._given + _WINDOW_SAMPLES, 0
        return tail

    def _pass_hops(self, most: int) -> np.ndarray:
        """Up to `most` hops, as far as the first that a glance has doubts about."""
        start = self._window_end - _WINDOW_SAMPLES
        stretch = self._less_steady_dc(self._held_from(start, 2 * _MARGIN_SAMPLES + most * _HOP_SAMPLES), start)
        doubts = _glance_at(stretch)
        hops = doubts.index(True) if any(doubts) else most
        self._rest = self._rest - hops if hops == most else 0
        self._window_end += hops * _HOP_SAMPLES
        return self._give(stretch, start, self._window_end - _HOP_SAMPLES - _MARGIN_SAMPLES)

    def _clean_hop(self) -> np.ndarray:
        start = self._window_end - _WINDOW_SAMPLES
        window = self._held_from(start, _WINDOW_SAMPLES)
        self._search(window, start, may_follow=start // _HOP_SAMPLES % _FOLLOWED_HOPS > 0)
        self._learn(window, start)
        self._window_end += _HOP_SAMPLES
        return self._give(self._latest.samples, start, start + _WINDOW_SAMPLES - _MARGIN_SAMPLES)

    def _held_from(self, start: int, count: int) -> np.ndarray:
        return self._held[start - self._held_start :][:count]

    def _give(self, cleaned: np.ndarray, start: int, until: int) -> np.ndarray:
        out = cleaned[self._given - start : until - start]
        self._given += len(out)
        return out

    def _less_steady_dc(self, window: np.ndarray, start: int) -> np.ndarray:
        if not (self._dc.steady and self._dc.level):
            return window
        if not self._dc_frequency:
            return window - np.complex64(self._dc.level)
        return window - self._from_dc.shifted(np.full(len(window), self._dc.level, np.complex64), start)

    def _search(self, window: np.ndarray, start: int, may_follow: bool = False) -> None:
        known, window = [frequency for frequency, _ in self._recalled], self._less_steady_dc(window, start)
        is_lone = len(known) == 1 and [fit.smooth for fit in self._latest.fits] == [True]
        followed = _follow_tone(window, known[0]) if may_follow and is_lone else None
        self._latest = followed or _remove_tones(window, known)
        self._searched = start + len(window)

    def _learn(self, window: np.ndarray, start: int) -> None:
        """Note the tones' frequencies and the DC level for the windows to come, and how many may pass unsearched."""
        fits = self._latest.fits
        missed = [(old, age + 1) for old, age in self._recalled if age < _RECALL_WINDOWS]
        self._recalled = [(fit.frequency, 0) for fit in fits]
        self._recalled += [(old, age) for old, age in missed if not _near_any(old, fits, len(window))]
        agreeing = self._toneless = 0 if fits else self._toneless + 1
        is_dc_due = not fits or not rest_after(self._dc.agreeing) or start // _HOP_SAMPLES % _DC_HOPS == 0
        if abs(self._dc_frequency) < 0.5 and is_dc_due:
            hop = window[-_HOP_SAMPLES:]
            for fit in fits:
                if abs(fit.frequency - self._dc_frequency) * len(window) > _DC_BINS:
                    hop = hop - fit.samples[-_HOP_SAMPLES:]
            self._dc.measure(self._to_dc.shifted(hop, start + len(window) - len(hop)))
            agreeing = min(agreeing, self._dc.agreeing)
        self._rest = 0 if self._recalled else rest_after(agreeing)


def _glance_at(windows: np.ndarray) -> list[bool]:
    """Whether a glance at the end of each of these whole windows may have seen a tone.

    One in a hundred has doubts by chance, so the samples just before it must raise them too. A tone that is too new
    for that lies in the window's margin.
    """
    added = windows[_WINDOW_SAMPLES - _HOP_SAMPLES :].reshape(-1, _HOP_SAMPLES)
    doubts = may_hold_tones(added, _GLANCE_SAMPLES)
    if doubts.any():
        doubts[doubts] = may_hold_tones(added[doubts, -2 * _GLANCE_SAMPLES : -_GLANCE_SAMPLES], _GLANCE_SAMPLES)
    return doubts.tolist()


def _follow_tone(window: np.ndarray, frequency: float) -> _Cleaned | None:
    """One fit of a known tone, weighted by what short means leave of it. None if the window needs a search."""
    window_power = _power(window)
    if not _searchable(window, window_power):
        return None
    baseband = (window * carrier(-frequency, len(window))).reshape(-1, _ROUGH_MEAN_SAMPLES)
    baseband -= baseband.mean(axis=1, keepdims=True)
    fit = fit_tone(window, Weighting(baseband.ravel(), window_power).for_fit(), frequency, rough=False)
    rest = window - fit.samples
    is_all = fit.smooth and _power(fit.samples) > _FOLLOWED_POWER * _power(rest) and not any(_glance_at(rest))
    return _Cleaned(rest, [fit]) if is_all else None


def _searchable(samples: np.ndarray, power: float) -> bool:
    """Long enough, and with a power that single precision can hold."""
    return len(samples) >= SHORTEST_WINDOW and 1e-30 < power < 1e30


def _remove_tones(window: np.ndarray, known: list[float]) -> _Cleaned:
    """Take tones out roughly, strongest first; then fit each in full with the others gone, and look again."""
    window_power = _power(window)
    if not _searchable(window, window_power):
        return _Cleaned(window, [])
    rest = window
    fits: list[ToneFit] = []
    refits_due = 0
    for _ in range(_MAX_ROUNDS):
        weighting = Weighting(rest, window_power)
        peak = weighting.lone_peak([old for old in known if not _near_any(old, fits, len(window))])
        if peak is not None and len(fits) < _MAX_TONES and not _near_any(peak, fits, len(window)):
            fits.append(fit_tone(rest, weighting.for_fit(), peak, rough=True))
            rest = rest - fits[-1].samples
            refits_due = _MAX_REFITS
            if _near_any(peak, fits[:-1], len(window) // _NEIGHBOUR_REACH):
                for _ in range(2):
                    rest = _refit(rest, fits, Weighting(rest, window_power), rough=True)
        elif refits_due:
            rest = _refit(rest, fits, weighting, rough=False)
            # A step or a beat spoilt the weights that it was fitted with, so such a fit is repeated.
            refits_due = 0 if all(fit.smooth for fit in fits) else refits_due - 1
        else:
            break
    return _Cleaned(rest, fits)


def _refit(rest: np.ndarray, fits: list[ToneFit], weighting: Weighting, rough: bool) -> np.ndarray:
    """Replace each of `fits` in turn by a fit with the others taken out. Returns what is then left."""
    weights = weighting.for_fit()
    for index, fit in enumerate(fits):
        rest = rest + fit.samples
        fits[index] = fit_tone(rest, weights, fit.frequency, rough)
        rest -= fits[index].samples
    return rest


def _near_any(frequency: float, fits: list[ToneFit], window_samples: int) -> bool:
    return any(abs((fit.frequency - frequency + 0.5) % 1 - 0.5) * window_samples < _SAME_TONE_BINS for fit in fits)


def _power(samples: np.ndarray) -> float:
    return float(np.vdot(samples, samples).real) / max(len(samples), 1)
