"""What follows from a waveform's settings under one scheme. It loads no kernel, so settings stay quick to check."""

from typing import NamedTuple

SAMPLES_PER_BIN = 2
MAX_DOPPLER_BINS = 48
DOPPLER_SHARE = 0.45  # of the pilot's rate; at a half, a path could not be told from its alias
PEAK_POWER = 0.7  # of the transmitted samples
NOISE_LIKE_PEAK = 24  # over the mean power: a Gaussian signal passes it once in 3 · 10¹⁰ samples


class BodySizes(NamedTuple):
    bins: int  # the body's length
    data_cells: int
    energy: float  # all that it sends, in units of a bin at the data's power
    pilot_to_data_ratio: float  # of their energies
    data_power: float  # in the transmitted samples
    max_doppler_bins: float  # how far from the carrier the channel estimate follows a path
    doppler_period_hz: float  # the rate at which the pilot sounds the channel
    bandwidth_expansion: float = 1.0  # B′/B and T′/T, as the paper counts them in the SNR
    time_expansion: float = 1.0
