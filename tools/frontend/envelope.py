"""Fits one tone, a(n) · exp(j2πfn), to a window of samples by weighted least squares.

The envelope a(n) is a polynomial of the lowest degree that the samples call for. That covers drift, a settling level,
and a second tone close by. Where the tone switches or jumps, the window is split and each side has its own polynomial.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

_SEGMENT_SAMPLES = 32  # the envelope is fitted to means over this many
_ROUGH_DEGREE = 4  # follows a drift, but leaves a tone some bins away to be found by itself
_FULL_DEGREE = 36  # follows about 9 cycles
_SEGMENTS_PER_TERM = 6  # a polynomial with more terms than this allows swings between the segments
_TERM_COST = 4.0  # what one more term must explain, in noise variances; chance does so once in e⁴
_STEP_COST = 12.0  # the same for a step, which has some hundred places to choose from
_SMOOTH_DEGREE = 6  # a drift of some kHz a second needs no more; a higher degree may be hiding a step
_MAX_SPLIT_DEPTH = 3
_SHORTEST_PIECE = 2  # segments
_EXTRAPOLATED = 2 * _SHORTEST_PIECE + 1  # segments; a step is placed no further than this from its pieces
_RAMP = (np.arange(_SEGMENT_SAMPLES) + 0.5) / _SEGMENT_SAMPLES
_BETWEEN_CENTRES = np.kron([1 - _RAMP, _RAMP], np.eye(2)).astype(np.float32)  # from I, Q of two centres to I, Q, I, Q …


class ToneFit(NamedTuple):
    frequency: float  # turns a sample, corrected by the envelope's mean rotation
    samples: np.ndarray
    smooth: bool  # one piece of low degree


def carrier(frequency: float, count: int) -> np.ndarray:
    """exp(j2π · frequency · n) for `count` values of n, as the outer product of two short tables."""
    coarse = np.exp(2j * np.pi * frequency * np.arange(0, count, 128))
    fine = np.exp(2j * np.pi * frequency * np.arange(128))
    return np.outer(coarse.astype(np.complex64), fine.astype(np.complex64)).ravel()[:count]


def fit_tone(samples: np.ndarray, weights: np.ndarray, frequency: float, rough: bool) -> ToneFit:
    """The tone near `frequency` (turns a sample). A `rough` fit has a low degree and no steps."""
    turning = carrier(frequency, len(samples))
    baseband = samples * turning.conj()
    segments = _Segments(baseband, weights)
    whole = segments.polynomial(0, len(segments.means), _ROUGH_DEGREE if rough else _FULL_DEGREE)
    pieces = [whole] if rough else segments.split(whole, _MAX_SPLIT_DEPTH)

    envelope = np.empty(len(samples), np.complex64)
    start = 0
    for piece, following in zip(pieces, [*pieces[1:], None], strict=True):
        stop = len(samples) if following is None else max(start, _step_sample(baseband, piece, following))
        envelope[start:stop] = _between_segments(piece, start, stop)
        start = stop
    rotation = sum(np.vdot(piece.values[:-1], piece.values[1:]) for piece in pieces)
    frequency += float(np.angle(rotation)) / (2 * np.pi * _SEGMENT_SAMPLES)
    return ToneFit(frequency, envelope * turning, len(pieces) == 1 and whole.terms <= _SMOOTH_DEGREE + 1)


class _Piece(NamedTuple):
    start: int  # in segments
    stop: int
    values: np.ndarray  # the envelope at each segment's centre
    terms: int
    cost: float  # the squared error in noise variances, plus the cost of the terms
    basis: np.ndarray  # (terms, segments), orthonormal under the weights


class _Segments:
    """The baseband's weighted mean over each segment, with `weights` scaled to the inverse of that mean's variance."""

    def __init__(self, baseband: np.ndarray, weights: np.ndarray) -> None:
        starts = np.arange(0, len(baseband), _SEGMENT_SAMPLES)
        totals = np.add.reduceat(weights, starts).astype(float)
        self.means = np.add.reduceat(baseband * weights, starts) / totals
        # The median of a spectrum is blind to tones and nearly so to steps. The weights would modulate the mean.
        centred = (self.means - totals @ self.means / totals.sum()) * np.sqrt(totals)
        rough = np.diff(self.means) / np.sqrt(1 / totals[1:] + 1 / totals[:-1])
        noise = min(_median(abs(np.fft.fft(centred)) ** 2) / len(totals), _median(abs(rough) ** 2)) / np.log(2)
        self.weights = totals / max(noise, 1e-3)

    def polynomial(self, start: int, stop: int, degree: int) -> _Piece:
        """The cheapest polynomial through these segments. It may have no terms: the tone is off."""
        means, weights = self.means[start:stop], self.weights[start:stop]
        powers = _chebyshev(stop - start)[: degree + 1]
        gram = (powers * weights) @ powers.T
        gram.flat[:: len(gram) + 1] *= 1 + 1e-10
        basis = lapack.dtrtri(np.linalg.cholesky(gram), lower=1)[0] @ powers
        coefficients = _real_times_complex(basis, weights * means)
        savings = np.concatenate([[0], np.cumsum(abs(coefficients) ** 2 - _TERM_COST)])
        terms = int(savings.argmax())
        values = _real_times_complex(basis[:terms].T, coefficients[:terms])
        return _Piece(start, stop, values, terms, weights @ abs(means) ** 2 - savings[terms], basis[:terms])

    def split(self, piece: _Piece, depth: int) -> list[_Piece]:
        """`piece`, or pieces that explain its segments more cheaply. The segment that holds a step is in neither."""
        if not depth or piece.stop - piece.start <= 2 * _SHORTEST_PIECE + 1:
            return [piece]
        place, saving = self._likeliest_step(piece, piece.terms)
        if saving < _STEP_COST and piece.terms <= _SMOOTH_DEGREE + 1:
            return [piece]
        options = [
            (self.polynomial(piece.start, at, _FULL_DEGREE), self.polynomial(at + 1, piece.stop, _FULL_DEGREE))
            for at in sorted({place, self._likeliest_step(piece, 2)[0]})
        ]
        before, after = min(options, key=lambda sides: sides[0].cost + sides[1].cost)
        if before.cost + after.cost + _STEP_COST > piece.cost:
            return [piece]
        return self.split(before, depth - 1) + self.split(after, depth - 1)

    def _likeliest_step(self, piece: _Piece, terms: int) -> tuple[int, float]:
        """The segment where a step, added to the first `terms` terms, would explain most; and how much.

        With r the error and q the basis, a step up to k explains |Σ w r|² / (Σ w − ‖Σ w q‖²), summed up to k.
        """
        means, weights = self.means[piece.start : piece.stop], self.weights[piece.start : piece.stop]
        basis = piece.basis[:terms]
        errors = weights * (means - _real_times_complex(basis.T, _real_times_complex(basis, weights * means)))
        unexplained = np.cumsum(weights) - (np.cumsum(basis * weights, axis=1) ** 2).sum(axis=0)
        savings = abs(np.cumsum(errors)) ** 2 / np.maximum(unexplained, 1e-9 * weights.sum())
        last = _SHORTEST_PIECE + int(savings[_SHORTEST_PIECE : -_SHORTEST_PIECE - 1].argmax())
        holder = last + int(abs(errors[last + 1]) / weights[last + 1] < abs(errors[last]) / weights[last])
        return piece.start + holder, float(savings[last])


def _step_sample(baseband: np.ndarray, before: _Piece, after: _Piece) -> int:
    """The sample from which `after` fits better than `before`."""
    start = (before.stop - _SHORTEST_PIECE) * _SEGMENT_SAMPLES
    near = baseband[start : (after.start + _SHORTEST_PIECE) * _SEGMENT_SAMPLES]
    return start + 1 + int(np.cumsum(abs(near - before.values[-1]) ** 2 - abs(near - after.values[0]) ** 2).argmin())


def _between_segments(piece: _Piece, start: int, stop: int) -> np.ndarray | complex:
    """The envelope at these samples: straight lines between the segments' centres, and on past the outer two."""
    if piece.terms <= 1:
        return complex(piece.values[0])
    values, outer = piece.values, np.arange(1, _EXTRAPOLATED + 1)
    before, after = values[0] - outer[::-1] * (values[1] - values[0]), values[-1] + outer * (values[-1] - values[-2])
    centres = np.concatenate([before, values, after]).astype(np.complex64).view(np.float32).reshape(-1, 2)
    lines = (np.hstack([centres[:-1], centres[1:]]) @ _BETWEEN_CENTRES).view(np.complex64).ravel()
    first = (piece.start - _EXTRAPOLATED) * _SEGMENT_SAMPLES + _SEGMENT_SAMPLES // 2
    return lines[start - first : stop - first]


@lru_cache(maxsize=16)
def _chebyshev(count: int) -> np.ndarray:
    """(terms, count): the Chebyshev polynomials at `count` evenly spaced points."""
    degree = min(_FULL_DEGREE, count // _SEGMENTS_PER_TERM)
    return np.ascontiguousarray(np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, count), degree).T)


def _real_times_complex(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """matrix @ vector, without making the matrix complex."""
    return (matrix @ vector.view(float).reshape(-1, 2)).view(complex).ravel()


def _median(values: np.ndarray) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])
