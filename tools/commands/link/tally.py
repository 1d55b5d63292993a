"""The link's frame counts. rx sees only the frames between its first and its last; the link knows what tx sent."""

from collections.abc import Mapping
from typing import Any

import modem
from tools.intervals import ErrorRate

from ..rx.counts import frame_figures


def link_counts(tx: Mapping[str, Any], rx: Mapping[str, Any], first_number: int, frame_length: float) -> dict[str, Any]:
    """What changes in rx's frame figures when the frames that it missed at either end count as lost.

    `first_number` is that of tx's first frame, and `frame_length` is in rx's samples.
    """
    seen_from, before_reset = rx["first_frame"], rx["frames_before_reset"]
    missed_at_start = 0 if seen_from is None else (seen_from - first_number) % modem.FRAME_NUMBERS
    if missed_at_start > rx["samples"] / frame_length + tx.get("frames", 0):  # no frame of this run has that number
        missed_at_start = 0
    # Frames that were settled before a reset, as those missed at the start then are, belong to the old counts.
    uncounted = before_reset + missed_at_start if before_reset else 0
    found = rx["frames_ok"] + rx["frames_failed"]
    lost = rx["frames_lost"] + (0 if before_reset else missed_at_start)
    if rx["ended_by"] == "input" and tx.get("event") == "summary":
        lost = max(0, tx["frames"] - uncounted - found)
    elif rx["ended_by"] == "stop":  # frames that had not wholly reached rx were in flight, not lost
        arrived = min(tx.get("frames", 0), int((rx["samples"] - tx.get("silent_samples", 0)) / frame_length) - 1)
        lost = max(lost, arrived - uncounted - found)
    if lost == rx["frames_lost"]:
        return {}
    demodulated = ErrorRate()
    demodulated.add(0, frames=rx["frames_ok"])
    demodulated.add(1, frames=rx["frames_failed"])
    return frame_figures(demodulated, lost)


def datagram_counts(tx: Mapping[str, Any], rx: Mapping[str, Any]) -> dict[str, Any]:
    """When the link ends by itself, every datagram that tx took in and rx did not give out is lost."""
    if rx["ended_by"] == "input" and tx.get("event") == "summary" and "datagrams" in tx and not rx["resets"]:
        return {"datagrams_lost": tx["datagrams"] - rx["datagrams"]}
    return {}
