"""Cutting one signal out of a capture, in time and in frequency."""

import numpy as np
import scipy.fft

from tools.frontend import Mixer, Resampler

_LINES = 256
_LOUDEST_LINE = 4.0  # times the median in the band


def tuned(samples: np.ndarray, centre: float, rate: float) -> np.ndarray:
    """With the frequency `centre` (cycles a sample) moved to zero, at `rate` times the sample rate."""
    resampler = Resampler(1.0, rate)
    return np.concatenate([resampler.process(Mixer(1.0, -centre).process(samples)), resampler.flush()])


def keep_band(samples: np.ndarray, edge: float) -> np.ndarray:
    """What lies within ±`edge` cycles a sample, with loud lines cut down so that no interferer hides the rest."""
    size = _LINES * scipy.fft.next_fast_len(samples.size // _LINES + 2)
    spectrum = scipy.fft.fft(samples / (np.abs(samples).max(initial=0) + np.float32(1e-30)), size)
    lines = spectrum.reshape(_LINES, -1)
    powers = np.mean(np.abs(lines) ** 2, axis=1) + 1e-20
    in_band = np.abs(np.fft.fftfreq(_LINES)) <= edge
    lines *= (in_band * np.minimum(1, _LOUDEST_LINE * np.median(powers[in_band]) / powers))[:, None]
    return scipy.fft.ifft(spectrum)[: samples.size].astype(np.complex64)


def strongest(samples: np.ndarray, count: int) -> np.ndarray:
    """`count` samples in a row."""
    if samples.size <= count:
        return samples
    piece = max(1, count // 16)
    first = piece * strongest_start(samples[: samples.size // piece * piece].reshape(-1, piece).var(axis=1), 16)
    return samples[first : first + count]


def strongest_start(powers: np.ndarray, count: int) -> int:
    """Where the strongest `count` in a row begin. Logarithms keep one burst from outweighing a steady signal."""
    if len(powers) <= count:
        return 0
    sums = np.cumsum(np.log(np.append(1, powers.astype(float) + 1e-30)))
    return int((sums[count:] - sums[:-count]).argmax())
