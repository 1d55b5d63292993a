"""Checks on what callers pass in, so that a wrong shape gets a sentence and not a compiler's error."""

from typing import Any

import numpy as np

from .paths import Paths
from .settings import Waveform


def _numbers(values: Any, name: str) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{name} must be an array of numbers, not of {array.dtype}")
    return array


def as_waveform(waveform: Any) -> Waveform:
    if not isinstance(waveform, Waveform):
        raise TypeError(f"the first argument must be a modem.Waveform(), not {waveform!r:.60}")
    return waveform


def as_samples(values: Any, name: str = "samples") -> np.ndarray:
    """One stream as flat complex64. Axes of length 1, as in a column or Sionna's (1, 1, 1, n), are dropped."""
    array = _numbers(values, name)
    if sum(side > 1 for side in array.shape) > 1:
        remedy = "join I and Q as I + 1j * Q" if array.dtype.kind != "c" and 2 in array.shape else "pass one at a time"
        raise ValueError(f"{name} must be one stream of complex numbers, not of shape {array.shape}; {remedy}")
    return np.ascontiguousarray(array.reshape(-1), np.complex64)


def as_grid(values: Any, shape: tuple[int, int], name: str) -> np.ndarray:
    """(M, N) complex64, from that shape or from its MN values in a row or column."""
    array = _numbers(values, name).squeeze()
    if array.shape not in (shape, (shape[0] * shape[1],)):
        remedy = "; it looks transposed, so pass its .T" if array.shape == shape[::-1] else ""
        raise ValueError(f"{name} must be {shape[0]} delays by {shape[1]} Dopplers, not of shape {array.shape}{remedy}")
    return array.reshape(shape).astype(np.complex64)


def as_paths(paths: Any) -> Paths:
    """Three flat arrays of one length, all finite."""
    gains, delays_s, dopplers_hz = (_numbers(column, "paths").reshape(-1) for column in paths)
    if not gains.size == delays_s.size == dopplers_hz.size:
        raise ValueError(
            f"paths need a delay and a Doppler for each gain, not {gains.size} gains, {delays_s.size} delays "
            f"and {dopplers_hz.size} Dopplers"
        )
    if not all(np.isfinite(column).all() for column in (gains, delays_s, dopplers_hz)):
        raise ValueError("paths must be finite; leave out those with a NaN or an infinity")
    return Paths(gains, delays_s, dopplers_hz)


def as_payload(payload: Any) -> bytes:
    """The bytes of anything that has some. An array gives its memory."""
    if isinstance(payload, str | int | np.integer):
        remedy = "encode it" if isinstance(payload, str) else "put a single payload in a list, as in send([data])"
        raise TypeError(f"a payload must be bytes, not {type(payload).__name__}; {remedy}")
    return bytes(payload)


def as_count(value: Any, name: str) -> int:
    if not isinstance(value, int | np.integer) or value < 0:
        raise ValueError(f"{name} must be a whole number, 0 or more, not {value!r}")
    return int(value)
