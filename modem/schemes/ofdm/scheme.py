"""CP-OFDM behind the interfaces of a scheme."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from modem.filters import ShapingFilter
from modem.framing.slots import frame_bins
from modem.paths import Paths
from modem.settings import SAMPLES_PER_BIN, Waveform

from ..base import Bodies, Body, BodyReceiver, Listed, Scheme, SymbolPriors
from .channel import CellGains, heard
from .equalizer import LeakageEqualizer, leak_reach, one_tap
from .estimator import OfdmEstimator, gains_of_paths
from .layout import OfdmLayout
from .rays import OfdmRays

_LEAST_PRIOR_VARIANCE = 0.01  # keeps 1 − posterior / prior accurate in float32


class OfdmScheme(Scheme):
    """Only the preamble goes through the pulse. The body is the plain inverse FFT, at the full sample rate."""

    def __init__(self, waveform: Waveform) -> None:
        self._layout, self._shaper = OfdmLayout(waveform), ShapingFilter(waveform.delay_pulse)
        self._held = np.zeros(waveform.lead_samples, np.complex64)  # the bodies wait as long as the filter takes

    def send(self, symbols: np.ndarray, preambles: np.ndarray) -> np.ndarray:
        layout, waveform, count = self._layout, self._layout.waveform, len(symbols)
        spectra = np.zeros((count, layout.n, layout.fft_size), np.complex64)
        spectra[..., layout.subcarriers] = layout.cells_of(symbols, layout.pilots)
        useful = scipy.fft.ifft(spectra, norm="ortho")
        bodies = np.concatenate([useful[..., layout.fft_size - layout.prefix :], useful], axis=-1).reshape(count, -1)
        frames = np.zeros((count, waveform.frame_samples), np.complex64)
        frames[:, -SAMPLES_PER_BIN * waveform.body_bins :][:, : bodies.shape[1]] = bodies
        delayed, self._held = np.split(np.concatenate([self._held, frames.ravel()]), [frames.size])
        silence = np.zeros((count, waveform.body_bins), np.complex64)
        return (self._shaper.process(frame_bins(waveform, silence, preambles)) + delayed) * layout.transmit_gain

    def flush(self) -> np.ndarray:
        tail = self._shaper.flush()
        tail[: self._held.size] += self._held
        self._held = np.zeros_like(self._held)
        return tail * self._layout.transmit_gain


class _Method(NamedTuple):
    can_refine: bool = False
    needs_true_paths: bool = False


_METHODS = {"turbo": _Method(can_refine=True), "wiener": _Method(), "perfect": _Method(needs_true_paths=True)}


class OfdmReceiver(BodyReceiver[Listed[CellGains]]):
    """The first pass has one tap for each cell. Later ones equalize the leakage between subcarriers as well."""

    symbol_energy, has_even_symbols = 1.0, False

    def __init__(self, waveform: Waveform, receiver: object, readoff_rows: int | None = None) -> None:
        if not isinstance(receiver, str) or receiver not in _METHODS:
            name = receiver if isinstance(receiver, str) else type(receiver).__name__
            raise ValueError(f"the {name} receiver is for Zak-OTFS; for OFDM choose turbo, or wiener for one tap")
        self.can_refine, self.needs_true_paths = _METHODS[receiver]
        self._layout = layout = OfdmLayout(waveform)
        self._estimator, self._equalizer = OfdmEstimator(layout), LeakageEqualizer(layout)
        self.ray_source = OfdmRays(layout)
        self.sent_energy = waveform.data_cells * (1 + waveform.pilot_to_data_ratio)

    def estimate(self, bodies: Bodies) -> Listed[CellGains]:
        if self.needs_true_paths:
            return Listed(map(self._truth, bodies))
        return Listed(map(self._estimator.from_pilots, bodies.bins))

    def refine(self, bodies: Bodies, earlier: Listed[CellGains], beliefs: SymbolPriors) -> Listed[CellGains]:
        return Listed(map(self._refined, bodies, earlier, *self._as_cells(beliefs)))

    def _refined(self, body: Body, earlier: CellGains, means: np.ndarray, variances: np.ndarray) -> CellGains:
        """One step up the likelihood. Under a belief (m, v), its slope in a cell's gain H is y m* − H (|m|² + v)."""
        reach, far_leak = leak_reach(earlier, self._layout.m)
        band = earlier.band(reach)
        gradient = (self._cells(body) - heard(band, means)) * means.conj() - band[reach] * variances
        information = float(np.vdot(means, means).real) / means.size
        noise = 1 + far_leak + float(earlier.leaked_power().mean() * variances.mean())
        return self._estimator.from_cells(band[reach] + gradient / np.float32(information), noise / information)

    def equalize(
        self, bodies: Bodies, estimates: Listed[CellGains], priors: SymbolPriors | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        cells = map(self._cells, bodies)
        if priors:
            means, variances = self._as_cells(priors)
            variances = np.maximum(variances, np.float32(_LEAST_PRIOR_VARIANCE))
            results = list(map(self._equalizer.solve, cells, estimates, means, variances))
        else:
            results = list(map(one_tap, cells, estimates))
        symbols, errors = (
            np.reshape(part, (len(bodies), -1)).take(self._layout.data_cells, axis=1)
            for part in zip(*results, strict=True)
        )
        return symbols[..., None], errors

    def grid(self, body: Body) -> np.ndarray:
        return self._cells(body).T * np.float32(self._scale(body))

    def paths(self, estimates: Listed[CellGains], frame: int) -> Paths | None:
        return None

    def response(
        self, body: Body, estimates: Listed[CellGains], frame: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        layout, waveform = self._layout, self._layout.waveform
        delays = np.arange(-waveform.max_delay_bins - 3, waveform.max_delay_bins + 5)
        taps = (
            np.exp(2j * np.pi / layout.m * np.outer(delays, layout.subcarriers)) @ estimates[frame].gains().T / layout.m
        )
        gains = np.fft.fftshift(np.fft.fft(taps, norm="forward"), axes=1) * self._scale(body)
        dopplers_hz = np.fft.fftshift(np.fft.fftfreq(layout.n, layout.symbol_samples / waveform.sample_rate_hz))
        return delays / waveform.bandwidth_hz, dopplers_hz, gains

    def nmse(self, body: Body, estimates: Listed[CellGains], frame: int) -> float | None:
        """Over the cells' own gains."""
        if self.needs_true_paths or body.true_paths is None:
            return None
        true = self._truth(body).gains()
        return float(np.linalg.norm(estimates[frame].gains() - true) / np.linalg.norm(true)) ** 2

    def _cells(self, body: Body) -> np.ndarray:
        return body.bins.reshape(self._layout.n, self._layout.m)

    def _scale(self, body: Body) -> float:
        """What turns a gain over unit noise into one that is 1 for a path that changes nothing."""
        return body.noise_amplitude / self._layout.transmit_gain

    def _truth(self, body: Body) -> CellGains:
        assert body.true_paths
        return gains_of_paths(self._layout, body.true_paths._replace(gains=body.true_paths.gains / self._scale(body)))

    def _as_cells(self, priors: SymbolPriors) -> tuple[np.ndarray, np.ndarray]:
        """The (frames, N, M) means and variances, with the pilots known."""
        layout = self._layout
        return layout.cells_of(priors.means[..., 0], layout.pilots), layout.cells_of(priors.variances[..., 0], 0.0)
