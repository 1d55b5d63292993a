"""Each claim of the paper beside what was measured. The verdicts are computed, by the tests written here."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from tools.sweep.files import Row

from .experiments import LIMITED_ROWS, PULSE_NAMES, Results

_ABOUT_DB = 1.0


class Claim(NamedTuple):
    text: str
    measured: str
    holds: bool | None  # None when a curve never reaches the level that the claim is about


def claims_table(results: Results) -> str:
    verdicts = {True: "yes", False: "**no**", None: "not decided"}
    claims = itertools.chain(_small_grid(results), _exclusive(results), _embedded(results), _gains(results))
    lines = [f"| {claim.text} | {claim.measured} | {verdicts[claim.holds]} |" for claim in claims]
    return "\n".join(["| the paper says | measured | holds |", "| --- | --- | --- |", *lines, ""])


def crossing_db(rows: Sequence[Row], rate: str, level: float, bound: int | None = None) -> float | None:
    """The SNR at which a rate first falls to the level, log-linear between points; `bound` follows its interval."""
    curve = [(row["snr_db"], row[rate] if bound is None else row[f"{rate}_interval"][bound]) for row in rows]
    for (left_db, above), (right_db, below) in itertools.pairwise(curve):
        if above > level >= below > 0:
            return left_db + (right_db - left_db) * math.log(above / level) / math.log(above / below)
    return None


def _small_grid(results: Results) -> Iterator[Claim]:
    measured, gain = _gain(results, "small-perfect", "raw_ber", 1e-3, "sinc", "gaussian")
    yield Claim("12x14, perfect CSI: sinc is nearly 5 dB ahead of Gaussian (read at 1e-3)", measured, _about(gain, 5))
    measured, gain = _gain(results, "small-perfect", "raw_ber", 1e-3, "rrc", "sinc")
    yield Claim("12x14, perfect CSI: RRC is slightly ahead of sinc", measured, None if gain is None else gain > 0)
    yield _order("12x14, embedded: NMSE at 30 dB", results, "small-embedded", "nmse_db", ["gaussian", "rrc", "sinc"])
    yield _order("12x14, embedded: BER at 5 dB", results, "small-embedded", "raw_ber", ["sinc", "gaussian"], 1)
    yield _order("12x14, embedded: BER at 30 dB", results, "small-embedded", "raw_ber", ["gaussian", "rrc", "sinc"])


def _exclusive(results: Results) -> Iterator[Claim]:
    yield _order("Exclusive: NMSE floor", results, "exclusive-nmse", "nmse_db", ["gaussian", "rrc", "sinc"])
    for point in (3, -1):
        gs, rrc = (results["exclusive-nmse", pulse][point] for pulse in ("gs", "rrc"))
        yield Claim(
            f"Exclusive: GS has almost the NMSE of RRC (read at a pilot SNR of {gs['pilot_snr_db']:g} dB)",
            f"{gs['nmse_db']:.1f} dB, {rrc['nmse_db']:.1f} dB",
            _about(gs["nmse_db"] - rrc["nmse_db"], 0),
        )
    yield _order("Perfect CSI: BER at 10 dB", results, "exclusive-perfect", "raw_ber", ["sinc", "gs", "gaussian"], 2)
    for pulse in ("sinc", "gaussian"):
        curves = [results[name, pulse] for name in ("exclusive-nmse", f"readoff-{LIMITED_ROWS[-1]}")]
        (all_low, all_high), (few_low, few_high) = ((rows[0]["nmse_db"], rows[-1]["nmse_db"]) for rows in curves)
        yield Claim(
            f"Limited read-off, {PULSE_NAMES[pulse]}: fewer rows are better at low pilot SNR and worse at high",
            f"{LIMITED_ROWS[-1]} against 32 rows: {few_low:.1f} against {all_low:.1f} dB at 0 dB, "
            f"{few_high:.1f} against {all_high:.1f} dB at 60 dB",
            few_low < all_low and few_high > all_high,
        )


def _embedded(results: Results) -> Iterator[Claim]:
    yield _order("Embedded: NMSE at 30 dB", results, "bpsk", "nmse_db", ["gaussian", "gs", "rrc", "sinc"])
    best = {pulse: min(results["pdr", pulse], key=lambda row: row["raw_ber"]) for pulse in PULSE_NAMES}
    yield Claim(
        "BER over PDR is U-shaped",
        "least at " + ", ".join(f"{row['pdr_db']:g} dB for {PULSE_NAMES[pulse]}" for pulse, row in best.items()),
        all(row not in (results["pdr", pulse][0], results["pdr", pulse][-1]) for pulse, row in best.items()),
    )
    columns = list(zip(*(results["pdr", pulse] for pulse in PULSE_NAMES), strict=True))
    winners = [min(column, key=lambda row: row["raw_ber"]) for column in columns]
    runs = itertools.groupby(winners, key=lambda row: PULSE_NAMES[row["pulse"]])
    yield Claim(
        "GS has the least BER at every PDR",
        "; ".join(f"{pulse} at " + ", ".join(f"{row['pdr_db']:g}" for row in rows) + " dB" for pulse, rows in runs),
        all(row["pulse"] == "gs" for row in winners),
    )
    yield _order("Embedded BPSK: BER at 25 dB", results, "bpsk", "raw_ber", ["gs", "rrc", "sinc"], -2)
    yield _order("Embedded BPSK: BER at 30 dB", results, "bpsk", "raw_ber", ["gaussian", "gs"])


def _gains(results: Results) -> Iterator[Claim]:
    for rival in ("gaussian", "sinc"):
        measured, gain = _gain(results, "8qam", "raw_ber", 1e-2, "gs", rival)
        text = f"8-QAM, uncoded 1e-2: GS is about 4 dB ahead of {PULSE_NAMES[rival]}"
        yield Claim(text, measured, _about(gain, 4))
    for rival in ("gaussian", "sinc"):
        measured, gain = _gain(results, "8qam", "coded_ber", 1e-4, "gs", rival)
        text = f"8-QAM, coded 1e-4: GS is over 6 dB ahead of {PULSE_NAMES[rival]}"
        yield Claim(text, measured, None if gain is None else gain > 6)


def _about(measured_db: float | None, claimed_db: float) -> bool | None:
    return None if measured_db is None else abs(measured_db - claimed_db) <= _ABOUT_DB


def _order(title: str, results: Results, experiment: str, figure: str, pulses: list[str], point: int = -1) -> Claim:
    values = [results[experiment, pulse][point][figure] for pulse in pulses]
    return Claim(
        f"{title}, best first: " + ", ".join(PULSE_NAMES[pulse] for pulse in pulses),
        ", ".join(
            f"{value:.1f} dB" if figure == "nmse_db" else f"{value:.1e}" if value else "no errors" for value in values
        ),
        values == sorted(values),
    )


def _gain(
    results: Results, experiment: str, rate: str, level: float, leader: str, rival: str
) -> tuple[str, float | None]:
    """How far the leader is ahead at a level, in words and in dB. It is infinite if only the rival stays above it."""
    parts, crossings = [], []
    for pulse in (leader, rival):
        rows = results[experiment, pulse]
        crossing, low, high = (crossing_db(rows, rate, level, bound) for bound in (None, 0, 1))
        least = min(row[rate] for row in rows)
        if crossing is not None:
            interval = f" ({low:.1f} to {high:.1f})" if low is not None and high is not None else ""
            parts.append(f"{PULSE_NAMES[pulse]} at {crossing:.1f} dB{interval}")
        elif least > level:
            crossing = math.inf
            parts.append(f"{PULSE_NAMES[pulse]} never falls below {least:.1e}")
        else:
            parts.append(f"{PULSE_NAMES[pulse]} has too few errors")
        crossings.append(crossing)
    first, second = crossings
    if first is None or second is None or first == math.inf:
        return ", ".join(parts), None
    return (f"{second - first:.1f} dB: " if second < math.inf else "") + ", ".join(parts), second - first
