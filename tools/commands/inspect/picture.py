"""Draws a survey: spectrum, spectrogram and delay-Doppler response."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from .survey import Survey

_RESPONSE_RANGE_DB = 40


def draw(found: Survey, title: str, path: Path) -> None:
    figure = Figure(figsize=(11, 6), layout="constrained")
    figure.suptitle(title, parse_math=False)
    axes = figure.subplot_mosaic([["spectrum", "response"], ["spectrogram", "response"]], width_ratios=[3, 2])
    rate_hz = found.tuning.rate_hz
    edge_khz = rate_hz / 2e3

    spectrum_db = _decibels(found.spectrogram.spectrum)
    axes["spectrum"].plot(np.linspace(-edge_khz, edge_khz, len(spectrum_db), endpoint=False), spectrum_db, lw=0.8)
    axes["spectrum"].set(title="Spectrum", ylabel="dBFS in a bin", xlim=(-edge_khz, edge_khz))
    axes["spectrum"].grid(alpha=0.3)

    rows_db = _decibels(found.spectrogram.rows)
    extent = (-edge_khz, edge_khz, found.levels.samples / rate_hz, 0)
    low_db, high_db = np.percentile(rows_db, [5, 99.8])
    image = axes["spectrogram"].imshow(rows_db, aspect="auto", extent=extent, vmin=low_db, vmax=high_db)
    axes["spectrogram"].set(title="Spectrogram", xlabel="frequency (kHz)", ylabel="time (s)")
    figure.colorbar(image, label="dBFS in a bin", pad=0.01)

    response = axes["response"]
    if frame := found.tally and found.tally.clearest:
        delays_s, dopplers_hz, gains = frame.response()
        gains_db = _decibels(np.abs(gains.T) ** 2)
        mesh = response.pcolormesh(
            delays_s * 1e6, dopplers_hz, gains_db - gains_db.max(), vmin=-_RESPONSE_RANGE_DB, cmap="magma"
        )
        response.set(title=f"Delay-Doppler response, frame {frame.number}", xlabel="delay (µs)", ylabel="Doppler (Hz)")
        figure.colorbar(mesh, label="dB under the peak")
    else:
        response.text(0.5, 0.5, "No frame found, so no delay-Doppler response", ha="center")
        response.set_axis_off()
    figure.savefig(path, dpi=110)


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(power, 1e-10 * power.max() + 1e-30))
