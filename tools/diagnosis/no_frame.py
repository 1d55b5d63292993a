"""The likely reason why samples gave no frame."""

from collections import deque
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from modem import Waveform

from ..endpoints.recordings.formats import parse_format
from ..endpoints.recordings.recording import CHUNK_SAMPLES
from ..endpoints.recordings.source import RecordingSource, open_source
from ..errors import UsageError
from ..spectrum import SPECTRUM_BINS, Band, occupied_band, periodograms

if TYPE_CHECKING:
    from . import Finding

_LOOKED_AT_CHUNKS = 256
_KEPT_CHUNKS = 8
_COMMON_FORMATS = ("cf32", "ci16", "ci8", "cu8", "cf64", "ci32", "cu16", "cf32_be", "ci16_be")
_COMMON_RATES_KHZ = (250, 600, 960, 1024, 1200, 1920, 2048, 2400, 3200, 3840, 5000, 6000, 8000, 10000, 20000)


def diagnose(
    path: str | Path, format: str | None, sample_rate_hz: float | None, waveform: Waveform, freq_offset_hz: float = 0.0
) -> str:
    """One line on a file, from the strongest stretch of its first 16 million samples."""
    source = open_source(path, format, sample_rate_hz, waveform.sample_rate_hz)
    return misread_format(path, format) or diagnose_samples(
        strongest_stretch(source), source.info.sample_rate_hz, waveform, freq_offset_hz
    )


def misread_format(path: str | Path, format: str | None) -> str | None:
    """One line if a raw file seems to be in another format. Its sync words can survive that, and its data not."""
    if path == "-" or not Path(path).is_file():
        return None
    recording = open_source(path, format).recording
    if recording.container == "raw" and (better := _better_format(Path(path), recording.format.name)):
        return f"the bytes do not look like {recording.format.name} but like {better}; try --format {better}"
    return None


def diagnose_samples(samples: np.ndarray, rate_hz: float, waveform: Waveform, freq_offset_hz: float = 0.0) -> str:
    """One line on samples as they came in, before the front end."""
    frame_samples = round(waveform.frame_samples * rate_hz / waveform.sample_rate_hz)
    if len(samples) < max(min(frame_samples, CHUNK_SAMPLES), SPECTRUM_BINS):
        return f"there are only {len(samples)} samples, and a frame takes {frame_samples}; record for longer"
    if _wild_share(samples) > 0.02:
        return "many samples are NaN or absurdly large, as when integers are read as floats; check --format"
    samples = _finite(samples)
    if np.all(samples == samples[0]):
        kind = "the same value (DC)" if abs(samples[0]) > 0.01 else "silence"
        return f"the input is all {kind}; check that the transmitter and the recorder were running"
    finding = _explain(samples, rate_hz, waveform, freq_offset_hz)
    if finding and finding.cause != "unclear":
        return finding.text
    if cause := _spectral_cause(samples - samples.mean(), rate_hz, waveform, freq_offset_hz):
        return cause
    if finding:
        return finding.text
    return (
        "a signal of the right width is there, without this modem's sync word at any --pulse or --max-delay; it is "
        "another modem's, or --sample-rate, --grid or --doppler-period differ from the transmitter's"
    )


def _explain(samples: np.ndarray, rate_hz: float, waveform: Waveform, freq_offset_hz: float) -> "Finding | None":
    from . import explain  # it loads the receiver, which a command that only reads recordings never needs

    try:
        return explain(samples, rate_hz, waveform, freq_offset_hz)
    except UsageError:  # the rate cannot hold the signal, so only the spectrum can tell
        return None


