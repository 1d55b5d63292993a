"""The loops of the pulse's filters."""

import math

import numpy as np

from .memory import empty
from .vectors import (
    batch_kernel,
    evens,
    fill16,
    fill32,
    inner_kernel,
    kernel,
    load16,
    load32,
    odds,
    store,
    zip_high,
    zip_low,
)

PHASES = 256
_RAMP = 32  # half the samples in one stretch of the carrier's table
_OUTPUTS_AT_ONCE = 32


@kernel
def interpolate(bins: np.ndarray, taps: np.ndarray, count: int) -> np.ndarray:
    """Two samples for each of `count` bins, by the two rows of `taps`."""
    out = empty(2 * count + 32, np.complex64)
    block = empty(32, np.complex64)
    for first in range(0, count, 16):
        even, odd = fill32(0), fill32(0)
        for i in range(taps.shape[1]):
            values = load32(bins, 2 * (first + i))
            even, odd = even + values * fill32(taps[0, i]), odd + values * fill32(taps[1, i])
        store(block, 0, even)
        store(block, 32, odd)
        target = out[2 * first :]
        for i in range(16):
            target[2 * i], target[2 * i + 1] = block[i], block[16 + i]
    return out[: 2 * count]


@batch_kernel
def filter_frames(
    samples: np.ndarray, taps: np.ndarray, places: np.ndarray, step: float, swapped: bool, outputs: np.ndarray
) -> None:
    """Fill in the (frames, count) `outputs`, by the `taps` of each phase. `places` is each frame's start and carrier.

    32 outputs at a time share one row of taps, which at 100 ppm is right to 0.003 samples. They are four vectors, so
    taps that lie a vector apart meet three of the same inputs.
    """
    count, width, stride = outputs.shape[1], taps.shape[1], round(step)
    plane = (int(count * step) + width + 4 * _OUTPUTS_AT_ONCE) // stride // _RAMP * _RAMP + _RAMP
    turned, room = empty(stride * plane, np.complex64), empty((3, 2 * _RAMP), np.float32)
    last = empty(_OUTPUTS_AT_ONCE, np.complex64)
    for frame in range(len(outputs)):
        whole = math.floor(places[0, frame])
        _turn(samples, whole + 1 - width // 2, places[1, frame], swapped, stride, room, turned)
        for n in range(0, count, _OUTPUTS_AT_ONCE):
            position = max(0.0, places[0, frame] - whole + n * step + (_OUTPUTS_AT_ONCE - 1) / 2 * (step - stride))
            index = int(position)
            row = np.uint64((position - index) * PHASES + 0.5)
            a = b = c = d = fill16(0)
            for first in range(min(width, 8 * stride)):
                at = 2 * (index + first if stride == 1 else (index + first >> 1) + (index + first & 1) * plane)
                u, v, w = load16(turned, at), load16(turned, at + 16), load16(turned, at + 32)
                i = first
                while i < width:
                    tap, x = fill16(taps[row, np.uint64(i)]), load16(turned, at + 48)
                    a, b, c, d = a + tap * u, b + tap * v, c + tap * w, d + tap * x
                    u, v, w, at, i = v, w, x, at + 16, i + 8 * stride
            for i, part in enumerate((a, b, c, d)):
                if n + _OUTPUTS_AT_ONCE <= count:
                    store(outputs, 2 * (frame * count + n) + 16 * i, part)
                else:
                    store(last, 16 * i, part)
        for n in range(count % _OUTPUTS_AT_ONCE):
            outputs[frame, count - count % _OUTPUTS_AT_ONCE + n] = last[n]


@inner_kernel
def _turn(
    samples: np.ndarray, first: int, carrier: float, swapped: bool, stride: int, room: np.ndarray, out: np.ndarray
) -> None:
    """The samples from `first` on, conjugated if `swapped`, and turned back by the `carrier`.

    With a `stride` of 2, the even ones go to the first half of `out` and the odd ones to the second, so that each tap
    meets a run of them. `room` holds the cosines and sines of one stretch of the carrier, and one stretch of samples.
    """
    turn, leap = complex(math.cos(2 * math.pi * carrier), -math.sin(2 * math.pi * carrier)), 1 + 0j
    for i in range(room.shape[1]):
        room[0, i], room[1, i] = leap.real, leap.imag
        leap *= turn
    sign, plane, angle = fill16(-1 if swapped else 1), out.size // stride, 2 * math.pi * carrier * max(0, -first)
    phase = complex(math.cos(angle), math.sin(angle))
    for block in range(0, out.size, 2 * _RAMP):
        cos, sin = fill16(phase.real), fill16(phase.imag)
        for i in range(0, min(2 * _RAMP, out.size - block), 16):
            at = first + block + i
            if 0 <= at <= samples.size - 16:
                low, high = load16(samples, 2 * at), load16(samples, 2 * at + 16)
            else:
                store(room, 4 * _RAMP, fill32(0))
                for n in range(max(0, -at), min(16, samples.size - at)):
                    room[2, 2 * n], room[2, 2 * n + 1] = samples[at + n].real, samples[at + n].imag
                low, high = load16(room, 4 * _RAMP), load16(room, 4 * _RAMP + 16)
            xr, xi, rr, ri = evens(low, high), odds(low, high) * sign, load16(room, i), load16(room, 2 * _RAMP + i)
            tr, ti = rr * cos - ri * sin, rr * sin + ri * cos
            yr, yi = xr * tr - xi * ti, xr * ti + xi * tr
            if stride == 2:
                store(out, block + i, zip_low(evens(yr, yr), evens(yi, yi)))
                store(out, 2 * plane + block + i, zip_low(odds(yr, yr), odds(yi, yi)))
            else:
                store(out, 2 * (block + i), zip_low(yr, yi))
                store(out, 2 * (block + i) + 16, zip_high(yr, yi))
        phase *= leap
