"""The pilot, its power and its guard, from the bodies of frames whose place and length are known."""

from typing import Any

import numpy as np
import scipy.fft

from modem.filters import MatchedFilter
from modem.schemes.zak.layout import Layout
from modem.schemes.zak.transform import zak
from modem.settings import MAX_DELAY_BINS, Waveform

from .scattering import Scattering

_GUARD_GUESSES = 3
_UNEVEN_ROWS = 4.0  # times the variance that chance gives the rows' powers: more shows a guard
_CERTAIN_PDR_DB = -10.0  # no chance match is this strong, and a superimposed pilot this strong makes rows uneven too
_FAINT_ROW = 0.003  # of the strongest row of the channel's response
_PDR_LIMIT_DB = 40


def guess_pilots(
    bodies: np.ndarray, framing: Waveform, match: MatchedFilter, channel: Scattering
) -> list[dict[str, Any]]:
    """Waveform settings, the likeliest first. `bodies` is (frames, body_bins); the framing is superimposed."""
    layout = Layout(framing.model_copy(update={"pdr_db": 0.0}))
    rows = np.arange(layout.m) - layout.pilot_row
    response = match.response(rows[:, None] - channel.delays) ** 2 @ channel.powers / channel.signal
    cells = np.abs(zak(layout.fold(bodies), layout.m)) ** 2
    noise = channel.noise * float(np.sum(layout.window**2)) / layout.cells
    embedded = _embedded(cells, response, noise, framing.max_delay_bins)
    superimposed = _superimposed(bodies, layout, rows[response > _FAINT_ROW * response.max()], channel.noise)

    powers = cells.mean(axis=2)
    chance = np.sum(powers.mean(axis=1) ** 2) / layout.n
    if powers.sum(axis=0).var() > _UNEVEN_ROWS * chance and superimposed["pdr_db"] < _CERTAIN_PDR_DB:
        return [*embedded, superimposed]
    return [superimposed, *embedded]


def _embedded(cells: np.ndarray, response: np.ndarray, noise: float, max_delay_bins: int) -> list[dict[str, Any]]:
    """Fits the power of each delay row as data outside a guard, a pilot and noise, all spread by the channel.

    `cells` is (frames, M, N) powers, and `response` the channel's power in each row for a symbol in the pilot's.
    """
    m = response.size
    rows = np.arange(m) - m // 2
    widths = np.arange(min(m, MAX_DELAY_BINS + 1))
    before, after = (each.ravel() for each in np.meshgrid(widths, widths))
    guard_rows = 2 * max_delay_bins + 1 + before + after
    before, after, guard_rows = (each[guard_rows < m] for each in (before, after, guard_rows))
    if not before.size:
        return []
    is_data = (rows + max_delay_bins + before[:, None]) % m >= guard_rows[:, None]
    data = scipy.fft.irfft(scipy.fft.rfft(is_data) * scipy.fft.rfft(np.fft.ifftshift(response)), m)

    # The pilot fills few Doppler columns, so the weaker half of a row's cells shows little of it.
    level = np.median(cells, axis=2).mean(axis=0) + 1e-36
    weights = 1 / (level + 0.5 * np.median(level))
    others, _ = np.linalg.qr(np.stack([response, np.ones(m)], axis=1) * weights[:, None])
    shapes = data * weights - (data * weights) @ others @ others.T
    fits = shapes @ (level * weights) / (np.linalg.norm(shapes, axis=1) + 1e-12)

    powers, guesses = cells.mean(axis=(0, 2)) - noise, []
    for best in np.argsort(-fits)[:_GUARD_GUESSES]:
        clear = data[best] * (response <= max(_FAINT_ROW * response.max(), response[data[best].argmax()]))
        per_row = powers @ clear / (data[best] @ clear)
        pilot_rows = response > _FAINT_ROW * response.max()
        pilot = np.sum((powers - per_row * data[best])[pilot_rows]) / response[pilot_rows].sum()
        guesses.append(
            {
                "pilot": "embedded",
                "pdr_db": _ratio_db(pilot, per_row * (m - guard_rows[best])),
                "guard_before": int(before[best]),
                "guard_after": int(after[best]),
            }
        )
    return guesses


def _superimposed(bodies: np.ndarray, layout: Layout, rows: np.ndarray, noise: float) -> dict[str, Any]:
    """The pilot's share is what the bodies' cross-ambiguity with it holds, within a Doppler period, beyond chance."""
    window = layout.window
    sent = (layout.unfold(layout.pilot) * window).conj()
    columns = np.abs(np.fft.fftfreq(sent.size)) <= 0.5 / layout.m
    found = 0.0
    for row in rows:
        spectra = np.abs(scipy.fft.fft(np.roll(bodies, -row, axis=1) * sent)) ** 2
        found += float(np.mean(spectra[:, columns].sum(axis=1) - columns.sum() * spectra[:, ~columns].mean(axis=1)))
    pilot = found / (sent.size * float(np.sum(window**4)))
    signal = (np.mean(np.abs(bodies) ** 2, axis=0) - noise) @ window**2 / np.sum(window**4)
    return {"pilot": "superimposed", "pdr_db": _ratio_db(pilot, signal - pilot)}


def _ratio_db(pilot: float, data: float) -> float:
    ratio_db = 10 * np.log10(max(pilot, 1e-36) / max(data, 1e-36))
    return float(np.clip(ratio_db, -_PDR_LIMIT_DB, _PDR_LIMIT_DB))
