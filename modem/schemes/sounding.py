"""Noisy samples of a channel's taps over time, and the LMMSE fit to them that both schemes use.

Each frame teaches the fit its own Doppler spread and delay profile, so it keeps no state.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from modem.kernels.learning import SHAPES_AT_ONCE, SoundingModel, learn_frames
from modem.kernels.pursuit import courses_of, misfit, pursue

DELAY_STEP = 0.25  # bins, between the paths that are modelled
# Late data spills into the rows before the pilot. A path that far ahead of the first arrival needs more evidence.
_EARLY_BINS, _EARLY_WEIGHT = -1.5, 0.25
_SPAN_NODES, _LONGEST_SPAN_BINS = 10, 256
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

    @classmethod
    def of_frames(cls, soundings: Sequence["Sounding"]) -> "Sounding":
        """Soundings that were made in the same way, as one whose samples and noise have a first axis of frames."""
        samples, noises = np.array([each.samples for each in soundings]), np.array([each.noise for each in soundings])
        return cls(samples, noises, *soundings[0][2:])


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
        self.sampled = left[:, kept].T.astype(np.float32, order="C")  # (shapes, times)
        self.powers = values[kept] ** 2
        self.clear_count = int(np.count_nonzero(self.powers > _FAINT_SHAPE * self.powers[0]))
        self._mixing = right[kept] / values[kept, None]

    def at(self, times: np.ndarray) -> np.ndarray:
        """The (shapes, times) values at consecutive bins, without the window.

        Over half a turn of the fastest tone, a polynomial through a few nodes is exact to float32.
        """
        span = max(2, min(times.size, _LONGEST_SPAN_BINS, int(0.5 / self._dopplers[-1])))
        nodes, degree = chebyshev.chebpts1(_SPAN_NODES), _SPAN_NODES - 1
        between = chebyshev.chebvander(np.linspace(-1, 1, span), degree) @ np.linalg.inv(
            chebyshev.chebvander(nodes, degree)
        )
        values = self._mixing @ self._tones((times[::span, None] + (nodes + 1) * (span - 1) / 2).ravel())
        spans = values.reshape(-1, _SPAN_NODES).astype(np.float32) @ between.T.astype(np.float32)
        return spans.reshape(len(values), -1)[:, : times.size]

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
        """(times, 2 · delays): the real and imaginary part of each gain in turn, as the sounding sees it."""
        return self.shapes.sampled[: self.gains.shape[1]].T @ self.gains.T.copy().view(np.float32)


class SoundingFitter:
    """For soundings made `when`, of paths at `delays` bins and within ±`widest_bins` of Doppler."""

    def __init__(self, when: SoundingTimes, delays: np.ndarray, widest_bins: float) -> None:
        widths = [0.05, 0.3, 0.7]  # in Doppler bins; later steps of a fifth cost under 0.8 dB of estimation noise
        while widths[-1] < widest_bins:
            widths.append(min(widest_bins, 1.2 * widths[-1] + 0.35))
        self._when, self._early_delays = when, int(np.searchsorted(delays, _EARLY_BINS))
        self._family = [DopplerShapes(when, width) for width in widths]
        sampled = np.concatenate([shapes.sampled for shapes in self._family])
        self._sampled = np.pad(sampled, ((0, -len(sampled) % SHAPES_AT_ONCE), (0, 0))).T.copy()
        self._powers = np.concatenate([shapes.powers for shapes in self._family])
        self._edges = np.cumsum([0] + [shapes.powers.size for shapes in self._family])
        self._delay_weights = np.where(delays < _EARLY_BINS, _EARLY_WEIGHT, 1.0)

    def fit(self, soundings: Sounding) -> list[Fit]:
        """One fit for each frame of `Sounding.of_frames`."""
        samples, noises, _, atoms, interference = soundings
        model = SoundingModel(atoms, interference, self._delay_weights, self._sampled, self._powers, self._edges)
        widths, counts, gains, errors = learn_frames(samples, noises, model)
        return [
            Fit(self._family[width], own[:, :count], error)
            for width, count, own, error in zip(widths.tolist(), counts.tolist(), gains, errors.tolist(), strict=True)
        ]

    def fit_with_paths(self, soundings: Sounding) -> list[Fit]:
        """For each frame, a blend of the flat fit with one of single paths that stand clear of the noise.

        A few paths have far fewer unknowns than the Doppler band that they span, so they gain most on fast channels.
        """
        atoms, precisions = soundings.atoms.astype(np.float32), 1 / soundings.noise.astype(np.float32)
        return [
            self._blend(atoms, *frame) for frame in zip(soundings.samples, precisions, self.fit(soundings), strict=True)
        ]

    def _blend(self, atoms: np.ndarray, samples: np.ndarray, precisions: np.ndarray, flat: Fit) -> Fit:
        """The two are weighed by Mallows's estimate of their error: their misfit plus twice their unknowns."""
        dopplers, tones, along, energy = self._tones
        early = self._early_delays
        rows, columns, gains = pursue(samples, precisions, atoms[early:], tones, along, _DETECTION, _MOST_PATHS)
        if not gains.size:
            return flat
        # Each delay's gain over time, by either fit
        flat_courses, path_courses = flat.courses(), courses_of(early + rows, columns, gains, tones, len(atoms))
        gain_error = float((1 / precisions).sum()) / (precisions.size * energy)  # of one unknown
        paths_error = _PATH_FREEDOM * gains.size * gain_error
        lead = misfit(samples, precisions, atoms, flat_courses) - misfit(samples, precisions, atoms, path_courses)
        share = 0.5 + 0.5 * math.tanh((lead + 2 * (flat.error - paths_error) / gain_error) / _RISK_SCALE)

        widest = max(np.abs(dopplers[columns]).max() + 0.1, flat.shapes.width_bins)
        shapes = next((shapes for shapes in self._family if shapes.width_bins >= widest), self._family[-1])
        courses = flat_courses + share * (path_courses - flat_courses)
        gains = np.ascontiguousarray((shapes.sampled[: shapes.clear_count] @ courses).view(np.complex64).T)
        return Fit(shapes, gains, flat.error + share * (paths_error - flat.error))

    @cached_property
    def _tones(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """The Dopplers of single paths in bins, their tones as `pursue` takes them, and the inner products of those."""
        when, steps = self._when, int(self._family[-1].width_bins / _DOPPLER_STEP)
        energies = when.window.astype(float) ** 2
        turns = (when.times - np.average(when.times, weights=energies)) * _DOPPLER_STEP / when.duration
        angles = 2 * np.pi * np.outer(turns, np.arange(steps + 1))
        tones = when.window[:, None] * np.concatenate([np.cos(angles), np.sin(angles)], axis=1)
        along = np.cos(2 * np.pi * np.outer(np.arange(-2 * steps, 2 * steps + 1), turns)) @ energies
        dopplers = _DOPPLER_STEP * np.arange(-steps, steps + 1)
        return dopplers, tones.astype(np.float32), along.astype(np.float32), float(energies.sum())
