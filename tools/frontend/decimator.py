"""A polyphase filter for the usual rates of radios, where it takes a third of libsoxr's time."""

import math
from fractions import Fraction

import numpy as np

from modem.kernels.memory import aligned_zeros
from modem.kernels.vectors import LANES, batch_kernel, fill8, load8, sum_pairs

_REACH = 25  # in output samples. With the next two, the inner 80 % of their band is flat and aliases are 80 dB down.
_CUTOFF = 0.9
_KAISER_BETA = 7.9
_LEAST_STEP, _LARGEST_STEP = 2, 32  # input samples for each output
_RUN = LANES // 2  # samples in a vector
_MOST_PHASES = 32  # keeps the taps in the processor's cache


def suits_decimator(in_rate: float, out_rate: float) -> bool:
    step = Fraction(in_rate) / Fraction(out_rate)
    return _LEAST_STEP <= step <= _LARGEST_STEP and step.denominator <= _MOST_PHASES


class Decimator:
    """As `Resampler`: out[m] = Σ x[n] · h(n − m · in_rate / out_rate), where h is a Kaiser-windowed sinc."""

    def __init__(self, in_rate: float, out_rate: float) -> None:
        self._step = step = Fraction(in_rate) / Fraction(out_rate)
        self._lead = math.ceil(_REACH * step)
        self._span = _RUN * math.ceil((2 * self._lead + 1 + step) / _RUN)
        # Each phase has the taps of two outputs in a row, from the first one's start.
        fractions = np.arange(step.denominator)[:, None, None] / step.denominator + [[0], [float(step)]]
        times = (np.arange(self._span) - self._lead - fractions) / float(step)
        window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(0, 1 - (times / _REACH) ** 2))) * (abs(times) <= _REACH)
        taps = np.sinc(_CUTOFF * times) * window
        self._taps = aligned_zeros((step.denominator, 2, 2 * self._span), np.float32)
        self._taps[...] = np.repeat(taps / taps.sum(axis=2, keepdims=True), 2, axis=2)  # for I and Q
        self._start_stretch()

    def _start_stretch(self) -> None:
        self._held = np.zeros(self._lead, np.complex64)
        self._spent = self._taken = self._given = 0  # samples dropped from `_held`, taken in and given out

    def process(self, samples: np.ndarray) -> np.ndarray:
        samples, head = np.require(samples, np.complex64, ["C", "W"]), 3 * self._span
        given, out = self._given, self._room(self._outputs_ready(self._taken + len(samples)))
        self._held, self._taken = np.concatenate([self._held, samples[:head]]), self._taken + min(head, len(samples))
        self._fill(out, self._outputs_ready(self._taken), self._held)
        if len(samples) > head:  # all that is held now is of the head, so the rest need not be copied
            self._held, self._taken = samples[head - len(self._held) :], self._taken + len(samples) - head
            self._fill(out[self._given - given :], self._outputs_ready(self._taken), self._held)
        self._held = self._held.copy()
        return out[:-1]

    def drain(self) -> np.ndarray:
        """The outputs up to the newest input, with the stream going on. The last few lack the input that follows."""
        return self._give_padded(self._outputs_before(self._taken))

    def flush(self) -> np.ndarray:
        """The filter's tail. The next sample starts a new stretch."""
        tail = self._give_padded(round(self._taken / self._step))
        self._start_stretch()
        return tail

    def _outputs_before(self, index: int) -> int:
        return -(-index * self._step.denominator // self._step.numerator)

    def _outputs_ready(self, taken: int) -> int:
        return self._outputs_before(taken + self._lead - self._span + 1)

    def _give_padded(self, until: int) -> np.ndarray:
        out = self._room(until)
        self._fill(out, until, np.concatenate([self._held, np.zeros(self._span, np.complex64)]))
        return out[:-1]

    def _room(self, until: int) -> np.ndarray:
        """For the outputs still to give, and a spare one, since they are made in twos."""
        return np.empty(max(0, until - self._given) + 1, np.complex64)

    def _fill(self, out: np.ndarray, until: int, samples: np.ndarray) -> None:
        if until <= self._given:
            return
        stride, phases = self._step.as_integer_ratio()
        time, out = self._given * stride - self._spent * phases, out[: until - self._given + 1]
        _filter(samples.view(np.float32), self._taps, time, 2 * stride, out.view(np.float32))
        self._given, spent = until, until * stride // phases
        self._held, self._spent = self._held[spent - self._spent :], spent


@batch_kernel
def _filter(pairs: np.ndarray, taps: np.ndarray, time: int, stride: int, out: np.ndarray) -> None:
    """On interleaved I and Q. With time + m · stride = start · phases + phase, outputs 2m and 2m + 1 are
    taps[phase] · pairs[start:].

    Those whose m lie `phases` apart have the same taps, so four such twos are summed at once.
    """
    phases, _, width = taps.shape
    count = len(out) // 4
    for first in range(0, count, 4 * phases):
        for m in range(first, min(first + phases, count)):
            start = (time + m * stride) // phases
            row, spare = (time + m * stride - start * phases) * 2 * width, (count - 1 - m) // phases
            second, third, fourth = min(1, spare), min(2, spare), min(3, spare)  # near the end, some are the same one
            a = b = c = d = next_a = next_b = next_c = next_d = fill8(0)
            for n in range(0, width, LANES):
                tap, next_tap, at = load8(taps, row + n), load8(taps, row + width + n), 2 * start + n
                u, v = load8(pairs, at), load8(pairs, at + 2 * stride * second)
                w, x = load8(pairs, at + 2 * stride * third), load8(pairs, at + 2 * stride * fourth)
                a, b, c, d = a + tap * u, b + tap * v, c + tap * w, d + tap * x
                next_a, next_b = next_a + next_tap * u, next_b + next_tap * v
                next_c, next_d = next_c + next_tap * w, next_d + next_tap * x
            for later in range(fourth + 1):
                at = np.uint64(4 * (m + later * phases))
                out[at], out[at + np.uint64(1)] = sum_pairs(a)
                out[at + np.uint64(2)], out[at + np.uint64(3)] = sum_pairs(next_a)
                a, b, c, next_a, next_b, next_c = b, c, d, next_b, next_c, next_d
