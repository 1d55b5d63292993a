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
        "preamble_db": -4.0,
    },
    "ofdm": {
        "scheme": "ofdm",
        "modulation": "qpsk",
        "code": "ldpc",
        "code_rate": "7/15",
        "grid": "40x44",
        "doppler_period_hz": 12e3,
        "prefix_s": 3.125e-6,
        "pilot_spacing": 5,
        "pilot_period": 3,
        "pdr_db": -13.0,
        "preamble_db": -4.0,
    },
}
