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
    sums = _group_sums(block.view(np.float32), segment_samples, guess)
    if not len(sums):
        return None
    # No group counts for more than a typical one, so a louder stretch cannot speak for the whole block.
    powers = sums[:, 0].real
    scales = np.minimum(powers / np.sort(powers)[len(powers) // 2], 1)
    _, all_squares, all_energy, squares, energy, _, segments = scales @ sums
    if segments.real < _FEWEST_SEGMENTS or energy.real < 1e-3 * all_energy.real:
        return None
    scale = 1 / (2 * _WEIGHTED_GAIN * energy.real)
    variance = scale**2 * (scales**2 @ sums[:, 5].real)
    own = all_squares / (2 * all_energy.real) - scale * squares
    own_share = min(_PULSE_TAILS * all_energy.real / energy.real, _LARGEST_OWN_SHARE)
    return ImageEstimate(complex(guess + scale * squares), float(variance), complex(own), float(own_share))


@kernel
def _group_sums(pairs: np.ndarray, length: int, guess: complex) -> np.ndarray:
    """A row for each group of interleaved I and Q that is neither constant nor NaN, with y scaled to unit power.

    The columns are the group's power; Σ y² and Σ |y|² over all its segments; the same over those with no pulse, where
    nearly real ones count little; the scatter of that Σ y²; and the number of such segments.
    """
    size = _GROUP_SEGMENTS * length
    sums = np.empty((len(pairs) // (2 * size), 7), np.complex128)
    gain_i, gain_q, cross = np.float32(1 - guess.real), np.float32(1 + guess.real), np.float32(guess.imag)
    y_i, y_q = np.empty(size, np.float32), np.empty(size, np.float32)
    energies = np.empty(_GROUP_SEGMENTS)
    flank = length // 8  # a delay bin: the main lobe of a pulse next door reaches this far in
    rows = 0
    for group in range(len(sums)):
        values = pairs[2 * size * group : 2 * size * (group + 1)]
        sum_i = sum_q = np.float32(0)
        for n in range(size):
            y_i[n] = gain_i * values[2 * n] - cross * values[2 * n + 1]
            y_q[n] = gain_q * values[2 * n + 1] - cross * values[2 * n]
            sum_i += y_i[n]
            sum_q += y_q[n]
        mean_i, mean_q = sum_i / np.float32(size), sum_q / np.float32(size)
        for n in range(size):
            y_i[n] -= mean_i
            y_q[n] -= mean_q
        power = 0.0
        for segment in range(_GROUP_SEGMENTS):
            part_i, part_q = y_i[segment * length :], y_q[segment * length :]
            total = np.float32(0)
            for n in range(length):
                total += part_i[n] * part_i[n] + part_q[n] * part_q[n]
            energies[segment] = total
            power += energies[segment] / size
        if not 1e-10 * (mean_i * mean_i + mean_q * mean_q) < power < 1e30:
            continue

        quiet_energy = quiet_samples = 0.0
        for energy in energies:
            if energy <= power * length:
                quiet_energy += energy
                quiet_samples += length
        pulse_power = np.float32(min(_PULSE_OVER_MEAN * power, _PULSE_OVER_QUIET * quiet_energy / quiet_samples))

        all_squares = squares = 0j
        data_energy = scatter = count = 0.0
        for segment in range(_GROUP_SEGMENTS):
            part_i, part_q = y_i[segment * length :], y_q[segment * length :]
            real = imaginary = pulses = np.float32(0)
            for n in range(length):
                i, q = part_i[n], part_q[n]
                real += i * i - q * q
                imaginary += i * q
            near = max(0, segment * length - flank)
            part_i, part_q = y_i[near : (segment + 1) * length + flank], y_q[near:]
            for n in range(len(part_i)):
                pulses += np.float32(part_i[n] * part_i[n] + part_q[n] * part_q[n] > pulse_power)
            square, energy = complex(real / power, 2 * imaginary / power), energies[segment] / power
            all_squares += square
            if energy > 0 and not pulses:
                square_power = square.real * square.real + square.imag * square.imag
                circularity = 1 - square_power / (energy * energy)
                weight = circularity * circularity
                squares += weight * square
                data_energy += weight * energy
                scatter += weight * weight * square_power
                count += 1
        row = sums[rows]
        row[0], row[1], row[2], row[3], row[4] = power, all_squares, size, squares, data_energy
        row[5], row[6] = scatter, count
        rows += 1
    return sums[:rows]
