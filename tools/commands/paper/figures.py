"""Draws the paper's figures from the measured curves."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from modem import Waveform
from tools.sweep.plot import draw_curve

from .experiments import LIMITED_ROWS, PULSE_NAMES, Results

_COLOURS = {"sinc": "tab:blue", "rrc": "tab:green", "gaussian": "tab:orange", "gs": "tab:red"}
_DASHES = ("-", "--", "-.", ":")
_PANEL_INCHES = (5.2, 4.2)
_DPI = 90


class Panel(NamedTuple):
    title: str
    x: str
    y: str
    experiments: dict[str, str]  # what each adds to the pulse's name in the legend
    pulses: tuple[str, ...] = tuple(PULSE_NAMES)


_READOFFS = {"exclusive-nmse": ", 32 rows"} | {f"readoff-{rows}": f", {rows} rows" for rows in LIMITED_ROWS}
FIGURES = {
    "small-grid": [
        Panel("12x14, BPSK, perfect CSI", "snr_db", "raw_ber", {"small-perfect": ""}),
        Panel("12x14, embedded pilot, PDR 5 dB", "snr_db", "nmse_db", {"small-embedded": ""}),
        Panel("12x14, BPSK, embedded pilot, PDR 5 dB", "snr_db", "raw_ber", {"small-embedded": ""}),
    ],
    "exclusive-pilot": [
        Panel("Exclusive pilot", "pilot_snr_db", "nmse_db", {"exclusive-nmse": ""}),
        Panel(
            "BPSK, pilot SNR 30 dB", "snr_db", "raw_ber", {"exclusive-ber": "", "exclusive-perfect": ", perfect CSI"}
        ),
        Panel("Limited read-off", "pilot_snr_db", "nmse_db", _READOFFS, ("sinc", "gaussian")),
    ],
    "embedded-pilot": [
        Panel("Embedded pilot, PDR 0 dB", "snr_db", "nmse_db", {"bpsk": ""}),
        Panel("BPSK, data SNR 15 dB", "pdr_db", "raw_ber", {"pdr": ""}),
        Panel("BPSK, PDR 0 dB", "snr_db", "raw_ber", {"bpsk": ""}),
    ],
    "8qam": [
        Panel("8-QAM, PDR 0 dB", "snr_db", "raw_ber", {"8qam": ""}),
        Panel("8-QAM, PDR 0 dB, rate 1/2", "snr_db", "coded_ber", {"8qam": ""}),
    ],
}


def draw_figures(folder: Path, results: Results) -> None:
    _pulse_shapes().savefig(folder / "pulses.png", dpi=_DPI)
    for name, panels in FIGURES.items():
        figure = Figure((_PANEL_INCHES[0] * len(panels), _PANEL_INCHES[1]), layout="constrained")
        for axes, panel in zip(figure.subplots(1, len(panels)), panels, strict=True):
            for pulse in panel.pulses:
                for (experiment, suffix), dash in zip(panel.experiments.items(), _DASHES, strict=False):
                    style = {"label": PULSE_NAMES[pulse] + suffix, "color": _COLOURS[pulse], "linestyle": dash}
                    draw_curve(axes, results[experiment, pulse], panel.x, panel.y, **style)
            axes.set_title(panel.title)
            axes.legend(fontsize="small", handlelength=3.5)
        figure.savefig(folder / f"{name}.png", dpi=_DPI)


def _pulse_shapes() -> Figure:
    figure = Figure((8, _PANEL_INCHES[1]), layout="constrained")
    axes = figure.subplots()
    x = np.linspace(-10, 10, 4001)
    for pulse, label in PULSE_NAMES.items():
        magnitude = np.abs(Waveform(pulse=pulse).delay_pulse.prototype(x))
        axes.plot(x, 20 * np.log10(np.maximum(magnitude, 1e-9)), label=label, color=_COLOURS[pulse], linewidth=1.2)
    axes.set(xlabel="normalized delay Bτ", ylabel="|w1(τ)| / √B (dB)", xlim=(-10, 10), ylim=(-80, 5))
    axes.grid(True, alpha=0.3)
    axes.legend()
    return figure
