"""The arrays of a dataset, a batch of frames at a time."""

import numpy as np

import modem
from modem.coded_modulation import CodedModulation
from modem.filters import ShapingFilter
from modem.framing.slots import frame_bins
from modem.schemes.zak.layout import Layout
from modem.schemes.zak.transform import zak
from tools.sweep.air import arrival
from tools.sweep.settings import Point

from .truth import effective_grid

Arrays = dict[str, np.ndarray]  # by name; the first axis counts frames


class FrameMaker:
    """Sends random bits through a sweep's channel. Cells are scaled as an `Estimator` sees them."""

    def __init__(self, waveform: modem.Waveform, seed: int) -> None:
        self._waveform, self._seed = waveform, seed
        self._coding, self._layout = CodedModulation(waveform, "native"), Layout(waveform)
        self._demodulator = modem.Demodulator(waveform)

    def make(self, point: Point, batch: range) -> Arrays:
        waveform, layout, count = self._waveform, self._layout, len(batch)
        rng = np.random.default_rng([self._seed, batch.start, 1])  # apart from the streams of paths and noise
        bits = rng.integers(0, 2, (count, self._coding.code.info_bits), np.uint8)
        coded_bits = self._coding.code.encode(bits)
        periods = layout.period_of(self._coding.constellation.map(coded_bits).reshape(count, -1, layout.n))
        shaper, bins = ShapingFilter(waveform.delay_pulse), frame_bins(waveform, layout.body_of(periods))
        sent = np.concatenate([shaper.process(bins * np.float32(layout.transmit_gain)), shaper.flush()])
        samples, noise_variance, paths = arrival(point, self._seed, batch, sent)
        span = waveform.frame_samples + 2 * waveform.lead_samples
        received = [self._demodulator.grid(samples[i * waveform.frame_samples :][:span]) for i in range(count)]
        return {
            "bits": bits,
            "coded_bits": coded_bits.astype(np.uint8),
            "sent_cells": zak(periods, layout.m).astype(np.complex64),
            "received_cells": np.array(received, np.complex64) / np.float32(layout.transmit_gain),
            "h_eff": np.array([effective_grid(layout, own) for own in paths]),
            "path_gains": np.array([own.gains for own in paths], np.complex128),
            "path_delays_s": np.array([own.delays_s for own in paths], float),
            "path_dopplers_hz": np.array([own.dopplers_hz for own in paths], float),
            "noise_variance": np.full(count, noise_variance / layout.transmit_gain**2),
            "snr_db": np.full(count, point.channel.snr_db),
        }
