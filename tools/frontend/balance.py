"""Blind removal of a direct-conversion radio's IQ imbalance.

The radio gives x = s + image · conj(s) + dc. The image is corrected only when it stands clear of its own uncertainty,
so that a clean signal passes bit for bit.
"""

from functools import lru_cache

import numpy as np
import scipy.fft

from modem.kernels.vectors import batch_kernel

from .averages import SEGMENT_BINS, Average, DcMeter, rest_after
from .image import ImageEstimate, estimate_image

_BLOCK_SEGMENTS = 512
_SMALLEST_IMAGE = 0.025
_SMALLEST_IMAGE_BESIDE_PILOT = 0.06  # with no carrier offset to turn it, a real pilot can mimic nearly this much
_LINEAR_RANGE = 0.06  # how far from its start an estimate is still right to a tenth
_LARGEST_IMAGE = 0.4  # more than this is no radio's imbalance, but a real-valued signal
_SURPRISE = 6.0  # a block's squared distance from the image in force, over its variance: once in 400 by chance
_LINE_SHARE = 0.02  # of a block's power in one FFT bin and its mirror; a line of the default pilot holds less
_LINE_REACH_BINS = 6  # beyond this a Hann window leaks less than −55 dB
_WAKING_SKEW = 0.07  # a skew is about the image that is left; noise reaches this once in 10⁸ blocks
_LARGEST_SAMPLE = np.float32(1e18)


class Balancer:
    """Holds each block back, measures it, and corrects it with the blocks before it that agree.

    `image` is the correction in force. `dc` is measured but left in: taking it out block by block would cut a slow
    tone into steps, so the tone canceller does that. NaN and infinite samples become `dc`.

    While the measurements agree they grow rare. A block whose skew has moved is measured at once.
    """

    def __init__(self, samples_per_bin: float) -> None:
        self.image = 0j
        self._segment_samples = round(SEGMENT_BINS * samples_per_bin)
        self._block = np.empty(_BLOCK_SEGMENTS * self._segment_samples, np.complex64)
        self._filled = self._given = 0
        self._dc = DcMeter(self._segment_samples)
        self._image, self._own_image = Average(), Average()
        self._rest = 0  # blocks until the next measurement
        self._usual_skew = 0j

    @property
    def dc(self) -> complex:
        return self._dc.level

    def process(self, samples: np.ndarray) -> np.ndarray:
        samples, size = np.require(samples, np.complex64, ["C", "W"]), len(self._block)
        out = np.empty((self._filled + len(samples)) // size * size, np.complex64)
        blocks, given = out.reshape(-1, size), self._given
        taken = done = 0
        if self._filled and len(blocks):
            taken, done = size - self._filled, 1
            self._block[self._filled :] = samples[:taken]
            self._correct(self._block, blocks[0])
            self._filled = self._given = 0
        for corrected in blocks[done:]:
            self._correct(samples[taken : taken + size], corrected)
            taken += size
        left = len(samples) - taken
        self._block[self._filled : self._filled + left] = samples[taken:]
        self._filled += left
        return out[given:]

    def drain(self) -> np.ndarray:
        """What is held. The block goes on filling, unless it is the first to give an estimate."""
        out = np.empty(self._filled - self._given, np.complex64)
        first = not self._image.blocks and self._filled >= len(self._block) // 4
        if first:
            self._measure(self._block[: self._filled])
        self._subtract(self._block[self._given : self._filled], out)
        self._filled = self._given = 0 if first else self._filled
        return out

    def _correct(self, block: np.ndarray, out: np.ndarray) -> None:
        if self._rest and abs(self._subtract(block, out) - self._usual_skew) < _WAKING_SKEW:
            self._rest -= 1
            return
        self._measure(block)
        self._usual_skew += (self._subtract(block, out) - self._usual_skew) / 4
        self._rest = rest_after(self._image.blocks)

    def _subtract(self, samples: np.ndarray, out: np.ndarray) -> complex:
        return _subtract_image(samples.view(np.float32), out.view(np.float32), self._dc.level, self.image)

    def _measure(self, block: np.ndarray) -> None:
        self._dc.measure(block)
        found = self._image_in(block)
        if found and abs(found.image - self.image) ** 2 > _SURPRISE * found.variance:
            notched = self._image_in(self._without_lines(block))
            if notched and abs(notched.image - self.image) < abs(found.image - self.image):
                found = notched
        if not found:
            return
        if abs(found.image) > _LARGEST_IMAGE:
            self.image, self._image, self._own_image = 0j, Average(), Average()
            return
        self._image.add(found.image, found.variance, 1 / max(found.variance, 1e-4), found.own_share * abs(found.own))
        self._own_image.add(found.own, 1.0)
        own = abs(self._own_image.value)
        floor = max(_SMALLEST_IMAGE, min(4 * own, _SMALLEST_IMAGE_BESIDE_PILOT), found.own_share * own)
        self.image = self._image.if_clear_of(floor**2)

    def _image_in(self, block: np.ndarray) -> ImageEstimate | None:
        """The estimate is linear about its start, so one that lands far away is taken again from there."""
        found = estimate_image(block, self._segment_samples, self._image.value)
        if found and _LINEAR_RANGE < abs(found.image - self._image.value) < 1:
            return estimate_image(block, self._segment_samples, found.image)
        return found

    def _without_lines(self, block: np.ndarray) -> np.ndarray:
        """Notches strong tones and their mirrors, which keeps the imbalance. Two tones at ±f would pass for one.

        The taper stays on the result; each group is scaled to its own power anyway.
        """
        centred = np.where(abs(block) < _LARGEST_SAMPLE, block - np.complex64(self.dc), 0)
        spectrum = scipy.fft.fft(centred * _hann(len(block)), overwrite_x=True)
        power = np.square(abs(spectrum), dtype=float)
        lines = np.flatnonzero(power > _LINE_SHARE * power.sum())
        notched = (lines[:, None] + np.arange(-_LINE_REACH_BINS, _LINE_REACH_BINS + 1)) % len(block)
        spectrum[notched] = spectrum[-notched] = 0
        return scipy.fft.ifft(spectrum, overwrite_x=True)


@lru_cache(maxsize=2)
def _hann(count: int) -> np.ndarray:
    return np.hanning(count).astype(np.float32)


@batch_kernel
def _subtract_image(pairs: np.ndarray, out: np.ndarray, dc: complex, image: complex) -> complex:
    """out = x − image · conj(x − dc), on interleaved I and Q. Returns the skew: the mean of y² / |y|², y = out − dc."""
    dc_i, dc_q = np.float32(dc.real), np.float32(dc.imag)
    direct, cross = np.float32(image.real), np.float32(image.imag)
    real = imaginary = np.float32(0)
    for n in range(len(pairs) // 2):
        x_i, x_q = pairs[2 * n], pairs[2 * n + 1]
        usable = abs(x_i) + abs(x_q) < _LARGEST_SAMPLE
        x_i, x_q = x_i if usable else dc_i, x_q if usable else dc_q
        i, q = x_i - dc_i, x_q - dc_q
        image_i, image_q = direct * i + cross * q, cross * i - direct * q
        out[2 * n], out[2 * n + 1] = x_i - image_i, x_q - image_q
        i, q = i - image_i, q - image_q
        inverse = np.float32(1) / (i * i + q * q + np.float32(1e-36))
        real += (i * i - q * q) * inverse
        imaginary += i * q * inverse
    return complex(real, 2 * imaginary) * (2 / max(len(pairs), 1))
