"""What rx shows a viewer. It is computed in the reporting thread, and only while someone watches."""

from collections import deque
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from .reception import Found

_SYMBOLS_SHOWN = 1024
_SPECTRUM_BINS = 256
_SPECTRUM_SAMPLES = 64 * _SPECTRUM_BINS
_FLOOR = 1e-20


def frame_view(found: "Found | None") -> dict[str, Any]:
    if found is None:
        return dict.fromkeys(("sample_index", "constellation", "response"))
    symbols = found.frame.symbols[:: -(-len(found.frame.symbols) // _SYMBOLS_SHOWN)]
    delays_s, dopplers_hz, gains = found.frame.response()
    power = np.abs(gains).astype(float) ** 2
    return {
        "sample_index": found.start + round(found.length / 2),
        "constellation": {"i": symbols.real, "q": symbols.imag},
        "response": {
            "delays_s": delays_s,
            "dopplers_hz": dopplers_hz,
            "magnitude_db": 10 * np.log10(power / (power.max() or 1) + _FLOOR),
        },
    }


class SpectrumView:
    """The spectrum of the latest samples, however short the blocks that they came in."""

    def __init__(self) -> None:
        self._blocks: deque[np.ndarray] = deque()
        self._samples = 0

    def add(self, samples: np.ndarray) -> None:
        self._blocks.append(samples)
        self._samples += len(samples)
        while self._samples - len(self._blocks[0]) >= _SPECTRUM_SAMPLES:
            self._samples -= len(self._blocks.popleft())

    def view(self, rate_hz: float) -> dict[str, Any] | None:
        from tools.spectrum import periodograms, usable  # this loads SciPy

        blocks = [block[-_SPECTRUM_SAMPLES:] for block in self._blocks.copy()]
        if sum(map(len, blocks)) < _SPECTRUM_BINS:
            return None
        power = periodograms(usable(np.concatenate(blocks)[-_SPECTRUM_SAMPLES:]), _SPECTRUM_BINS).mean(axis=0)
        return {
            "frequencies_hz": np.fft.fftshift(np.fft.fftfreq(_SPECTRUM_BINS, 1 / rate_hz)),
            "power_db": 10 * np.log10(power.astype(float) + _FLOOR),
        }


def path_list(found: "Found | None") -> list[dict[str, float]] | None:
    """The paths that the `paths` receiver found in a frame."""
    if found is None or found.frame.paths is None:
        return None
    return [
        {
            "delay_s": delay_s,
            "doppler_hz": doppler_hz,
            "gain_db": 20 * np.log10(abs(gain) + _FLOOR),
            "phase_deg": np.angle(gain, deg=True),
        }
        for gain, delay_s, doppler_hz in zip(*found.frame.paths, strict=True)
    ]
