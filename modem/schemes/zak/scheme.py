"""Zak-OTFS behind the interfaces of a scheme."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.fft

from modem.arguments import as_grid, as_paths
from modem.filters import ShapingFilter
from modem.framing.slots import frame_bins
from modem.paths import Paths
from modem.plugins import RunningPart
from modem.settings import Waveform

from ..base import Body, BodyReceiver, Scheme, SymbolPriors
from .estimators.base import Estimator, Observation
from .estimators.loading import load_estimator
from .layout import Layout
from .path_model import PathModel
from .rays import ZakRays
from .tap_space import TapSpace
from .taps import Taps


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


class ZakReceiver(BodyReceiver[Taps]):
    """MMSE on the time-varying taps that follow from whatever the estimator that `receiver` names returns.

    `readoff_rows` is the paper's n_dc: how many delay rows of a pilot's own frame are read.
    """

    has_even_symbols = True

    def __init__(self, waveform: Waveform, receiver: str | Estimator, readoff_rows: int | None = None) -> None:
        estimator = load_estimator(receiver)
        self._estimator, self._running = estimator, RunningPart(estimator)
        estimator.check(waveform)  # its ValueError is a refusal, not a fault
        self.space = TapSpace(waveform, estimator.uses_paper_detector, readoff_rows)
        self.layout = layout = self.space.layout
        self.ray_source = ZakRays(layout, self.space.match)
        self.sent_energy, self.symbol_energy = layout.cells + layout.pilot_energy, layout.data_amplitude**2
        self.can_refine, self.needs_true_paths = estimator.can_refine, estimator.needs_true_paths
        self.needs_pilot_frames = waveform.pilot_kind.has_own_frame and not estimator.needs_true_paths
        self.reads_pilot_frames = self.needs_pilot_frames or estimator.uses_paper_detector
        self._data_variances = np.full((1, layout.m), layout.data_amplitude**2, np.float32)
        self._pilot = layout.impulse if waveform.pilot_kind.has_own_frame else layout.pilot

    def estimate(self, bodies: Sequence[Body]) -> list[Taps]:
        observations = [Observation(self.space, body, self._pilot) for body in bodies]
        with self._running:
            answers = list(self._estimator.estimate_frames(observations))
        if len(answers) != len(bodies):
            raise ValueError(f"estimate_frames must return {len(bodies)} estimates, one a frame, not {len(answers)}")
        return list(map(self._as_taps, bodies, answers))

    def refine(self, bodies: Sequence[Body], earlier: Sequence[Taps], beliefs: SymbolPriors) -> list[Taps]:
        sent = zip(bodies, self.layout.period_of(beliefs.means), beliefs.variances.ravel().tolist(), strict=True)
        observations = [Observation(self.space, body._replace(pilot_bins=None), *known) for body, *known in sent]
        with self._running:
            answers = self._estimator._refine_frames(
                observations, [e if e.source is None else e.source for e in earlier]
            )
        return list(map(self._as_taps, bodies, answers))

    def equalize(
        self, bodies: Sequence[Body], estimates: Sequence[Taps], priors: SymbolPriors | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        layout, means, variances = self.layout, self.layout.pilot_by_row[None], self._data_variances
        if priors:
            means, variances = layout.rows_of(priors.means), variances * priors.variances[:, 0]
        observed = self.space.blocks.observe(np.array([body.bins for body in bodies]))
        if any(estimate.error > 1 for estimate in estimates):  # that error then takes the place of the noise
            scales = np.maximum([estimate.error for estimate in estimates], 1, dtype=np.float32) ** -0.5
            observed.view(np.float32)[...] *= scales[:, None]
            estimates = [replace(each, weights=each.weights * s) for each, s in zip(estimates, scales, strict=True)]
        corrections, posteriors = self.space.equalizer.solve_frames(estimates, observed, means, variances)
        # MMSE shrinks a symbol towards its prior by posterior / prior variance, which is undone here.
        posterior = posteriors.take(layout.data_rows, axis=1)
        gain = np.maximum(1 - posterior / variances[:, :1], 1e-5) * layout.data_amplitude
        symbols = scipy.fft.fft(corrections.take(layout.data_rows, axis=1), norm="ortho", overwrite_x=True)
        symbols.view(np.float32)[...] *= 1 / gain[..., None]
        if priors:
            symbols += priors.means
        return symbols, posterior / (gain * layout.data_amplitude)

    def grid(self, body: Body) -> np.ndarray:
        return self.space.cells(body.bins) * np.float32(self.space.scale(body))

    def paths(self, estimate: Taps) -> Paths | None:
        return estimate.source if isinstance(estimate.source, Paths) else None

    def response(self, body: Body, estimate: Taps) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        waveform = self.layout.waveform
        delays = np.arange(-waveform.max_delay_bins - 3, waveform.max_delay_bins + 5)
        dopplers = np.arange(waveform.doppler_bins) - waveform.doppler_bins // 2
        gains = np.fft.fft(estimate.plain_taps(self.space.plain, delays), norm="forward")[:, dopplers]
        dopplers_hz = dopplers * waveform.doppler_period_hz / waveform.doppler_bins
        return delays / waveform.bandwidth_hz, dopplers_hz, gains * self.space.scale(body)

    def nmse(self, body: Body, estimate: Taps) -> float | None:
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
        error = estimate.plain_taps(plain, lags, stride) - true
        return float(np.vdot(error, error).real / np.vdot(true, true).real)

    def _as_taps(self, body: Body, answer: object) -> Taps:
        if isinstance(answer, Taps):
            return answer
        space, scale = self.space, self.space.scale(body)
        if isinstance(answer, Paths):
            paths = as_paths(answer)
            taps = space.taps_of_paths(paths._replace(gains=paths.gains / scale))
            taps.source = paths
            return taps
        name = f"the h_eff that {type(self._estimator).__name__} returns"
        if answer is None:
            raise ValueError(f"{type(self._estimator).__name__} returned None; return modem.Paths or an h_eff array")
        h_eff = as_grid(answer, (self.layout.m, self.layout.n), name)
        if not np.isfinite(h_eff).all():
            raise ValueError(f"{name} holds NaN or infinity; look for a division by zero")
        taps = space.taps_of_effective_channel(h_eff / np.float32(scale))
        taps.source = h_eff
        return taps
