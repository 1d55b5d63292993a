"""Finds this modem's signals in a capture whose format, sample rate and tuning may all be other than was said.

Each is measured and then tried: the format from the bytes, the band from the spectrum, the rate from the lines in the
band's power and the spacing of its sync words. Only what then decodes a frame counts as a signal.
"""

import math
from collections import deque
from collections.abc import Collection
from typing import NamedTuple

from tools.errors import UsageError

from ..endpoints.recordings.formats import SampleFormat
from ..spectrum import Band
from .capture import Capture
from .excerpts import Excerpt
from .identify import Stretch, stretch_samples
from .probes import CLOCK_ERROR, Basis, Probe, measured_widths, probes_for
from .sync_words import SyncWords
from .tuning import Tuning

_MOST_BANDS, _MOST_PLACES, _MOST_FAILURES = 48, 256, 8  # in one excerpt; these bound the work
_REMEMBERED_BANDS, _REMEMBERED_EXCERPTS = 256, 16
_PLACE_STEP = 1 / 4  # of the bandwidth: the search follows a carrier for half of this on each side
_RATE_ROUNDING = 100e-6
_CENTRED, _OFFSET_ROUNDING = 0.03, 0.003  # of the bandwidth


class Attempt(NamedTuple):
    """A tuning at which sync words showed."""

    tuning: Tuning  # with the sender's waveform if it decodes
    stretch: Stretch
    decodes: bool
    is_guess: bool  # the rate was chosen to fit the words' spacing, and nothing else bears it out


