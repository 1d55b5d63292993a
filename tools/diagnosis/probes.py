"""Rough tunings for a band, and the exact sample rates that its sync words then point to."""

from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

from modem.settings import SAMPLES_PER_BIN, Waveform
from tools.frontend.chain import MIN_SAMPLES_PER_BIN

from ..spectrum import Band, separate_bands
from .bin_rate import measure_bin_rates
from .capture import Capture
from .framings import framings_with, stock_waveforms
from .identify import stretch_samples
from .isolation import tuned
from .sync_words import SyncWords, find_sync_words
from .tuning import Tuning

CLOCK_ERROR = 500e-6  # a receiver follows this much, so rates this close are the same
_GLANCE_FRAMES, _MOST_RATES = 6, 4
_MAIN_BANDS = 3  # without lines, only this many are worth every chirp length
_WIDTH_ERRORS = 1.0, 0.96, 1.04  # the search bears a rate that is 2 % off
_ROUGH_RATE_ERROR = 0.05  # sync words can show at a rate this far off
_FINE_RATE_ERROR = 0.0015  # the lines' measurement is better than this


class Basis(Enum):
    """What a probe's rate rests on."""

    LINES = auto()  # in the spectrum of the band's power
    KNOWN = auto()  # it is the taken one, or another signal's
    WIDTH = auto()


class Probe(NamedTuple):
    """A tuning that may be near enough for sync words to show."""

    tuning: Tuning
    basis: Basis
    any_length: bool  # it is likely enough to be worth every chirp length

    def sync_words(self, capture: Capture) -> SyncWords | None:
        """A few frames show whether there are any, and a whole stretch then gives their spacing."""
        tuning, waveform, words = self.tuning, self.tuning.waveform, None
        if tuning.width * MIN_SAMPLES_PER_BIN > 1 + _ROUGH_RATE_ERROR:
            return None
        rate, chirp_bins = SAMPLES_PER_BIN * tuning.width, None if self.any_length else waveform.chirp_bins
        for count in (_GLANCE_FRAMES * waveform.frame_samples / rate, stretch_samples(waveform, tuning.rate_hz)):
            samples = tuned(capture.strongest(tuning.centre, tuning.width, count), tuning.centre, rate)
            if samples.size < waveform.cells or not (words := find_sync_words(samples, waveform, chirp_bins)):
                return None
            chirp_bins = words.chirp_bins
        return words

    def rates(self, words: SyncWords, known_hz: float) -> list[float]:
        """Frames of F samples that seem P samples long at a rate R were taken at R P / F. Likelier rates come first."""
        waveform, rate_hz, period = self.tuning.waveform, self.tuning.rate_hz, words.period
        error = _ROUGH_RATE_ERROR if self.basis is Basis.WIDTH else _FINE_RATE_ERROR
        lengths = {framing.frame_samples for framing in framings_with(words.chirp_bins, waveform)}
        rates_hz = {
            length: rate_hz * period / length for length in lengths if period and abs(period / length - 1) < error
        }

        likeliest = sorted(rates_hz, key=lambda length: abs(rates_hz[length] - rate_hz))
        if self.basis is Basis.WIDTH:  # nearness to so rough a rate says little
            known = [length for length in likeliest if abs(rates_hz[length] / known_hz - 1) < CLOCK_ERROR]
            usual = [each.frame_samples for each in (waveform, *stock_waveforms()) if each.frame_samples in rates_hz]
            likeliest = list(dict.fromkeys(known + usual + likeliest))
        return [rates_hz[length] for length in likeliest[:_MOST_RATES]] or [rate_hz]


def probes_for(capture: Capture, band: Band, taken: Tuning) -> Iterator[Probe]:
    """A band's rate by its lines, as taken if its width allows, and last by its width alone."""
    for width in measured_widths(capture, band, taken.waveform):
        yield Probe(taken.at_band(band.centre, width), Basis.LINES, any_length=True)
    if band.is_like(band._replace(width=taken.width)):
        yield Probe(taken.at_band(band.centre, taken.width), Basis.KNOWN, any_length=True)
    is_main = band in separate_bands(capture.bands)[:_MAIN_BANDS]
    for error in _WIDTH_ERRORS:
        yield Probe(taken.at_band(band.centre, band.width * error), Basis.WIDTH, any_length=is_main and error == 1)


def measured_widths(capture: Capture, band: Band, waveform: Waveform) -> list[float]:
    """The bandwidths B that the band's lines give, in cycles a sample."""
    count = stretch_samples(waveform, waveform.bandwidth_hz / band.width)
    return measure_bin_rates(capture.strongest(band.centre, band.width, count), band, waveform)
