"""Eb/N0 as a setting. A channel knows only an SNR, and it takes the waveform to turn one into the other."""

import math
from collections.abc import Collection

from pydantic import Field

from modem.codes.rates import UNCODED
from modem.settings import Waveform

from .errors import UsageError
from .options import Settings


class Energy(Settings):
    ebn0_db: float | None = Field(
        None, ge=-50, le=200, description="in place of --snr: all transmitted energy for each payload bit, over N0"
    )


def refuse_two_noise_levels(given: Collection[str]) -> None:
    if "snr_db" in given and "ebn0_db" in given:
        raise UsageError("--snr and --ebn0 both set the noise; give one of them")


def ebn0_over_snr_db(waveform: Waveform, payload_bytes: int) -> float | None:
    """Eb/N0 less the SNR for a frame with this payload, which a user's code decides. None if there is no payload."""
    uncoded = waveform.model_copy(update={"code_rate": UNCODED})  # the same energy, and a payload if any code has one
    if not payload_bytes or uncoded.ebn0_over_snr_db is None:
        return None
    return uncoded.ebn0_over_snr_db + 10 * math.log10(uncoded.payload_bytes / payload_bytes)


def snr_db_for(ebn0_db: float, over_snr_db: float | None) -> float:
    if over_snr_db is None:
        raise UsageError("--ebn0 needs a payload, and this frame is too small for one; use a larger grid, or --snr")
    return round(ebn0_db - over_snr_db, 12)
