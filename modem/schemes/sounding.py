"""Noisy samples of a channel's taps over time, and the LMMSE fit to them that both schemes use.

Each frame teaches the fit its own Doppler spread and delay profile, so it keeps no state.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from modem.kernels.learning import SHAPES_AT_ONCE, SoundingModel, learn_frames
from modem.kernels.pursuit import pursue

DELAY_STEP = 0.25  # bins, between the paths that are modelled
# Late data spills into the rows before the pilot. A path that far ahead of the first arrival needs more evidence.
_EARLY_BINS, _EARLY_WEIGHT = -1.5, 0.25
# Single paths
_DOPPLER_STEP = 0.25  # bins
_DETECTION = 9.0  # times the noise
_MOST_PATHS = 10
_PATH_FREEDOM = 2.0  # a complex gain, a delay and a Doppler take in as much noise as two gains would
_RISK_SCALE = 16.0  # a fit that is ahead by this much gets nine tenths of the blend
_FAINT_SHAPE = 1e-4


class Sounding(NamedTuple):
    samples: np.ndarray  # (rows, times): the tap's gain at that time, times the window, plus noise
    noise: np.ndarray  # (rows,) variance
    rows: np.ndarray  # which taps
    atoms: np.ndarray  # (delays, rows): a path's response
    interference: np.ndarray  # (delays, rows): the variance that unknown data adds through a path of unit power


class SoundingTimes(NamedTuple):
    """When a sounding samples the channel."""

    times: np.ndarray  # in bins from the middle of the body, evenly spaced
    window: np.ndarray  # the amplitude at each
    duration: int  # a Doppler bin is one turn in this many bins
    averaged_bins: float = 0.0  # each sample is the channel's mean over this long


class DopplerShapes:
    """The eigenfunctions in time of a flat Doppler spectrum within ±`width_bins`, orthonormal over a sounding."""

    def __init__(self, when: SoundingTimes, width_bins: float) -> None:
        self.width_bins, count = width_bins, 8 + math.ceil(4 * width_bins)
        self._dopplers = width_bins / when.duration * (np.arange(count) + 0.5) / count  # cycles a bin
        averaging = np.tile(np.sinc(self._dopplers * when.averaged_bins), 2)[:, None]
        left, values, right = np.linalg.svd((self._tones(when.times) * averaging * when.window).T, False)
        kept = values**2 > 1e-7 * (when.window @ when.window)
        self.sampled = left[:, kept].T.astype(np.float32)  # (shapes, times)
        self.powers = values[kept] ** 2
        self._mixing = right[kept] / values[kept, None]

    def at(self, times: np.ndarray) -> np.ndarray:
        """The (shapes, times) values, without the window."""
        return np.ascontiguousarray(self._mixing @ self._tones(times), np.float32)

    def through(self, respond: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """What a linear operation makes of each shape. `respond` gives that of exp(j2πνt), for each ν in turn."""
        up, down = respond(self._dopplers), respond(-self._dopplers)
        tones = np.concatenate([up + down, -1j * (up - down)]) / (2 * math.sqrt(self._dopplers.size))
        return np.tensordot(self._mixing, tones, 1).astype(np.complex64)

    def _tones(self, times: np.ndarray) -> np.ndarray:
        angles = 2 * np.pi * np.outer(self._dopplers, times)
        return np.concatenate([np.cos(angles), np.sin(angles)]) / math.sqrt(self._dopplers.size)


class Fit(NamedTuple):
    """The path at delay τ has the gain Σ_j gains[τ, j] · shape_j(t)."""

    shapes: DopplerShapes
    gains: np.ndarray  # (delays, the first few shapes)
    error: float  # the expected power of the difference from the true channel

    def courses(self) -> np.ndarray:
        """(delays, times): each gain as the sounding sees it."""
        return self.gains @ self.shapes.sampled[: self.gains.shape[1]]


class SoundingFitter:
    """For soundings made `when`, of paths at `delays` bins and within ±`widest_bins` of Doppler."""

    def __init__(self, when: SoundingTimes, delays: np.ndarray, widest_bins: float) -> None:
        widths = [0.05, 0.3, 0.7]  # in Doppler bins; later steps of a fifth cost under 0.8 dB of estimation noise
        while widths[-1] < widest_bins:
            widths.append(min(widest_bins, 1.2 * widths[-1] + 0.35))
        self._when, self._delays = when, delays
        self._family = [DopplerShapes(when, width) for width in widths]
        sampled = np.concatenate([shapes.sampled for shapes in self._family])
        self._sampled = np.pad(sampled, ((0, -len(sampled) % SHAPES_AT_ONCE), (0, 0))).T.copy()
        self._powers = np.concatenate([shapes.powers for shapes in self._family])
        self._edges = np.cumsum([0] + [shapes.powers.size for shapes in self._family])
        self._delay_weights = np.where(delays < _EARLY_BINS, _EARLY_WEIGHT, 1.0)

    def fit(self, soundings: Sequence[Sounding]) -> list[Fit]:
        """One fit for each of soundings that were made in the same way."""
        samples, noises = np.array([each.samples for each in soundings]), np.array([each.noise for each in soundings])
        atoms, interference = soundings[0].atoms, soundings[0].interference
        model = SoundingModel(atoms, interference, self._delay_weights, self._sampled, self._powers, self._edges)
        widths, counts, gains, errors = learn_frames(samples, noises, model)
        return [
            Fit(self._family[width], own[:, :count], error)
            for width, count, own, error in zip(widths.tolist(), counts.tolist(), gains, errors.tolist(), strict=True)
        ]

    def fit_with_paths(self, sounding: Sounding) -> Fit:
        """A blend of the flat fit with one of single paths that stand clear of the noise.

        A few paths have far fewer unknowns than the Doppler band that they span, so they gain most on fast channels.
        The two are weighed by Mallows's estimate of their error: their misfit plus twice their unknowns.
        """
        dopplers, tones, along, energy = self._tones
        first = int(np.searchsorted(self._delays, _EARLY_BINS))
        atoms, precisions = sounding.atoms.astype(np.float32), 1 / sounding.noise.astype(np.float32)
        filters = atoms[first:] * precisions
        correlations = (filters @ sounding.samples.view(np.float32)).view(np.complex64) @ tones.conj().T
        rows, columns, gains = pursue(correlations, filters @ atoms[first:].T, along, _DETECTION, _MOST_PATHS)
        if not gains.size:
            return self.fit([sounding])[0]
        courses = np.zeros((len(atoms), tones.shape[1]), np.complex64)  # each delay's gain over time
        np.add.at(courses, first + rows, gains[:, None] * tones[columns])
        (flat,) = self.fit([sounding])

        gain_error = float(sounding.noise.mean()) / energy  # of one unknown
        choices = np.array([flat.courses(), courses])
        errors = np.array([flat.error, _PATH_FREEDOM * gains.size * gain_error])
        misfits = (np.abs(sounding.samples - atoms.T @ choices) ** 2).sum(axis=2) @ precisions
        flat_risk, paths_risk = misfits + 2 * errors / gain_error
        share = 0.5 + 0.5 * math.tanh((flat_risk - paths_risk) / _RISK_SCALE)
        weights = np.array([1 - share, share], np.float32)

        widest = max(np.abs(dopplers[columns]).max() + 0.1, flat.shapes.width_bins)
        shapes = next((shapes for shapes in self._family if shapes.width_bins >= widest), self._family[-1])
        sampled = shapes.sampled[shapes.powers > _FAINT_SHAPE * shapes.powers[0]]
        return Fit(shapes, np.tensordot(weights, choices, 1) @ sampled.T, float(weights @ errors))

    @cached_property
    def _tones(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """The Dopplers of single paths in bins, their (Dopplers, times) soundings, and the inner products of those."""
        when, steps = self._when, int(self._family[-1].width_bins / _DOPPLER_STEP)
        energies = when.window.astype(float) ** 2
        turns = (when.times - np.average(when.times, weights=energies)) * _DOPPLER_STEP / when.duration
        tones = when.window * np.exp(2j * np.pi * np.outer(np.arange(-steps, steps + 1), turns))
        along = np.cos(2 * np.pi * np.outer(np.arange(-2 * steps, 2 * steps + 1), turns)) @ energies
        dopplers = _DOPPLER_STEP * np.arange(-steps, steps + 1)
        return dopplers, tones.astype(np.complex64), along.astype(np.float32), float(energies.sum())
