"""Points as people read them."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..options import flag_name


def name_point(row: Mapping[str, Any], settings: Sequence[str]) -> str:
    known = {name: row[name] for name in settings if row[name] is not None}
    return ", ".join(
        f"{flag_name(name)} {value:g}" if isinstance(value, int | float) else value for name, value in known.items()
    )


def describe_point(row: Mapping[str, Any], settings: Sequence[str]) -> str:
    parts = [f"{row['frames']} frames" + (f" ({row['frames_lost']} lost)" if row["frames_lost"] else "")]
    for name, label in {"raw_ber": "raw BER", "coded_ber": "coded BER", "fer": "FER"}.items():
        if row[name] is None:  # every frame was lost
            continue
        low, high = row[f"{name}_interval"]
        parts.append(f"{label} {row[name]:.2e} ({low:.1e} to {high:.1e})" if row[name] else f"{label} < {high:.1e}")
    if row["nmse_db"] is not None:
        parts.append(f"NMSE {row['nmse_db']:.1f} dB")
    return f"{name_point(row, settings)}: {', '.join(parts)}"
