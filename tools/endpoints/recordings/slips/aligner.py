"""Turns a stream of bytes into samples, with a gap in their index wherever the bytes slipped."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tools.endpoints.base import Warn

from .boundaries import LOOK_BACK, BoundaryWatch, Slip
from .packing import Packing

_SLIPS_NAMED = 5
_MOST_SAMPLES_PER_BIN = 1000  # bounds the bytes kept, whatever rate a file states


@dataclass(frozen=True)
class Expectation:
    """What a stream is called, the size of the sync word to expect in it, and who is told of slips."""

    name: str
    samples_per_bin: float
    chirp_bins: int
    warn: Warn


class Aligner:
    """Gives every whole sample at once. If a slip shows only later, what followed it is given again, read rightly."""

    def __init__(self, packing: Packing, expected: Expectation) -> None:
        from .pairing import PairingWatch  # numba is slow to load

        self._packing, self._expected = packing, expected
        self._boundaries = BoundaryWatch(packing)
        samples_per_bin = min(max(expected.samples_per_bin, 1), _MOST_SAMPLES_PER_BIN)
        self._pairing = PairingWatch(samples_per_bin, expected.chirp_bins)
        self._raw = np.zeros(0, np.uint8)  # the latest bytes, from the start of a sample and after the last slip
        self._origin = 0  # their offset in the stream
        self._given = 0  # how many of them have been given
        self._slips = 0
        self.index = 0  # of the next sample

    @property
    def spare_bytes(self) -> int:
        """The part of a sample that waits for its rest."""
        return len(self._raw) - self._given

    def process(self, data: bytes) -> Iterator[tuple[int, np.ndarray]]:
        """Pieces of complex64, each with the index of its first sample."""
        self._raw = np.concatenate([self._raw, np.frombuffer(data, np.uint8)])
        return self._pieces()

    def read(self, file: Any, size: int) -> tuple[int, Iterator[tuple[int, np.ndarray]]]:
        """The same for up to `size` bytes of a file, which need no copy then. Gives their count too."""
        held, raw = len(self._raw), np.empty(len(self._raw) + size, np.uint8)
        raw[:held] = self._raw
        count = file.readinto(raw.data[held:])
        self._raw = raw[: held + count]
        return count, self._pieces()

    def _pieces(self) -> Iterator[tuple[int, np.ndarray]]:
        stride = self._packing.sample_bytes
        while True:
            slip = self._boundaries.find(self._raw, self._origin)
            end = slip.end - self._origin if slip else len(self._raw) // stride * stride
            unmatched = (self._pairing.next_sample - self._origin // stride) * stride
            first = min(self._given, unmatched)
            samples = self._packing.samples(self._raw[first:end])
            is_news = True
            if (sample := self._pairing.find(samples[(unmatched - first) // stride :])) is not None:
                end = max(0, sample - self._origin // stride) * stride
                slip = Slip(self._origin + end, self._origin + end + self._packing.value_bytes)
                is_news = self._pairing.is_confirmed
            if end > self._given:
                piece = samples[(self._given - first) // stride : (end - first) // stride]
                self.index, self._given = self.index + len(piece), end
                yield self.index - len(piece), piece
            if not slip:
                break
            if is_news:
                self._report(self.index - (self._given - end) // stride)
            self._resume(slip)
        self._forget(max(0, self._given - max(LOOK_BACK, self._pairing.look_back) * stride))

    def _resume(self, slip: Slip) -> None:
        stride = self._packing.sample_bytes
        self.index += 1 + max(0, slip.resume - self._origin - self._given) // stride
        self._forget(slip.resume - self._origin)
        self._given = 0
        self._boundaries.restart(self._origin)
        self._pairing.restart(self._origin // stride)

    def _forget(self, count: int) -> None:
        self._raw, self._origin, self._given = self._raw[count:], self._origin + count, self._given - count

    def _report(self, index: int) -> None:
        self._slips += 1
        if self._slips <= _SLIPS_NAMED:
            self._expected.warn(
                f"the bytes of {self._expected.name} slipped near sample {index}, as when a recorder loses part of a "
                "sample; reading on in step" + (", and naming no more slips" if self._slips == _SLIPS_NAMED else "")
            )
