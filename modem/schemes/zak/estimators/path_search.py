"""The model-dependent estimate: add the strongest remaining path, refine all of them together, repeat."""

import numpy as np
import scipy.optimize

from modem.filters import MatchedFilter
from modem.paths import Paths
from modem.schemes.sounding import Sounding

from ..layout import Layout
from ..soundings import Sounder
from ..tap_space import TapSpace
from .base import Observation
from .sounding_estimator import SoundingEstimator

_MOST_PATHS = 12
_DETECTION = 14.0  # a path must explain this many times the noise variance


class PathSearch(SoundingEstimator):
    def estimate(self, observation: Observation) -> Paths:
        space = observation._space
        sounder = space.tables(_sounder)
        paths = _find_paths(space.layout, space.match, sounder.from_pilot(observation._bins), sounder.delays)
        return paths._replace(gains=paths.gains * space.scale(observation._body))


def _sounder(space: TapSpace) -> Sounder:
    return Sounder(space.layout, space.match)


def _find_paths(layout: Layout, match: MatchedFilter, sounding: Sounding, delay_grid: np.ndarray) -> Paths:
    samples, floor, rows, atoms, interference = sounding
    periodogram = np.sum(np.abs(atoms @ samples) ** 2, axis=1)
    profile = periodogram * np.sum(np.abs(samples) ** 2) / (layout.n * periodogram.sum() + 1e-30)
    scale = (floor + profile @ interference) ** -0.5
    target = (samples * scale[:, None]).ravel()
    times = layout.pilot_times / layout.cells
    doppler_grid = np.arange(-layout.n / 2, layout.n / 2, 0.25)
    tones = layout.pilot_window[:, None] * np.exp(-2j * np.pi * np.outer(times, doppler_grid))
    tones /= np.linalg.norm(layout.pilot_window)
    shapes = atoms * scale / np.linalg.norm(atoms * scale, axis=1, keepdims=True)

    def fit(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        delays, dopplers = positions.reshape(-1, 2).T
        lags = rows[:, None] - delays
        across = match.response(lags) * np.exp(1j * np.pi * dopplers * lags / layout.cells) * scale[:, None]
        along = layout.pilot_window[:, None] * np.exp(2j * np.pi * np.outer(times, dopplers))
        model = (across[:, None] * along).reshape(target.size, -1)
        gram = model.conj().T @ model
        # The ridge keeps two paths from merging into a pair of huge, opposite gains.
        gains = np.linalg.solve(gram + 1e-5 * np.diag(gram.diagonal() + 1), model.conj().T @ target)
        return gains, target - model @ gains

    positions, residual = np.zeros(0), target
    for _ in range(_MOST_PATHS):
        scores = np.abs(shapes @ residual.reshape(samples.shape) @ tones) ** 2
        if positions.size and scores.max() < _DETECTION * max(1, np.mean(np.abs(residual) ** 2)):
            break
        delay, doppler = np.unravel_index(scores.argmax(), scores.shape)
        start = np.append(positions, [delay_grid[delay], doppler_grid[doppler]])
        positions = scipy.optimize.least_squares(lambda x: fit(x)[1].view(float), start, ftol=1e-3, max_nfev=10).x
        gains, residual = fit(positions)
    delays, dopplers = positions.reshape(-1, 2).T
    order, bandwidth = np.argsort(delays), layout.waveform.bandwidth_hz
    return Paths(gains[order], delays[order] / bandwidth, dopplers[order] * bandwidth / layout.cells)
