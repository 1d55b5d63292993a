"""Finds the IQ samples among named arrays: a complex vector, two real columns or rows, or vectors named I and Q."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from tools.endpoints.base import Warn
from tools.errors import UsageError

from ..formats import SampleFormat
from ..recording import Chunks, Recording, usable_rate

WANTED = "save one complex vector, or I and Q as two real columns"
_RATE_NAME = re.compile(r"(.*\.)?(fs|sr|rate|samp(le|ling)?_?(rate|freq(uency)?)(_?hz)?)", re.IGNORECASE)
_PERIOD_NAME = "XDelta"  # as Keysight's and Tektronix's analyzers write it
_IN_PHASE_NAME = re.compile(r"(.*[._])?(i|re|real)(_.*|data)?", re.IGNORECASE)
_QUADRATURE = {"i": "q", "re": "im", "real": "imag"}


@dataclass(frozen=True)
class Variable:
    """`pieces` cuts it along its longest side, as arrays [sample] or [sample, 2], of one length but for the last."""

    shape: tuple[int, ...]
    dtype: np.dtype
    pieces: Callable[[], Iterator[np.ndarray]]

    @property
    def sides(self) -> list[int]:
        return [side for side in self.shape if side != 1]

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c" or self.dtype.names in (("real", "imag"), ("r", "i"))

    @property
    def is_real(self) -> bool:
        return self.dtype.kind in "fiu"

    @property
    def iq_samples(self) -> int:
        """0 if it holds something else."""
        sides = sorted(self.sides)
        if self.is_complex:
            return sides[0] if len(sides) == 1 else 0
        return sides[1] if self.is_real and len(sides) == 2 and sides[0] == 2 else 0

    @property
    def format(self) -> SampleFormat:
        if self.dtype.kind == "c":
            return SampleFormat(np.dtype(f"{self.dtype.str[0]}f{self.dtype.itemsize // 2}"))
        return SampleFormat(self.dtype[0] if self.is_complex else self.dtype)

    def chunks(self) -> Chunks:
        index, stored = 0, self.format
        for piece in self.pieces():
            yield index, stored.decode(np.ascontiguousarray(piece).view(stored.dtype) if self.is_complex else piece)
            index += len(piece)


def read_variables(label: str, variables: dict[str, Variable], warn: Warn) -> Recording:
    """The longest that could be IQ, at the rate that a scalar gives."""
    choices = {name: found for name, found in (variables | _named_pairs(variables)).items() if found.iq_samples}
    if not choices:
        raise UsageError(f"{label} has no IQ among its variables ({', '.join(variables)[:200] or 'none'}); {WANTED}")
    name = max(choices, key=lambda name: choices[name].iq_samples)
    if len(choices) > 1:
        warn(f"{label} has several variables that could be IQ; reading the longest, {name}")
    chosen = choices[name]
    rate_hz = next(filter(None, map(usable_rate, _rates(variables))), None)
    return Recording(chosen.format, chosen.iq_samples, lambda _: chosen.chunks(), rate_hz)


def side_by_side(firsts: Iterator[np.ndarray], seconds: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    for first, second in zip(firsts, seconds, strict=False):
        yield np.stack([first[: len(second)], second[: len(first)]], axis=1)


def _named_pairs(variables: dict[str, Variable]) -> dict[str, Variable]:
    """Real vectors of one length with names such as I and Q, or x_re and x_im. A loop's scalar i is not one."""
    vectors = {name: found for name, found in variables.items() if found.is_real and len(found.sides) == 1}
    pairs = {}
    for name, first in vectors.items():
        if parts := _IN_PHASE_NAME.fullmatch(name):
            wanted = f"{parts[1] or ''}{_QUADRATURE[parts[2].lower()]}{parts[3] or ''}".lower()
            others = [other for other in vectors if other.lower() == wanted and vectors[other].sides == first.sides]
            if other := min(others, key=lambda other: other.islower() != name.islower(), default=None):
                dtype = np.result_type(first.dtype, vectors[other].dtype)
                pieces = partial(lambda i, q: side_by_side(i.pieces(), q.pieces()), first, vectors[other])
                pairs[f"{name} and {other}"] = Variable((first.sides[0], 2), dtype, pieces)
    return pairs


def _rates(variables: dict[str, Variable]) -> Iterator[float]:
    for name, found in variables.items():
        if found.is_real and math.prod(found.shape) == 1 and (name == _PERIOD_NAME or _RATE_NAME.fullmatch(name)):
            for value in (float(value) for piece in found.pieces() for value in piece):
                yield 1 / value if name == _PERIOD_NAME and value else value
