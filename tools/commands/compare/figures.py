"""The comparison's two pictures."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from modem.schemes.table import SCHEMES
from tools.sweep.files import Row

from .results import delay_text, verdict_lines
from .search import HIGHEST_DB
from .threshold import TARGET_FER

_COLOURS = dict(zip(SCHEMES, ("tab:blue", "tab:orange"), strict=True))
_NO_WINNER = "0.9"
_DOPPLER_LABEL = "largest Doppler (Hz)"
_TARGET = f"{100 * TARGET_FER:g} % frame errors"
_DPI = 100


def draw_curves(path: Path, rows: Sequence[Row]) -> None:
    """A column for each delay spread: Eb/N0, PAPR and CPU time against Doppler."""
    dopplers_hz, spreads_s = _axes_of(rows)
    figure = Figure((max(7.5, 1 + 3 * len(spreads_s)), 8), layout="constrained")
    grid = figure.subplots(3, len(spreads_s), sharex=True, sharey="row", squeeze=False, height_ratios=(3, 1, 1))
    reached = [row for row in rows if row["ebn0_db"] is not None]
    top_db = 2 + max((row["ebn0_db_interval"][1] or row["ebn0_db"] for row in reached), default=HIGHEST_DB)
    for (energy, papr, cpu), spread_s in zip(grid.T, spreads_s, strict=True):
        for shift, (scheme, colour) in zip((-0.04, 0.04), _COLOURS.items(), strict=True):
            own = [row for row in rows if (row["scheme"], row["delay_spread_s"]) == (scheme, spread_s)]
            places = shift + np.array([dopplers_hz.index(row["max_doppler_hz"]) for row in own])
            _draw_thresholds(energy, places, own, top_db, colour, SCHEMES[scheme].title)
            papr.plot(places, _column(own, "papr_db"), "o-", color=colour, markersize=4)
            cpu.plot(places, 1e3 * _column(own, "receiver_cpu_s"), "o-", color=colour, markersize=4)
        energy.set_title(f"delay spread {delay_text(spread_s)}")
        cpu.set_xticks(range(len(dopplers_hz)), [f"{hz:g}" for hz in dopplers_hz])
        cpu.set(xlabel=_DOPPLER_LABEL, xlim=(-0.4, len(dopplers_hz) - 0.6))
    labels = (f"Eb/N0 for {_TARGET} (dB)", "PAPR at\n99.9 % (dB)", "receiver CPU\n(ms a frame)")
    for axes, label in zip(grid[:, 0], labels, strict=True):
        axes.set_ylabel(label)
    for axes in grid.flat:
        axes.grid(True, alpha=0.3)
    for axes in grid[1:, 0]:
        axes.set_ylim(0, 1.15 * axes.get_ylim()[1])
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    key = f"Bars are 95 % intervals, open if they reach the top; × needs over {HIGHEST_DB:g} dB"
    figure.suptitle(f"Each scheme at its best: {_setting(rows[0])}\n{key}")
    figure.savefig(path, dpi=_DPI)


def _draw_thresholds(
    axes: Axes, places: np.ndarray, rows: Sequence[Row], top_db: float, colour: str, label: str
) -> None:
    """A bar with an open end runs to the top, or 10 dB down."""
    levels_db = _column(rows, "ebn0_db")
    low_db, high_db = np.array([row["ebn0_db_interval"] for row in rows], float).T
    bars = np.nan_to_num(levels_db - low_db, nan=10), np.nan_to_num(high_db, nan=top_db) - levels_db
    axes.errorbar(places, levels_db, bars, fmt="o-", color=colour, markersize=4, capsize=3, label=label)
    unreached = places[np.isnan(levels_db)]
    axes.plot(unreached, np.full(len(unreached), top_db), "x", color=colour, markersize=8, markeredgewidth=2)


def draw_map(path: Path, rows: Sequence[Row]) -> None:
    """Who wins each cell. Only a win has a colour."""
    dopplers_hz, spreads_s = _axes_of(rows)
    cells = {(spreads_s.index(row["delay_spread_s"]), dopplers_hz.index(row["max_doppler_hz"])): row for row in rows}
    limit_db = min(6, max(1, *(math.ceil(abs(row["zak_advantage_db"] or 0)) for row in rows)))
    shades = np.full((len(spreads_s), len(dopplers_hz)), np.nan)
    figure = Figure((max(7.5, 2.5 + 1.7 * len(dopplers_hz)), max(4, 1.8 + 1.1 * len(spreads_s))), layout="constrained")
    axes = figure.subplots()
    signs = dict(zip(_COLOURS, (1, -1), strict=True))
    for (y, x), row in cells.items():
        shades[y, x] = signs.get(row["winner"], np.nan) * abs(row["zak_advantage_db"] or limit_db)
        axes.text(x + 0.5, y + 0.5, "\n".join(verdict_lines(row)), ha="center", va="center", fontsize=9)
    zak, ofdm = _COLOURS.values()
    colours = LinearSegmentedColormap.from_list("wins", [ofdm, "white", zak]).with_extremes(bad=_NO_WINNER)
    mesh = axes.pcolormesh(shades, cmap=colours, vmin=-limit_db, vmax=limit_db, edgecolors="white", alpha=0.75)
    figure.colorbar(mesh, label="OFDM's Eb/N0 less Zak-OTFS's (dB)")
    axes.set_xticks(0.5 + np.arange(len(dopplers_hz)), [f"{hz:g}" for hz in dopplers_hz])
    axes.set_yticks(0.5 + np.arange(len(spreads_s)), map(delay_text, spreads_s))
    axes.set(xlabel=_DOPPLER_LABEL, ylabel="RMS delay spread")
    figure.suptitle(f"Who needs less energy for {_TARGET}, with 95 % intervals\n{_setting(rows[0])}")
    figure.savefig(path, dpi=_DPI)


def _axes_of(rows: Sequence[Row]) -> tuple[list[float], list[float]]:
    return sorted({row["max_doppler_hz"] for row in rows}), sorted({row["delay_spread_s"] for row in rows})


def _column(rows: Sequence[Row], name: str) -> np.ndarray:
    return np.array([row[name] for row in rows], float)


def _setting(row: Row) -> str:
    return f"{row['model'].upper()}, {row['fading']} fading, {row['sync']} sync"
