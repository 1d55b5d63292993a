"""Zak-OTFS behind the interfaces of a scheme."""

import numpy as np
import scipy.fft

from modem.filters import ShapingFilter
from modem.framing.slots import frame_bins
from modem.paths import Paths
from modem.settings import Waveform

from ..base import Bodies, Body, BodyReceiver, Scheme, SymbolPriors
from .estimators.base import Estimator
from .estimators.loading import load_estimator
from .layout import Layout
from .path_model import PathModel
from .rays import ZakRays
from .tap_space import TapSpace
from .taps import FrameTaps

_LOOSE_SHAPES = 0.7  # for each Doppler bin


class ZakScheme(Scheme):
    def __init__(self, waveform: Waveform) -> None:
        self._layout, self._shaper = Layout(waveform), ShapingFilter(waveform.delay_pulse)

    def send(self, symbols: np.ndarray, preambles: np.ndarray) -> np.ndarray:
        layout = self._layout
        bodies = layout.body_of(layout.period_of(symbols.reshape(len(symbols), -1, layout.n)))
        bins = frame_bins(layout.waveform, bodies, preambles)
        bins *= layout.transmit_gain
        return self._shaper.process(bins)

    def flush(self) -> np.ndarray:
        return self._shaper.flush()


def pilot_frames(waveform: Waveform, count: int) -> np.ndarray:
    """A whole stream of `count` frames that hold only the paper's pilot, each with the energy of a data frame."""
    layout, shaper = Layout(waveform), ShapingFilter(waveform.delay_pulse)
    bodies = layout.body_of(np.tile(layout.impulse * layout.transmit_gain, (count, 1)))
    return np.concatenate([shaper.process(frame_bins(waveform, bodies)), shaper.flush()])


class ZakReceiver(BodyReceiver[FrameTaps]):
    """MMSE on the time-varying taps that follow from whatever the estimator that `receiver` names returns.

    `readoff_rows` is the paper's n_dc: how many delay rows of a pilot's own frame are read.
    """

    has_even_symbols = True

    def __init__(self, waveform: Waveform, receiver: str | Estimator, readoff_rows: int | None = None) -> None:
        self._estimator = estimator = load_estimator(receiver)
        estimator.check(waveform)  # its ValueError is a refusal, not a fault
        self.space = TapSpace(waveform, estimator.uses_paper_detector, readoff_rows)
        self.layout = layout = self.space.layout
        self.ray_source = ZakRays(layout, self.space.match)
        self.sent_energy, self.symbol_energy = layout.cells + layout.pilot_energy, layout.data_amplitude**2
        self.can_refine, self.needs_true_paths = estimator.can_refine, estimator.needs_true_paths
        self.needs_pilot_frames = waveform.pilot_kind.has_own_frame and not estimator.needs_true_paths
        self.reads_pilot_frames = self.needs_pilot_frames or estimator.uses_paper_detector
        self._data_variances = np.full((1, layout.m), layout.data_amplitude**2, np.float32)

    def estimate(self, bodies: Bodies) -> FrameTaps:
        return self._estimator._estimate_bodies(self.space, bodies)

    def refine(self, bodies: Bodies, earlier: FrameTaps, beliefs: SymbolPriors) -> FrameTaps:
        sent = self.layout.rows_of(beliefs.means), beliefs.variances.ravel()
        return self._estimator._refine_bodies(self.space, bodies, earlier, *sent)

    def is_loose(self, estimates: FrameTaps, frame: int) -> bool:
        """A pilot without a guard needs the soft symbols, however many unknowns there are."""
        return self.layout.waveform.pilot_kind.has_guard and estimates.shapes(frame) > _LOOSE_SHAPES * self.layout.n

    def equalize(
        self, bodies: Bodies, estimates: FrameTaps, priors: SymbolPriors | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        means, variances = self.layout.pilot_by_row[None], self._data_variances
        if priors:
            means, variances = self.layout.rows_of(priors.means), variances * priors.variances[:, 0]
        corrections, errors = self.space.equalizer.solve_frames(estimates, bodies.bins, means, variances)
        symbols = scipy.fft.fft(corrections, norm="ortho", overwrite_x=True)
        if priors:
            symbols += priors.means
        return symbols, errors

    def grid(self, body: Body) -> np.ndarray:
        return self.space.cells(body.bins) * np.float32(self.space.scale(body))

    def paths(self, estimates: FrameTaps, frame: int) -> Paths | None:
        return source if isinstance(source := estimates.source(frame), Paths) else None

    def response(self, body: Body, estimates: FrameTaps, frame: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        waveform = self.layout.waveform
        delays = np.arange(-waveform.max_delay_bins - 3, waveform.max_delay_bins + 5)
        dopplers = np.arange(waveform.doppler_bins) - waveform.doppler_bins // 2
        gains = np.fft.fft(estimates[frame].plain_taps(self.space.plain, delays), norm="forward")[:, dopplers]
        dopplers_hz = dopplers * waveform.doppler_period_hz / waveform.doppler_bins
        return delays / waveform.bandwidth_hz, dopplers_hz, gains * self.space.scale(body)

    def nmse(self, body: Body, estimates: FrameTaps, frame: int) -> float | None:
        if self.needs_true_paths or body.true_paths is None:
            return None
        waveform, plain = self.layout.waveform, self.space.plain
        reach = waveform.max_delay_bins + min(waveform.delay_pulse.reach_bins, 3 * waveform.delay_bins // 2)
        reach = max(reach, waveform.delay_bins // 2 if waveform.pilot_kind.has_own_frame else 0)
        lags = np.arange(-reach, reach + 1)
        # Under a smooth window the taps vary so slowly that two times a period give their exact energy.
        stride = max(1, waveform.delay_bins // 2) if waveform.doppler_pulse.span > 1.05 else 1
        truth = PathModel(self.layout, body.true_paths)
        true = (truth.weights(plain, lags) / self.space.scale(body)).astype(np.complex64) @ truth.tones(stride)
        error = estimates[frame].plain_taps(plain, lags, stride) - true
        return float(np.vdot(error, error).real / np.vdot(true, true).real)
