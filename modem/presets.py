"""Named sets of waveform settings. docs/comparison.md says how they were chosen."""

from typing import Any

PRESETS: dict[str, dict[str, Any]] = {
    "paper": {},
    "efficient": {
        "pilot": "superimposed",
        "modulation": "qpsk",
        "code_rate": "3/7",
        "grid": "32x55",
        "doppler_shape": 0.001,
        "pdr_db": -10.0,
        "preamble_db": -1.0,
    },
    "ofdm": {"scheme": "ofdm", "modulation": "qpsk", "code": "ldpc", "grid": "32x53", "preamble_db": -1.0},
}
