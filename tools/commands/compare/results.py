"""A cell's findings as rows of data and as text. An infinite figure is None in a row."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from channels import Profile
from modem import Waveform
from modem.schemes.table import SCHEMES
from tools.guard import flags_between
from tools.sweep.files import Row

from .contest import Entry
from .costs import costs
from .search import HIGHEST_DB, Probe
from .threshold import TARGET_FER, Estimate

TIE, NEITHER = "tie", "neither"
_UNREACHED = Estimate(math.inf, HIGHEST_DB, math.inf)
_COST_BATCHES = 4


def cell_rows(zak: Entry, ofdm: Entry, seed: int, effort: float) -> list[Row]:
    """A row for each scheme. Both have the cell's verdict."""
    channel, profile = zak.channel, Profile.of(zak.channel)
    spread_s = math.sqrt(np.cov(profile.delays_s, aweights=profile.powers, ddof=0))
    cell = channel.model_dump(include={"model", "fading", "max_doppler_hz", "delay_spread_s"})
    if "delay_spread_s" not in channel.model_fields_set:
        cell["delay_spread_s"] = float(f"{spread_s:.3g}")
    winner, advantage = verdict({_scheme(entry): _threshold(entry) for entry in (zak, ofdm)})
    shared = {"winner": winner, **_with_interval("zak_advantage_db", advantage), "seed": seed, "effort": effort}
    return [cell | _scheme_figures(entry, seed, effort) | shared for entry in (zak, ofdm)]


def verdict(thresholds: dict[str, Estimate]) -> tuple[str, Estimate | None]:
    """Who of two wins, and how much less energy the first needs. Only the winner is known if one never gets there."""
    (first_name, first), (second_name, second) = thresholds.items()
    if first.db == second.db == math.inf:
        return NEITHER, None
    if math.inf in (first.db, second.db):
        return (
            first_name if first.high_db < second.low_db else second_name if second.high_db < first.low_db else TIE,
            None,
        )
    advantage = second.less(first)
    return first_name if advantage.low_db > 0 else second_name if advantage.high_db < 0 else TIE, advantage


def _scheme(entry: Entry) -> str:
    return Waveform(preset=entry.preset).scheme


def _threshold(entry: Entry) -> Estimate:
    return entry.finding.threshold if entry.finding else _UNREACHED


def _scheme_figures(entry: Entry, seed: int, effort: float) -> Row:
    finding = entry.finding
    row: Row = {"sync": entry.method.sync, "scheme": _scheme(entry), "candidates": len(entry.waveforms)}
    row |= _with_interval("ebn0_db", finding and finding.threshold)
    row |= dict.fromkeys(["frames", "frame_errors", "payload_bits_per_second", "papr_db", "receiver_cpu_s", "flags"])
    if finding:
        point = entry.point(Probe(finding.candidate, min(finding.threshold.db, HIGHEST_DB), 1, 0, "measure"))
        row |= costs(point, seed, min(_COST_BATCHES, math.ceil(_COST_BATCHES * effort))) | {
            "frames": sum(count.frames for count in finding.counts),
            "frame_errors": sum(count.errors for count in finding.counts),
            "payload_bits_per_second": point.waveform.payload_bits_per_second,
            "flags": " ".join(
                ["--preset", entry.preset, *flags_between(Waveform(preset=entry.preset), point.waveform)]
            ),
        }
    return row


def _with_interval(name: str, estimate: Estimate | None) -> dict[str, Any]:
    db, *ends = [round(each, 3) if math.isfinite(each) else None for each in estimate or [math.nan] * 3]
    return {name: db, f"{name}_interval": ends}


def interval_text(ends: Sequence[float | None]) -> str:
    low, high = ends
    return f"{'−∞' if low is None else f'{low:.1f}'} to {'∞' if high is None else f'{high:.1f}'}".replace("-", "−")


def delay_text(delay_s: float) -> str:
    return f"{delay_s * 1e9:.4g} ns" if delay_s < 1e-6 else f"{delay_s * 1e6:.4g} µs"


def verdict_lines(row: Row) -> list[str]:
    """The winner, and then its margin if that is known."""
    winner, advantage_db, ends = row["winner"], row["zak_advantage_db"], row["zak_advantage_db_interval"]
    if winner == NEITHER:
        return [f"neither reaches {100 * TARGET_FER:g} %"]
    name = SCHEMES[winner].title if winner in SCHEMES else winner
    if advantage_db is None:
        return [name, f"only one reaches {100 * TARGET_FER:g} %"]
    return [name, f"{advantage_db:+.1f} dB".replace("-", "−"), f"({interval_text(ends)})"]


def describe_cell(rows: Sequence[Row]) -> str:
    cell = rows[0]
    lines = [f"{cell['max_doppler_hz']:g} Hz, {delay_text(cell['delay_spread_s'])}: {' '.join(verdict_lines(cell))}"]
    for row in rows:
        if not row["candidates"]:
            text = "no candidate can hold this channel"
        elif row["ebn0_db"] is None:
            text = f"no candidate reaches {100 * TARGET_FER:g} % by {HIGHEST_DB:g} dB; the best is {row['flags']}"
        else:
            text = f"{row['ebn0_db']:.1f} dB ({interval_text(row['ebn0_db_interval'])}) with {row['flags']}"
        lines.append(f"  {SCHEMES[row['scheme']].title}: {text}")
    return "\n".join(lines)
