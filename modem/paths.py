"""A channel as a list of paths."""

from typing import NamedTuple

import numpy as np


class Paths(NamedTuple):
    """r(t) = Σ gain · s(t − delay) · exp(j2π doppler (t − delay)), with t = 0 at the centre of the frame.

    Each field has one value for each path: a complex gain, a delay in seconds and a Doppler shift in hertz.
    """

    gains: np.ndarray
    delays_s: np.ndarray
    dopplers_hz: np.ndarray
