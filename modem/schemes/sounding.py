"""Noisy samples of a channel's taps over time, and the LMMSE fit to them that both schemes use.

Each frame teaches the fit its own Doppler spread and delay profile, so it keeps no state.
"""

import itertools
import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from modem.kernels.learning import PROFILE_ROUNDS, learn_gains
from modem.kernels.memory import aligned_zeros
from modem.kernels.products import COLUMNS_AT_ONCE
from modem.kernels.pursuit import courses_of, misfit, pursue
from modem.kernels.vectors import LANES
from modem.kernels.widths import Widths, choose_widths

DELAY_STEP = 0.25  # bins, between the paths that are modelled
# Late data spills into the rows before the pilot. A path that far ahead of the first arrival needs more evidence.
_EARLY_BINS, _EARLY_WEIGHT = -1.5, 0.25
_SPAN_NODES, _LONGEST_SPAN_BINS = 10, 256
_NODE_ERROR = 1e-3
# Single paths
_DOPPLER_STEP = 0.25  # bins
_DETECTION = 9.0  # times the noise
_MOST_PATHS = 10
_PATH_FREEDOM = 2.0  # a complex gain, a delay and a Doppler take in as much noise as two gains would
_RISK_SCALE = 16.0  # a fit that is ahead by this much gets nine tenths of the blend
_FAINT_SHAPE = 1e-4


class Sounding(NamedTuple):
    """For the fit, the first two have a first axis of frames."""

    samples: np.ndarray  # (rows, times): the tap's gain at that time, times the window, plus noise
    noise: np.ndarray  # (rows,) variance
    rows: np.ndarray  # which taps
    atoms: np.ndarray  # (delays, rows): a path's response
    interference: np.ndarray  # (delays, rows): the variance that unknown data adds through a path of unit power

    def as_frames(self) -> "Sounding":
        return Sounding(self.samples[None], self.noise[None], *self[2:])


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

    def at(self, times: np.ndarray) -> Callable[[slice], np.ndarray]:
        """What gives the (shapes, times) values of a slice of the shapes at consecutive bins, without the window.

        Over half a turn of the fastest tone, a polynomial through a few nodes is exact to float32.
        """
        span = max(2, min(times.size, _LONGEST_SPAN_BINS, int(0.5 / self._dopplers[-1])))
        values, between = self.at_nodes(times[::span], span, _SPAN_NODES)
        return lambda some: (values[some] @ between.T).reshape(len(values[some]), -1)[:, : times.size]

    def at_nodes(self, starts: np.ndarray, span: int, count: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The (shapes, spans, nodes) values in spans of consecutive bins, and the (bins, nodes) way to each bin.

        Without a `count` there are enough nodes for the fastest tone, by the error bound of Chebyshev's.
        """
        angle = np.pi * self._dopplers[-1] * span / 2
        count = count or next(n for n in itertools.count(2) if 2 * angle**n < _NODE_ERROR * math.factorial(n))
        nodes = chebyshev.chebpts1(count)
        inverse = np.linalg.inv(chebyshev.chebvander(nodes, count - 1))
        between = chebyshev.chebvander(np.linspace(-1, 1, span), count - 1) @ inverse
        values = self._mixing @ self._tones((starts[:, None] + (nodes + 1) * (span - 1) / 2).ravel())
        return values.reshape(len(values), -1, count).astype(np.float32), between.astype(np.float32)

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


class Fits(NamedTuple):
    """The same for several frames."""

    family: list[DopplerShapes]
    widths: np.ndarray  # (frames,): which of the family
    counts: np.ndarray  # how many of its shapes
    gains: np.ndarray  # (frames, delays, shapes up to whole vectors)
    errors: np.ndarray  # zeros, unless they were asked for

    def frame(self, i: int) -> Fit:
        return Fit(self.family[self.widths[i]], self.gains[i, :, : self.counts[i]], float(self.errors[i]))


class SoundingFitter:
    """For soundings made `when`, of paths at `delays` bins and within ±`widest_bins` of Doppler."""

    def __init__(self, when: SoundingTimes, delays: np.ndarray, widest_bins: float) -> None:
        widths = [0.05, 0.3, 0.7]  # in Doppler bins; later steps of a fifth cost under 0.8 dB of estimation noise
        while widths[-1] < widest_bins:
            widths.append(min(widest_bins, 1.2 * widths[-1] + 0.35))
        self._when, self._early_delays = when, int(np.searchsorted(delays, _EARLY_BINS))
        self._family = [DopplerShapes(when, width) for width in widths]
        sampled = np.concatenate([shapes.sampled for shapes in self._family])
        table = aligned_zeros((when.times.size, _whole(len(sampled) + COLUMNS_AT_ONCE, COLUMNS_AT_ONCE)), np.float32)
        table[:, : len(sampled)] = sampled.T
        powers = [shapes.powers for shapes in self._family]
        self._most_shapes = max(map(len, powers))
        self._widths = Widths(table, np.concatenate(powers), np.cumsum([0, *map(len, powers)]), float(powers[0].sum()))
        self._delay_weights = np.zeros(_whole(delays.size, LANES))
        self._delay_weights[: delays.size] = np.where(delays < _EARLY_BINS, _EARLY_WEIGHT, 1.0)

    def fit(self, soundings: Sounding, with_errors: bool = False) -> Fits:
        (frames, rows, _), delays, weights = soundings.samples.shape, len(soundings.atoms), self._delay_weights
        model = np.zeros((2, rows, weights.size))
        atoms, interference = model
        atoms[:, :delays], interference[:, :delays] = soundings.atoms.T, soundings.interference.T
        choices, profiles, errors = np.empty((2, frames), int), np.zeros((frames, weights.size)), np.zeros(frames)
        projections = np.empty((frames, rows, 2, _whole(self._most_shapes, LANES)), np.float32)
        # For the width, early paths are weighted as the rounds of learning would, lest data pass for them.
        weighted, family = interference * weights**PROFILE_ROUNDS, self._widths
        choose_widths(soundings.samples, soundings.noise, atoms, weighted, family, choices, profiles, projections)
        gains = np.empty((frames, delays, _whole(choices[1].max(), LANES)), np.complex64)
        learn_gains(
            projections,
            soundings.noise,
            atoms,
            interference,
            weights,
            family,
            choices,
            profiles,
            gains,
            errors if with_errors else errors[:0],
        )
        return Fits(self._family, choices[0], choices[1], gains, errors)

    def fit_with_paths(self, soundings: Sounding) -> Fits:
        """For each frame, a blend of the flat fit with one of single paths that stand clear of the noise.

        A few paths have far fewer unknowns than the Doppler band that they span, so they gain most on fast channels.
        """
        atoms, precisions, flat = (
            soundings.atoms.astype(np.float32),
            1 / soundings.noise.astype(np.float32),
            self.fit(soundings, with_errors=True),
        )
        blends = [self._blend(atoms, own, precisions[i], flat.frame(i)) for i, own in enumerate(soundings.samples)]
        for i, blend in enumerate(blends):
            flat.widths[i], flat.counts[i], flat.errors[i] = (
                self._family.index(blend.shapes),
                blend.gains.shape[1],
                blend.error,
            )
        gains = np.zeros((len(blends), len(atoms), _whole(flat.counts.max(), LANES)), np.complex64)
        for padded, blend in zip(gains, blends, strict=True):
            padded[:, : blend.gains.shape[1]] = blend.gains
        return flat._replace(gains=gains)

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
        gains = (shapes.sampled[: shapes.clear_count] @ courses).view(np.complex64).T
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


def _whole(count: int, lanes: int) -> int:
    return count + -count % lanes