def _spectral_cause(samples: np.ndarray, rate_hz: float, waveform: Waveform, freq_offset_hz: float) -> str | None:
    spectrum = periodograms(samples).mean(axis=0)
    if np.sort(spectrum)[-12:].sum() > 0.6 * spectrum.sum():
        tone_hz = (np.argmax(spectrum) / SPECTRUM_BINS - 0.5) * rate_hz
        return f"the input is a tone or narrow signal near {tone_hz:.0f} Hz, not this modem's; check the tuning"
    if abs(np.mean(samples**2)) > 0.9 * spectrum.sum():
        return "I and Q are the same or one is empty, as in real-valued audio; record complex baseband"
    if band := occupied_band(spectrum, rate_hz):
        return _band_cause(band, rate_hz, waveform, freq_offset_hz)
    return "the spectrum is flat, like noise: the signal is absent or too weak, or --format is wrong"


def _band_cause(band: Band, rate_hz: float, waveform: Waveform, freq_offset_hz: float) -> str | None:
    stretch = waveform.bandwidth_hz / band.width_hz
    if abs(stretch - 1) > 0.05 * waveform.delay_pulse.expansion**4:
        needed_hz = rate_hz * stretch
        usual_hz = 1e3 * min(_COMMON_RATES_KHZ, key=lambda usual: abs(1e3 * usual - needed_hz))
        return (
            f"the signal is {band.width_hz / 1e3:.0f} kHz wide where {waveform.bandwidth_hz / 1e3:g} kHz was expected; "
            f"if it is this modem's, try a --sample-rate near "
            f"{usual_hz if abs(usual_hz / needed_hz - 1) < 0.05 else needed_hz:.0f}, or check --grid"
        )
    if abs(band.centre_hz - freq_offset_hz) > 0.04 * waveform.bandwidth_hz:
        return f"the signal is off centre; try --freq-offset {round(band.centre_hz, -3):.0f}"
    return None


def strongest_stretch(source: RecordingSource) -> np.ndarray:
    """The chunks in a row that hold the most energy. It closes the source."""
    latest: deque[tuple[np.ndarray, float]] = deque(maxlen=_KEPT_CHUNKS)
    kept, most = [np.zeros(0, np.complex64)], -1.0
    for _ in range(_LOOKED_AT_CHUNKS):
        if (block := source.read()) is None:
            break
        latest.append((block.samples, len(block.samples) * float(np.var(_finite(block.samples)))))
        if (energy := sum(each for _, each in latest)) >= most:
            kept, most = [samples for samples, _ in latest], energy
    source.close()
    return np.concatenate(kept)


def _finite(samples: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(samples), samples, 0).astype(np.complex128)


def _wild_share(samples: np.ndarray) -> float:
    return float(np.mean(~(np.abs(samples.real) < 1e12)))


def _better_format(path: Path, current: str) -> str | None:
    """Misread bytes are white and fill the number range. The true format is the one that predicts them best."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size // 2 - (1 << 17)) // 16 * 16)
        raw = file.read(1 << 18)
    if len(raw) < 16 * SPECTRUM_BINS or len(set(raw)) <= 2:
        return None
    costs = {name: _bits_per_byte(raw[: len(raw) // 16 * 16], name) for name in (current, *_COMMON_FORMATS)}
    best = min(costs, key=costs.__getitem__)
    return best if costs[best] < min(7.9, costs[current] - 0.15) else None


def _bits_per_byte(raw: bytes, name: str) -> float:
    """What it would cost to code the bytes as a Gaussian signal in this format, given its spectrum."""
    stored = parse_format(name)
    values = np.frombuffer(raw, stored.dtype)
    samples = stored.decode(values)
    if _wild_share(samples) > 0.02:
        return np.inf
    samples = _finite(samples)
    spectrum = periodograms(samples - samples.mean(), 64).mean(axis=0) * 64 / 2
    if stored.is_integer:
        step_bits = 1.0 - 8 * stored.dtype.itemsize
    else:
        sizes = np.abs(values[np.isfinite(values) & (values != 0)])
        step_bits = float(np.log2(sizes).mean()) - np.finfo(stored.dtype).nmant - 0.5 if len(sizes) else -np.inf
    spread_bits = np.log2(2 * np.pi * np.exp(1) * np.maximum(spectrum, 1e-4 * spectrum.mean() + 1e-300)).mean() / 2
    return float(spread_bits - step_bits) / stored.dtype.itemsize
