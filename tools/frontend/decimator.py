"""A polyphase filter for the usual rates of radios, where it takes a third of libsoxr's time."""

import math
from fractions import Fraction

import numpy as np

from modem.kernels.vectors import LANES, batch_kernel, fill8, load8, sum_pairs

_REACH = 25  # in output samples. With the next two, the inner 80 % of their band is flat and aliases are 80 dB down.
_CUTOFF = 0.9
_KAISER_BETA = 7.9
_LEAST_STEP, _LARGEST_STEP = 2, 32  # input samples for each output
_MOST_PHASES = 32  # keeps the taps in the processor's cache


def suits_decimator(in_rate: float, out_rate: float) -> bool:
    step = Fraction(in_rate) / Fraction(out_rate)
    return _LEAST_STEP <= step <= _LARGEST_STEP and step.denominator <= _MOST_PHASES


class Decimator:
    """As `Resampler`: out[m] = Σ x[n] · h(n − m · in_rate / out_rate), where h is a Kaiser-windowed sinc."""

    def __init__(self, in_rate: float, out_rate: float) -> None:
        self._step = step = Fraction(in_rate) / Fraction(out_rate)
        self._lead = math.ceil(_REACH * step)
        self._span = LANES * math.ceil((2 * self._lead + 1) / LANES)
        fractions = np.arange(step.denominator)[:, None] / step.denominator
        times = (np.arange(self._span) - self._lead - fractions) / float(step)
        window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(0, 1 - (times / _REACH) ** 2))) * (abs(times) <= _REACH)
        taps = np.sinc(_CUTOFF * times) * window
        self._taps = np.repeat(taps / taps.sum(axis=1, keepdims=True), 2, axis=1).astype(np.float32)  # for I and Q
        self._start_stretch()

    def _start_stretch(self) -> None:
        self._held = np.zeros(self._lead, np.complex64)
        self._spent = self._taken = self._given = 0  # samples dropped from `_held`, taken in and given out

    def process(self, samples: np.ndarray) -> np.ndarray:
        self._held = np.concatenate([self._held, samples], dtype=np.complex64)
        self._taken += len(samples)
        return self._give(self._outputs_before(self._taken + self._lead - self._span + 1), self._held)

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

    def _give_padded(self, until: int) -> np.ndarray:
        return self._give(until, np.concatenate([self._held, np.zeros(self._span, np.complex64)]))

    def _give(self, until: int, samples: np.ndarray) -> np.ndarray:
        out = np.empty(max(0, until - self._given), np.complex64)
        stride, phases = self._step.numerator, self._step.denominator
        time = self._given * stride - self._spent * phases
        _filter(samples.view(np.float32), self._taps, time, stride, out.view(np.float32))
        self._given += len(out)
        spent = self._given * stride // phases
        self._held, self._spent = self._held[spent - self._spent :], spent
        return out


@batch_kernel
def _filter(pairs: np.ndarray, taps: np.ndarray, time: int, stride: int, out: np.ndarray) -> None:
    """On interleaved I and Q. With time + m · stride = start · phases + phase, out[m] = taps[phase] · pairs[start:].

    Outputs that lie `phases` apart have the same taps, so four of them are summed at once.
    """
    phases, width = taps.shape
    count = len(out) // 2
    for group in range(0, count, 4 * phases):
        for first in range(group, min(group + phases, count)):
            start = (time + first * stride) // phases
            row, spare = (time + first * stride - start * phases) * width, (count - 1 - first) // phases
            second, third, fourth = min(1, spare), min(2, spare), min(3, spare)  # near the end, some are the same one
            a = b = c = d = fill8(0)
            for n in range(0, width, LANES):
                tap, at = load8(taps, row + n), 2 * start + n
                a = a + tap * load8(pairs, at)
                b = b + tap * load8(pairs, at + 2 * stride * second)
                c = c + tap * load8(pairs, at + 2 * stride * third)
                d = d + tap * load8(pairs, at + 2 * stride * fourth)
            for later in range(fourth + 1):
                out[2 * (first + later * phases)], out[2 * (first + later * phases) + 1] = sum_pairs(a)
                a, b, c = b, c, d