class SignalFinder:
    """Takes one input's excerpts in turn. A band that it has just searched in vain is skipped, so noise costs little.

    The settings of the waveform that are named in `stated` are tried as `taken` has them before they are measured.
    With `recentres`, a signal that decodes as taken is still given its own offset.
    """

    def __init__(self, taken: Tuning, stated: Collection[str] = (), recentres: bool = False) -> None:
        self.taken, self._stated, self._recentres = taken, stated, recentres
        self.signals: list[Tuning] = []  # that have decoded a frame
        self.attempts: list[Attempt] = []  # on the latest excerpt
        self._searched: deque[tuple[int, SampleFormat, Band]] = deque(maxlen=_REMEMBERED_BANDS)
        self._excerpts = 0
        self._measured: list[tuple[Tuning, SyncWords]] = []  # by their lines, so other probes can add little

    def search(self, excerpt: Excerpt, insists: bool = False) -> Capture:
        """Returns the excerpt in its likeliest format. With `insists`, the taken tuning is tried whatever shows."""
        self.attempts = []
        self._excerpts += 1
        if self.signals:
            formats = [self.signals[0].format]
        else:
            formats = [*excerpt.likelier_formats(self.taken.format), self.taken.format]
        captures = []
        for stored in formats:
            captures.append(Capture(excerpt if stored == excerpt.format else excerpt.read_as(stored)))
            self._search_capture(captures[-1], insists)
            if self.signals:
                return captures[-1]
        return captures[0]

    def _search_capture(self, capture: Capture, insists: bool) -> None:
        self._measured = []
        bands = [band for band in capture.bands[:_MOST_BANDS] if self._is_news(capture.format, band)]
        self._searched.extend((self._excerpts, capture.format, band) for band in bands)
        taken = self.taken._replace(format=capture.format)
        if (bands or insists) and not self._is_known(taken.centre):
            self._attempt_as_taken(capture, taken)
        for band in bands:
            for probe in () if self._is_done_with(band.centre) else probes_for(capture, band, taken):
                self._follow(capture, probe)
        if any(not self._is_explained(band) for band in bands):
            self._search_places(capture, (self.signals or [taken])[0]._replace(waveform=taken.waveform))

    def _attempt_as_taken(self, capture: Capture, taken: Tuning) -> None:
        """A rate that is 0.1 % off passes for a max delay that is one bin off, and may even decode as such."""
        known = len(self.signals)
        self._attempt(capture, taken)
        period = self.attempts[-1].stretch.words.period if len(self.signals) > known else None
        if period is None or abs(period / taken.waveform.frame_samples - 1) < CLOCK_ERROR:
            return
        suspect = self.signals.pop()
        for width in measured_widths(capture, Band(suspect.centre, suspect.width, 0), taken.waveform)[:1]:
            if abs(width / taken.width - 1) > CLOCK_ERROR:
                self._follow(capture, Probe(taken.at_band(suspect.centre, width), Basis.LINES, any_length=True))
        if not self._is_known(suspect.centre):
            self.signals.append(suspect)

    def _search_places(self, capture: Capture, like: Tuning) -> None:
        """Step through the occupied spectrum, for a signal that touches a neighbour or lies under one."""
        for centre in list(capture.places_for(like.width, _PLACE_STEP * like.width))[:_MOST_PLACES]:
            place = like._replace(freq_offset_hz=centre * like.rate_hz)
            self._follow(capture, Probe(place, Basis.KNOWN, any_length=False))

    def _follow(self, capture: Capture, probe: Probe) -> None:
        """Look for sync words with a probe, and try the exact tunings that they point to."""
        if self._is_done_with(probe.tuning.centre) or not (words := probe.sync_words(capture)):
            return
        centre, known_hz = probe.tuning.carrier_of(words), (self.signals or [self.taken])[0].rate_hz
        if any(tuning.covers(centre) and not words.is_clearer_than(seen) for tuning, seen in self._measured):
            return
        if probe.basis is Basis.LINES:
            self._measured.append((probe.tuning, words))
        chirp_bins = words.chirp_bins if probe.any_length else None
        is_guess = probe.basis is Basis.WIDTH
        for measured_hz in probe.rates(words, known_hz):
            if self._is_done_with(centre):
                return
            is_known = abs(measured_hz / known_hz - 1) < CLOCK_ERROR
            rate_hz = known_hz if is_known else _shortest(measured_hz, _RATE_ROUNDING * measured_hz)
            tuning = probe.tuning._replace(rate_hz=rate_hz, freq_offset_hz=centre * rate_hz)
            # At a rough rate the two chirps lay too near or too far, which passed for a carrier.
            closer = probe._replace(tuning=tuning).sync_words(capture) if is_guess else None
            self._attempt(
                capture, self._rounded(tuning, tuning.carrier_of(closer) if closer else centre), chirp_bins, is_guess
            )

    def _rounded(self, tuning: Tuning, centre: float) -> Tuning:
        """With an offset near `centre` that is short to write: the one that was taken, or none, if that will do."""
        offset_hz, bandwidth_hz = centre * tuning.rate_hz, tuning.waveform.bandwidth_hz
        for usual_hz in (self.taken.freq_offset_hz, 0.0):
            if abs(offset_hz - usual_hz) < _CENTRED * bandwidth_hz:
                return tuning._replace(freq_offset_hz=usual_hz)
        return tuning._replace(freq_offset_hz=_shortest(offset_hz, _OFFSET_ROUNDING * bandwidth_hz))

    def _attempt(self, capture: Capture, tuning: Tuning, chirp_bins: int | None = None, is_guess: bool = False) -> None:
        """Receive as rx would, and note the signal if a frame decodes."""
        if any(_is_near(tuning, earlier.tuning) for earlier in self.attempts):
            return
        samples = capture.strongest(tuning.centre, tuning.width, stretch_samples(tuning.waveform, tuning.rate_hz))
        try:
            stretch = Stretch.find(samples, tuning.rate_hz, tuning.waveform, tuning.freq_offset_hz, chirp_bins)
        except UsageError:  # the rate cannot hold the signal
            return
        if stretch is None:
            return
        sender = stretch.identify(self._stated)
        self.attempts.append(
            Attempt(tuning._replace(waveform=sender or tuning.waveform), stretch, sender is not None, is_guess)
        )
        if sender:
            known = len(self.signals)
            if self._recentres and tuning.freq_offset_hz == self.taken.freq_offset_hz:
                self._attempt(
                    capture, self._rounded(tuning, tuning.carrier_of(stretch.words)), stretch.words.chirp_bins
                )
            if len(self.signals) == known:
                self.signals.append(tuning._replace(waveform=sender))

    def _is_known(self, frequency: float) -> bool:
        return any(signal.covers(frequency) for signal in self.signals)

    def _is_done_with(self, frequency: float) -> bool:
        return self._is_known(frequency) or sum(not attempt.decodes for attempt in self.attempts) >= _MOST_FAILURES

    def _is_explained(self, band: Band) -> bool:
        return any(signal.covers(band.centre) and band.width < 1.5 * signal.width for signal in self.signals)

    def _is_news(self, stored: SampleFormat, band: Band) -> bool:
        return not any(
            self._excerpts - when < _REMEMBERED_EXCERPTS
            and stored == its_format
            and old.is_like(band)
            and band.power < 1.5 * old.power
            for when, its_format, old in self._searched
        )


def _is_near(one: Tuning, other: Tuning) -> bool:
    return (
        one.format == other.format
        and abs(one.rate_hz / other.rate_hz - 1) < 2 * _RATE_ROUNDING
        and abs(one.centre - other.centre) < _CENTRED * one.width
    )


def _shortest(value: float, tolerance: float) -> float:
    """The number with the fewest digits within the tolerance."""
    places = -math.ceil(math.log10(abs(value) + tolerance))
    while abs(round(value, places) - value) > tolerance:
        places += 1
    return round(value, places)
