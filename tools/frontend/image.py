"""Estimates the image in x = s + image · conj(s) + dc from one block.

The mean of x² would show it if s were circular, but pilots and sync words are not, and they repeat. So the block is cut
into segments of a few delay bins, and the image is read from those that look like data.
"""

from typing import NamedTuple

import numpy as np

from modem.kernels.vectors import kernel

_GROUP_SEGMENTS = 16  # these share one mean and one power, so that a moving DC level or gain does not bias the image
_FEWEST_SEGMENTS = 32
_PULSE_OVER_MEAN = 5.0  # a sample with this many times its group's power is a pulse; data gets there once in e⁵
_PULSE_OVER_QUIET = 8.0  # the same over the group's quieter segments, which a strong pilot does not raise
_WEIGHTED_GAIN = 0.7  # counting nearly real segments less scales E[y²] / E[|y|²] by about this
_PULSE_TAILS = 0.08  # about this share of a sinc pulse's energy lies in the segments that pass for data
_LARGEST_OWN_SHARE = 1.5


class ImageEstimate(NamedTuple):
    image: complex
    variance: float
    own: complex  # how much more image all the segments together would suggest: the signal's own
    own_share: float  # how much of that can reach `image`, through the tails of the pilot's pulses


def estimate_image(block: np.ndarray, segment_samples: int, guess: complex) -> ImageEstimate | None:
    """With y = x − guess · conj(x), E[y²] / E[|y|²] = 2 · (image − guess). None if the block holds too little."""
    groups = len(block) // (_GROUP_SEGMENTS * segment_samples)
    rails, sums = np.empty((3, _GROUP_SEGMENTS * segment_samples), np.float32), np.zeros((groups, 9))
    rows = _group_sums(block.view(np.float32), guess, *rails, np.empty((_GROUP_SEGMENTS, 3)), sums)
    if not rows:
        return None
    # No group counts for more than a typical one, so a louder stretch cannot speak for the whole block.
    sums, powers = sums[:rows], sums[:rows, 0]
    scales = np.minimum(powers / np.sort(powers)[rows // 2], 1)
    _, all_real, all_imag, all_energy, real, imag, energy, _, segments = (scales @ sums).tolist()
    all_squares, squares = complex(all_real, all_imag), complex(real, imag)
    if segments < _FEWEST_SEGMENTS or energy < 1e-3 * all_energy:
        return None
    scale = 1 / (2 * _WEIGHTED_GAIN * energy)
    variance = scale**2 * (scales**2 @ sums[:, 7])
    own = all_squares / (2 * all_energy) - scale * squares
    own_share = min(_PULSE_TAILS * all_energy / energy, _LARGEST_OWN_SHARE)
    return ImageEstimate(complex(guess + scale * squares), float(variance), complex(own), float(own_share))


@kernel
def _group_sums(
    pairs: np.ndarray,
    guess: complex,
    y_i: np.ndarray,
    y_q: np.ndarray,
    y_power: np.ndarray,
    segments: np.ndarray,
    sums: np.ndarray,
) -> int:
    """Fills a row of zeros for each group of interleaved I and Q that is neither constant nor NaN, and counts the rows.

    With y scaled to unit power, the columns are the group's power; Σ y² (two columns) and Σ |y|² over all its segments;
    the same over those with no pulse, where nearly real ones count little; the scatter of that Σ y²; and the number of
    such segments. The other arrays are room for one group: its samples, and Σ y² and Σ |y|² of each segment.
    """
    size, length = len(y_i), len(y_i) // _GROUP_SEGMENTS
    gain_i, gain_q, cross = np.float32(1 - guess.real), np.float32(1 + guess.real), np.float32(guess.imag)
    flank = length // 8  # a delay bin: the main lobe of a pulse next door reaches this far in
    rows = 0
    for group in range(len(sums)):
        sum_i = sum_q = np.float32(0)
        for n in range(size):
            x_i, x_q = pairs[np.uint64(2 * (size * group + n))], pairs[np.uint64(2 * (size * group + n) + 1)]
            i, q = gain_i * x_i - cross * x_q, gain_q * x_q - cross * x_i
            y_i[n], y_q[n], sum_i, sum_q = i, q, sum_i + i, sum_q + q
        mean_i, mean_q = sum_i / np.float32(size), sum_q / np.float32(size)
        power = 0.0
        for segment in range(_GROUP_SEGMENTS):
            real = imaginary = total = np.float32(0)
            for n in range(segment * length, (segment + 1) * length):
                i, q = y_i[np.uint64(n)] - mean_i, y_q[np.uint64(n)] - mean_q
                y_power[np.uint64(n)] = i * i + q * q
                real, imaginary, total = real + (i * i - q * q), imaginary + i * q, total + (i * i + q * q)
            segments[segment, 0], segments[segment, 1], segments[segment, 2] = real, 2 * imaginary, total
            power += float(total) / size
        if not 1e-10 * (mean_i * mean_i + mean_q * mean_q) < power < 1e30:
            continue

        quiet_energy = quiet_samples = 0.0
        for segment in range(_GROUP_SEGMENTS):
            if segments[segment, 2] <= power * length:
                quiet_energy, quiet_samples = quiet_energy + segments[segment, 2], quiet_samples + length
        pulse_power = np.float32(min(_PULSE_OVER_MEAN * power, _PULSE_OVER_QUIET * quiet_energy / quiet_samples))

        sums[rows, 0], sums[rows, 3] = power, size
        for segment in range(_GROUP_SEGMENTS):
            pulses = 0
            for n in range(max(0, segment * length - flank), min(size, (segment + 1) * length + flank)):
                pulses += y_power[np.uint64(n)] > pulse_power
            square_i, square_q = segments[segment, 0] / power, segments[segment, 1] / power
            energy = segments[segment, 2] / power
            sums[rows, 1] += square_i
            sums[rows, 2] += square_q
            if energy > 0 and not pulses:
                square_power = square_i * square_i + square_q * square_q
                circularity = 1 - square_power / (energy * energy)
                weight = circularity * circularity
                sums[rows, 4] += weight * square_i
                sums[rows, 5] += weight * square_q
                sums[rows, 6] += weight * energy
                sums[rows, 7] += weight * weight * square_power
                sums[rows, 8] += 1
        rows += 1
    return rows
