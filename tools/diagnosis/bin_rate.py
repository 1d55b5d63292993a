"""How many delay bins pass in a sample, from the lines in the spectrum of a signal's power |z|².

An embedded pilot is a pulse every M bins, which makes lines at j / M cycles a bin. Any data make a line at one cycle a
bin, where the two edges of the pulse's band beat. Neither depends on the carrier, the order of I and Q, or the paths.
"""

import numpy as np

from modem.settings import Waveform

from ..spectrum import Band, periodograms, smoothed
from .isolation import keep_band, tuned

_SAMPLES_PER_WIDTH = 4  # |z|² is twice as wide as z
_KEPT_WIDTHS = 0.8  # on each side of the band's centre
_BIN_RATES = 0.7, 1.6  # times the band's width: neighbours widen it, and fading or a Gaussian pulse narrows it
_ROW_BINS = 2048  # a row is no longer than a frame either, since the lines' phases start again with each
_BASELINE_BINS = 31
_SIGNIFICANCE = 6.0  # standard deviations


def measure_bin_rates(samples: np.ndarray, band: Band, waveform: Waveform) -> list[float]:
    """In bins a sample: by the pilot's lines and by the data's, as far as they show. Good to about 300 ppm."""
    rate = _SAMPLES_PER_WIDTH * band.width
    signal = keep_band(tuned(samples, band.centre, rate), _KEPT_WIDTHS / _SAMPLES_PER_WIDTH)
    size = _SAMPLES_PER_WIDTH * min(waveform.cells, max(_ROW_BINS, 8 * waveform.delay_bins))
    spectra = periodograms(signal.real**2 + signal.imag**2, size)[:, size // 2 :]
    if not len(spectra):
        return []
    spectrum = spectra.mean(axis=0, dtype=float) + 1e-60
    lines = np.log(spectrum / smoothed(spectrum, _BASELINE_BINS))
    noise = 1.48 * float(np.median(np.abs(lines)))  # a standard deviation that the lines do not raise

    lowest, highest = (limit * size / _SAMPLES_PER_WIDTH for limit in _BIN_RATES)
    places = np.arange(lowest, highest, 0.1)  # of the line at one cycle a bin
    harmonics = np.linspace(0, 1, waveform.delay_bins + 1)[1:]
    heights = np.interp(np.outer(places, harmonics), np.arange(lines.size), lines)
    comb = (heights.sum(axis=1) - heights.max(axis=1)) / len(harmonics) ** 0.5  # one line alone is no comb
    if comb.max() > 2 * _SIGNIFICANCE * noise:
        scores = [heights.sum(axis=1)]
    else:
        scores = [each for each in (comb, heights[:, -1]) if each.max() > _SIGNIFICANCE * noise]
    return [float(places[each.argmax()] / size * rate) for each in scores]
