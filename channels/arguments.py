"""Checks on what callers pass to the emulator, so that a wrong argument gets a sentence and not a compiler's error."""

import math
from typing import Any

import numpy as np

from .profiles import Profile
from .settings import Channel

LARGEST_SAMPLE = 1e12


def as_channel(channel: Any) -> Channel:
    if not isinstance(channel, Channel):
        raise TypeError(f'the channel must be a channels.Channel, such as Channel(model="eva"), not {channel!r:.60}')
    return channel


def as_profile(profile: Any) -> Profile | None:
    if not isinstance(profile, Profile | None):
        raise TypeError(f"make the profile with Profile.from_table(delays_s, powers_db); it cannot be {profile!r:.60}")
    return profile


def as_rate(value: Any, name: str) -> float:
    rate_hz = _real(value, name)
    if not 0 < rate_hz < math.inf:
        raise ValueError(f"the {name} must be positive and finite, not {rate_hz:g} Hz")
    return rate_hz


def as_power(value: Any) -> float | None:
    power = None if value is None else _real(value, "signal power")
    if power is not None and not 0 < power <= LARGEST_SAMPLE**2:
        raise ValueError(f"a signal power of {power:g} cannot set the noise; give a positive one, or none")
    return power


def as_stream_number(value: Any) -> int:
    if not isinstance(value, int | np.integer) or value < 0:
        raise ValueError(f"the noise stream must be a whole number, 0 or more, not {value!r:.60}")
    return int(value)


def as_position(value: Any) -> float:
    position = _real(value, "sample index")
    if not math.isfinite(position):
        raise ValueError(f"the sample index must be finite, not {position}")
    return position


def as_samples(values: Any) -> np.ndarray:
    """One stream as flat complex64, from any shape with at most one axis longer than 1."""
    array = np.asarray(values)
    if array.dtype.kind not in "biufc":
        raise ValueError(f"samples must be an array of numbers, not of {array.dtype}")
    if sum(side > 1 for side in array.shape) > 1:
        is_iq_pairs = array.dtype.kind != "c" and 2 in array.shape
        remedy = "join I and Q as I + 1j * Q" if is_iq_pairs else "give each stream an emulator of its own"
        raise ValueError(f"samples must be one stream of complex numbers, not of shape {array.shape}; {remedy}")
    return np.ascontiguousarray(array.reshape(-1), np.complex64)


def as_marks(values: Any) -> np.ndarray:
    """Sample indices as flat int64."""
    array = np.asarray(values).reshape(-1)
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise ValueError(f"marks must be the sample indices at which frames start, not {values!r:.60}")
    return array.astype(np.int64)


def _real(value: Any, name: str) -> float:
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or array.size != 1:
        raise TypeError(f"the {name} must be one real number, not {value!r:.60}")
    return float(array.item())
