"""What rx shows a viewer. It is computed in the reporting thread, and only while someone watches."""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from .reception import Found

_SYMBOLS_SHOWN = 1024
_SPECTRUM_BINS = 256
_SPECTRUM_AVERAGES = 64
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


def spectrum_view(samples: np.ndarray, rate_hz: float) -> dict[str, Any] | None:
    rows = min(len(samples) // _SPECTRUM_BINS, _SPECTRUM_AVERAGES)
    if not rows:
        return None
    segments = np.nan_to_num(samples[-rows * _SPECTRUM_BINS :], posinf=0, neginf=0).reshape(rows, -1)
    window = np.hanning(_SPECTRUM_BINS)
    power = np.mean(np.abs(np.fft.fft(segments * window / window.sum())) ** 2, axis=0)
    return {
        "frequencies_hz": np.fft.fftshift(np.fft.fftfreq(_SPECTRUM_BINS, 1 / rate_hz)),
        "power_db": 10 * np.log10(np.fft.fftshift(power) + _FLOOR),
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
