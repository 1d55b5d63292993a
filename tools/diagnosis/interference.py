"""Telling an interferer from the noise, which is steady and as strong beside the band as in it."""

import math
from dataclasses import dataclass

import numpy as np

from modem.schemes.zak.layout import Layout
from modem.settings import SAMPLES_PER_BIN, Waveform

from ..spectrum import periodograms
from .framings import has_zak_pilot
from .identify import Stretch

_SPECTRUM_LINES = 128
_PULSE_EDGE = 3e-4  # of the pulse's peak spectral density
_BESIDE = 0.03, 0.15  # where the floor is read, in cycles a bin past that edge
_RESAMPLER_EDGE = 0.9  # cycles a bin
_OVER_FLOOR = 2.5  # noise in the band is put down to an interferer once it is this many times the floor
_BURST = 12.0  # times the median power, of the frame and of all; Rayleigh fading passes it 0.02 % of the time
_PIECE_BINS = 16


@dataclass(frozen=True)
class Disturbance:
    """Powers on the scale of `Scattering`. All but the noise are an interferer's."""

    noise: float
    narrow: float
    pulsed: float
    wide: float
    narrow_frequency: float  # cycles a bin, from the middle of the stretch's band

    @property
    def interference(self) -> float:
        return self.narrow + self.pulsed + self.wide


def measure_disturbance(stretch: Stretch) -> Disturbance:
    channel, framing, words = stretch.channel, stretch.framings[0], stretch.words
    pieces = _piece_powers(channel.residuals, _PIECE_BINS)
    steady = channel.white_noise * min(1.0, float(np.median(pieces) / (pieces.mean() + 1e-36)))
    floor, pulses_beside = _floor(stretch, framing) or (steady, 0.0)
    noise = floor if steady > _OVER_FLOOR * floor else steady
    pulsed = max(channel.white_noise - steady, pulses_beside, _bursts(stretch.bodies(framing), framing))
    frequency = channel.tone_frequencies[channel.tone_powers.argmax()] + SAMPLES_PER_BIN * words.carrier
    narrow = float(channel.tone_powers.sum())
    return Disturbance(noise, narrow, pulsed, steady - noise, float(-frequency if words.swapped else frequency))


def _floor(stretch: Stretch, framing: Waveform) -> tuple[float, float] | None:
    """The steady noise on the quieter side of the band, and what pulses add to it. None if no side was recorded."""
    words = stretch.words
    frequencies = (np.arange(_SPECTRUM_LINES) / _SPECTRUM_LINES - 0.5) * SAMPLES_PER_BIN
    density = framing.delay_pulse.spectrum(np.linspace(0, 1, 101)) ** 2
    edge = np.count_nonzero(density > _PULSE_EDGE * density[0]) / 100
    centre = SAMPLES_PER_BIN * words.carrier * (-1 if words.swapped else 1)
    recorded = (frequencies > max(stretch.band[0], -_RESAMPLER_EDGE)) & (
        frequencies < min(stretch.band[1], _RESAMPLER_EDGE)
    )
    during = stretch.samples[max(0, int(words.starts[0])) : int(words.starts[-1]) + framing.frame_samples]
    spectra = periodograms(during, _SPECTRUM_LINES) * _SPECTRUM_LINES
    readings = []
    for side in (-1, 1):
        past_edge = side * (frequencies - centre) - edge
        cells = spectra[:, recorded & (past_edge > _BESIDE[0]) & (past_edge < _BESIDE[1])]
        if cells.size:
            steady = float(np.median(cells)) / math.log(2)  # the mean of an exponential
            readings.append((steady, max(0.0, float(cells.mean()) - steady)))
    return (min(steady for steady, _ in readings), min(pulses for _, pulses in readings)) if readings else None


def _bursts(bodies: np.ndarray, framing: Waveform) -> float:
    """The mean power of what stands far over its frame. Pieces are whole delay periods, so the pilot is in each."""
    window = Layout(framing).window if has_zak_pilot(framing) else np.ones(framing.body_bins)
    middle = bodies[:, window**2 > 0.5 * window.max() ** 2]
    length = framing.delay_bins * math.ceil(_PIECE_BINS / framing.delay_bins)
    pieces = _piece_powers(middle, min(length, middle.shape[1]))
    usual = np.maximum(np.median(pieces, axis=1, keepdims=True), np.median(pieces))
    return float(np.mean(pieces * (pieces > _BURST * usual)))


def _piece_powers(bins: np.ndarray, length: int) -> np.ndarray:
    whole = bins[:, : bins.shape[1] // length * length]
    return np.mean(np.abs(whole.reshape(len(bins), -1, length)) ** 2, axis=2)
