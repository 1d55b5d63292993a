"""Curves with their intervals."""

import itertools
import math
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..options import flag_name
from .files import Row
from .settings import NOISE_LEVELS

_AXIS_LABELS = {
    "snr_db": "data SNR (dB)",
    "ebn0_db": "Eb/N0 (dB)",
    "clock_ppm": "clock offset (ppm)",
    "iq_phase_deg": "IQ phase error (degrees)",
    "drop_samples": "length of a drop (samples)",
    "adc_bits": "ADC resolution (bits)",
    "pilot_spacing": "pilot spacing (subcarriers)",
    "pilot_period": "pilot period (symbols)",
    **{f"{part}_{side}": f"{part} {side} (rows)" for part in ("pilot", "guard") for side in ("before", "after")},
    "pilot_snr_db": "pilot SNR (dB)",
    "pdr_db": "pilot-to-data ratio (dB)",
    "raw_ber": "uncoded BER",
    "coded_ber": "coded BER",
    "fer": "frame error rate",
    "nmse_db": "NMSE of the channel matrix (dB)",
}
_UNITS = {"_hz_per_s": "Hz/s", "_hz": "Hz", "_db": "dB", "_s": "s"}  # by the end of a setting's name
_NAMED = {"fading": "{} fading", "sync": "{} sync", "code_rate": "rate {}", "preset": "{} preset"}
_BOUND = "no errors: upper bound"
_LONGEST_LEGEND = 24
_LINE_CHARACTERS = 105


def draw_curve(axes: Axes, rows: Sequence[Row], x: str, y: str, **style: Any) -> None:
    """A rate is drawn on a log axis with its 95 % interval as a band; a point without errors is left out."""
    is_rate = y != "nmse_db"
    rows = [row for row in rows if row[y] is not None and (row[y] or not is_rate)]
    xs = [row[x] for row in rows]
    (line,) = axes.plot(xs, [row[y] for row in rows], marker="o", markersize=4, **style)
    if is_rate and rows:
        low, high = zip(*(row[f"{y}_interval"] for row in rows), strict=True)
        axes.fill_between(xs, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
        axes.set_yscale("log")
    axes.set(xlabel=_axis_label(x), ylabel=_AXIS_LABELS[y])
    axes.grid(True, alpha=0.3)


def _draw_bounds(axes: Axes, rows: Sequence[Row], x: str, y: str, colour: int) -> None:
    """A point without errors is a marker at its interval's top. Those often coincide, so their sizes differ."""
    if clean := [row for row in rows if row[y] == 0 and f"{y}_interval" in row]:
        tops = [row[f"{y}_interval"][1] for row in clean]
        axes.plot(
            [row[x] for row in clean], tops, "v", color=f"C{colour}", fillstyle="none", markersize=6 + 3 * (colour % 4)
        )
        axes.set_yscale("log")


def plot_sweep(path: Path, rows: Sequence[Row], x: str, varied: Sequence[str], fixed: Sequence[str]) -> None:
    """A panel for each figure, over the setting `x`. The other `varied` ones name the curves, and `fixed` the plot."""
    drawn = [row for row in rows if row[x] not in (None, math.inf)]
    if not isinstance(rows[0][x], str):
        drawn.sort(key=lambda row: row[x])
    along = NOISE_LEVELS if x in NOISE_LEVELS else (x,)
    curves: dict[str, list[Row]] = {_caption(row, [name for name in varied if name not in along]): [] for row in rows}
    for row in drawn:
        curves[_caption(row, [name for name in varied if name not in along])].append(row)
    figure = Figure((10, 8), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True).ravel()
    for axes, y in zip(panels, ("raw_ber", "coded_ber", "fer", "nmse_db"), strict=True):
        if isinstance(rows[0][x], str):
            axes.xaxis.update_units([row[x] for row in drawn])  # names stay in the order given
        styles = ((dash, colour) for dash in itertools.cycle(["-", "--", ":"]) for colour in range(10))
        for (label, curve), (dash, colour) in zip(curves.items(), styles, strict=False):
            draw_curve(axes, curve, x, y, label=label, linestyle=dash, color=f"C{colour}")
            _draw_bounds(axes, curve, x, y, colour)
        axes.tick_params(labelbottom=True)
        if all(row[y] is None for row in drawn):
            axes.text(0.5, 0.5, "not measured", ha="center", transform=axes.transAxes)
            axes.set_yticks([])
    handles = panels[0].get_legend_handles_labels()[0] if 1 < len(curves) <= _LONGEST_LEGEND else []
    if any(row[y] == 0 for row in drawn for y in ("raw_ber", "fer")):
        handles.append(Line2D([], [], color="0.3", linestyle="", marker="v", markerfacecolor="none", label=_BOUND))
    if handles:
        widest = max(len(str(handle.get_label())) for handle in handles)
        columns = max(1, min(len(handles), _LINE_CHARACTERS // (widest + 8)))
        figure.legend(handles=handles, loc="outside lower center", ncols=columns)
    title = f"Error rates with 95 % intervals: {_caption(rows[0], fixed)}".removesuffix(": ")
    figure.suptitle(textwrap.fill(title, _LINE_CHARACTERS), parse_math=False)
    figure.savefig(path, dpi=110)


def _caption(row: Row, settings: Sequence[str]) -> str:
    words = ((name, row[name]) for name in settings if row[name] is not None)
    return ", ".join(
        _NAMED.get(name, "{}").format(value)
        if isinstance(value, str)
        else f"{flag_name(name)} {value:g} {_unit(name)}".rstrip()
        for name, value in words
    )


def _axis_label(name: str) -> str:
    words = flag_name(name).replace("-", " ").replace("doppler", "Doppler")
    return _AXIS_LABELS.get(name) or (f"{words} ({_unit(name)})" if _unit(name) else words)


def _unit(name: str) -> str:
    return next((unit for ending, unit in _UNITS.items() if name.endswith(ending)), "")
