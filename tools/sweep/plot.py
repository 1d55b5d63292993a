"""Curves with their intervals."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .files import Row
from .text import name_point

_AXIS_LABELS = {
    "snr_db": "data SNR (dB)",
    "pilot_snr_db": "pilot SNR (dB)",
    "pdr_db": "pilot-to-data ratio (dB)",
    "raw_ber": "uncoded BER",
    "coded_ber": "coded BER",
    "fer": "frame error rate",
    "nmse_db": "NMSE of the channel matrix (dB)",
}
_LONGEST_LEGEND = 24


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
    axes.set(xlabel=_AXIS_LABELS.get(x, x), ylabel=_AXIS_LABELS[y])
    axes.grid(True, alpha=0.3)


def plot_sweep(path: Path, rows: Sequence[Row], varied: Sequence[str]) -> None:
    """One panel for each figure, over the SNR if it varies and else over the last number that does."""
    numbers = [name for name in varied if all(isinstance(row[name], int | float) for row in rows)]
    x = numbers[-1] if numbers and "snr_db" not in numbers else "snr_db"
    curves: dict[str, list[Row]] = {}
    for row in sorted((row for row in rows if math.isfinite(row[x])), key=lambda row: row[x]):
        curves.setdefault(name_point(row, [name for name in varied if name != x]), []).append(row)
    figure = Figure((10, 7.5), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True).ravel()
    for axes, y in zip(panels, ("raw_ber", "coded_ber", "fer", "nmse_db"), strict=True):
        dashes = (dash for dash in itertools.cycle(["-", "--", ":"]) for _ in range(10))
        for (label, curve), dash in zip(curves.items(), dashes, strict=False):
            draw_curve(axes, curve, x, y, label=label, linestyle=dash)
        if not any(row[y] for row in rows):
            axes.text(0.5, 0.5, "no errors", ha="center", transform=axes.transAxes)
            axes.set_yticks([])
    if 1 < len(curves) <= _LONGEST_LEGEND:
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=min(4, len(curves)))
    figure.savefig(path, dpi=110)
