"""What was measured in samples that hold no sync word."""

import numpy as np

from ..spectrum import Band, separate_bands
from .capture import Capture
from .causes import Cause, Finding
from .tuning import Tuning

_TONE_SHARE, _TONE_WIDTH = 0.6, 0.012  # this much of the power in this much of the spectrum is a tone
_BANDS_NAMED = 3
_FEWEST_SAMPLES = 1024


def describe(capture: Capture, taken: Tuning, rate_doubt: str) -> Finding:
    """`rate_doubt` is said of the sample rate wherever a figure rests on it."""
    samples, rate_hz = capture.samples, taken.rate_hz
    frame_samples = round(taken.waveform.frame_samples * rate_hz / taken.waveform.sample_rate_hz)
    if len(samples) < max(frame_samples, _FEWEST_SAMPLES) and not capture.is_part:
        text = f"there are only {len(samples)} samples, and a frame takes {frame_samples}; record for longer"
        return Finding(Cause.SHORT, text)
    if len(samples) and np.all(samples == samples[0]):
        kind = "the same value (DC)" if abs(samples[0]) > 0.01 else "silence"
        return Finding(Cause.SILENCE, f"the input is all {kind}; check that the transmitter and the recorder run")
    if tone := _tone(capture, rate_hz):
        return Finding(Cause.FOREIGN, tone)
    centred = samples[: 1 << 16] - samples.mean(dtype=complex)
    if abs(np.sum(centred**2)) > 0.9 * np.vdot(centred, centred).real:
        text = "I and Q are the same or one is empty, as in real-valued audio; record complex baseband"
        return Finding(Cause.FOREIGN, text)
    if bands := separate_bands(capture.bands):
        text = (
            f"no sync word of this modem's shows in any band; at {rate_doubt} the input holds "
            f"{_bands_text(bands, rate_hz)}. It is another modem's, or noise through a filter, or too weak"
        )
        return Finding(Cause.FOREIGN, text)
    return Finding(Cause.NOISE, "the spectrum is flat, like noise: the signal is absent or too weak")


def _tone(capture: Capture, rate_hz: float) -> str | None:
    spectrum = capture.spectrum.copy()
    bins = len(spectrum)
    spectrum[bins // 2 - 1 : bins // 2 + 2] = 0  # a DC offset is no signal
    if np.sort(spectrum)[-round(_TONE_WIDTH * bins) :].sum() <= _TONE_SHARE * spectrum.sum():
        return None
    tone_hz = (spectrum.argmax() / bins - 0.5) * rate_hz
    return f"the input is a tone or narrow signal near {tone_hz:.0f} Hz, not this modem's; check the tuning"


def _bands_text(bands: list[Band], rate_hz: float) -> str:
    named = [
        f"{band.width * rate_hz / 1e3:.0f} kHz wide at {round(band.centre * rate_hz / 1e3):+d} kHz"
        for band in bands[:_BANDS_NAMED]
    ]
    more = f", and {len(bands) - len(named)} weaker ones" if len(bands) > len(named) else ""
    return "a signal " + ", another ".join(named) + more
