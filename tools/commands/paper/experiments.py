"""The points behind the paper's figures. All use block Veh-A at 815 Hz, which is the default channel."""

import math
from collections.abc import Iterable
from typing import Any

from channels import Channel
from modem import Waveform
from tools.options import Model
from tools.sweep.files import Row
from tools.sweep.settings import Method, Point

PULSE_NAMES = {"sinc": "sinc", "rrc": "RRC", "gaussian": "Gaussian", "gs": "GS"}
LIMITED_ROWS = (16, 8, 4)

Results = dict[tuple[str, str], list[Row]]  # by experiment and pulse

_UNCODED_BPSK = {"modulation": "bpsk", "code_rate": "none", "receiver": "readoff"}
_SMALL = {"grid": "12x14", "pdr_db": 5, "pilot_before": 1, "pilot_after": 1, "guard_before": 1, "guard_after": 2}
_PILOT_SNRS_DB = range(0, 61, 10)
# Where the coded BER passes 1e-4. A few deep fades decide it, so these points get the most frames.
_DEEP_SNRS_DB = {"gs": (20, 22), "gaussian": (24, 26, 28)}


def experiments(effort: float) -> dict[tuple[str, str], list[Point]]:
    """The curves by experiment and pulse. `effort` scales their frames."""
    curves: dict[tuple[str, str], list[Point]] = {}

    def add(name: str, frames: int, swept: str, values: Iterable[float], **settings: Any) -> None:
        for value in values:
            given = _UNCODED_BPSK | settings | {swept: value}
            point = Point(
                _pick(Waveform, given), _pick(Channel, given), _pick(Method, given), math.ceil(frames * effort)
            )
            curves.setdefault((name, settings["pulse"]), []).append(point)

    for pulse in PULSE_NAMES:
        exclusive: dict[str, Any] = {"pulse": pulse, "pilot": "exclusive"}
        add("small-perfect", 1000, "snr_db", range(0, 26, 5), grid="12x14", receiver="perfect", **exclusive)
        add("small-embedded", 1000, "snr_db", range(0, 31, 5), pulse=pulse, **_SMALL)
        add("exclusive-nmse", 32, "pilot_snr_db", _PILOT_SNRS_DB, **exclusive)
        add("exclusive-ber", 250, "snr_db", range(0, 26, 5), **exclusive)
        add("exclusive-perfect", 250, "snr_db", range(0, 26, 5), receiver="perfect", **exclusive)
        for rows in LIMITED_ROWS if pulse in ("sinc", "gaussian") else ():
            add(f"readoff-{rows}", 32, "pilot_snr_db", _PILOT_SNRS_DB, readoff_rows=rows, **exclusive)
        add("pdr", 128, "pdr_db", range(-15, 41, 5), pulse=pulse, snr_db=15)
        add("bpsk", 300, "snr_db", range(0, 31, 5), pulse=pulse)
        for snr_db in range(10, 31, 2):
            frames = 20_000 if snr_db in _DEEP_SNRS_DB.get(pulse, ()) else 300 if snr_db < 18 else 700
            add("8qam", frames, "snr_db", [snr_db], pulse=pulse, modulation="8qam", code_rate="1/2")
    return curves


def _pick(model: type[Model], settings: dict[str, Any]) -> Model:
    return model(**{name: value for name, value in settings.items() if name in model.model_fields})
