"""Pieces of an input as it came in, and the other ways in which their bytes could be read."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..endpoints.recordings.formats import CF32, SampleFormat, parse_format
from ..spectrum import is_usable, periodograms, usable

EXCERPT_SAMPLES = 1 << 20
_FORMATS = tuple(map(parse_format, ("cf32", "ci16", "ci8", "cu8", "cf64", "ci32", "cu16", "cf32_be", "ci16_be")))
_LONGEST_SAMPLE_BYTES = 16
_COMPARED_BYTES, _FEWEST_BYTES = 1 << 16, 1 << 13
_FEWEST_LEVELS = 4  # a constant float has this many different bytes
_SPECTRUM_BINS = 64
_CLEAR_GAIN_BITS = 0.15  # for each byte
_RANDOM_BITS = 7.9
_MOST_FORMATS = 2
_WILD_SHARE = 0.02


class Excerpt(NamedTuple):
    samples: np.ndarray
    format: SampleFormat = CF32  # that the bytes were read in
    first: int = 0  # how many samples came before it

    @property
    def is_wild(self) -> bool:
        """Whether many samples are NaN or absurdly large."""
        return bool(np.count_nonzero(~is_usable(self.samples)) > _WILD_SHARE * len(self.samples))

    def read_as(self, other: SampleFormat) -> "Excerpt":
        """The same bytes in another format. `keeps_bytes` must hold for this one's."""
        skipped = -self.first % (_LONGEST_SAMPLE_BYTES // self.format.sample_bytes)
        raw = self.format.encode(self.samples[skipped:])[0].view(np.uint8)
        samples = other.decode(raw[: len(raw) // other.sample_bytes * other.sample_bytes].view(other.dtype))
        return Excerpt(samples, other, (self.first + skipped) * self.format.sample_bytes // other.sample_bytes)

    def likelier_formats(self, than: SampleFormat) -> list[SampleFormat]:
        """The likeliest first. Misread bytes are white and fill the number range; the true format predicts them."""
        if not keeps_bytes(self.format):
            return []
        count = _COMPARED_BYTES // self.format.sample_bytes
        for start in (len(self.samples) // 2, 0, max(0, len(self.samples) - count)):  # a part may be silent
            part = Excerpt(self.samples[start : start + count], self.format, self.first + start)
            raw = self.format.encode(part.samples)[0].view(np.uint8)
            if len(raw) >= _FEWEST_BYTES and np.count_nonzero(np.bincount(raw)) > _FEWEST_LEVELS:
                costs = {other: _bits_per_byte(part.read_as(other)) for other in (than, *_FORMATS)}
                better = [other for other in costs if costs[other] < min(_RANDOM_BITS, costs[than] - _CLEAR_GAIN_BITS)]
                return sorted(better, key=costs.__getitem__)[:_MOST_FORMATS]
        return []


def keeps_bytes(stored: SampleFormat) -> bool:
    """Whether complex64 samples still hold every bit of this format."""
    return stored.bits is None and stored.dtype.itemsize <= (2 if stored.is_integer else 4)


class Excerpter:
    """Cuts a stream into excerpts."""

    def __init__(self, stored: SampleFormat, least_samples: int = EXCERPT_SAMPLES) -> None:
        self._format, self._least_samples = stored, least_samples
        self._pieces: list[np.ndarray] = []
        self._first = self._held = 0

    def add(self, samples: np.ndarray) -> Excerpt | None:
        self._pieces.append(samples)
        self._held += len(samples)
        return self.flush() if self._held >= self._least_samples else None

    def flush(self) -> Excerpt | None:
        if not self._held:
            return None
        excerpt = Excerpt(np.concatenate(self._pieces), self._format, self._first)
        self._pieces, self._first, self._held = [], self._first + self._held, 0
        return excerpt

    def cut(self, pieces: Iterable[np.ndarray]) -> Iterator[Excerpt]:
        yield from filter(None, map(self.add, pieces))
        yield from filter(None, [self.flush()])


def _bits_per_byte(excerpt: Excerpt) -> float:
    """What it would cost to code the excerpt's bytes as a Gaussian signal, given its spectrum."""
    if excerpt.is_wild:
        return np.inf
    samples, stored = usable(excerpt.samples).astype(complex), excerpt.format
    spectrum = periodograms(samples - samples.mean(), _SPECTRUM_BINS).mean(axis=0) * _SPECTRUM_BINS / 2
    if stored.is_integer:
        step_bits = 1.0 - (stored.bits or 8 * stored.dtype.itemsize)
    else:
        values = samples.view(float)
        sizes = np.abs(values[values != 0])
        step_bits = float(np.log2(sizes).mean()) - np.finfo(stored.dtype).nmant - 0.5 if len(sizes) else -np.inf
    spread_bits = np.log2(2 * np.pi * np.exp(1) * np.maximum(spectrum, 1e-4 * spectrum.mean() + 1e-300)).mean() / 2
    return float(spread_bits - step_bits) / stored.dtype.itemsize
