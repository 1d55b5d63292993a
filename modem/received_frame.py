"""What the receiver reports of a frame."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .framing.packets import TypedPacket
from .paths import Paths


@dataclass(slots=True)
class ReceivedFrame:
    """One frame, whether or not it passed its CRC.

    | field | meaning |
    | --- | --- |
    | `number`, `modulation`, `code_rate`, `code`, `scheme` | from its header |
    | `is_pattern`, `last` | it holds the test pattern; the transmitter marked it as the end of its run |
    | `ok` | the CRC passed |
    | `start_sample` | where it starts, counted over all samples that the receiver was given |
    | `payload`, `offset` | its bytes, and their place in the sent stream modulo 2³²; empty and None unless `ok` |
    | `typed` | the typed packet that it holds in place of a payload, which is then empty and at offset 0 |
    | `bits`, `bit_errors` | after the decoder; these and the next two are 0 unless it holds the test pattern |
    | `raw_bits`, `raw_bit_errors` | before the decoder, in the first pass |
    | `signal_power`, `noise_power` | over many frames, the ratio of their means is the paper's SNR |
    | `cfo_hz`, `clock_ppm` | the carrier and clock offsets that it was sampled with |
    | `passes` | of the turbo loop |
    | `paths` | from an estimator that returns `Paths` |
    | `symbols` | (data cells,) complex64: the equalized symbols of the first pass, row by row |
    | `llrs` | (coded bits,) float32: log(P(1) / P(0)) of those symbols' bits, in their order on the air |
    | `response()` | (delays_s, dopplers_hz, gains[delay, Doppler]) of the first estimate |

    Delays and Dopplers count from the tracked first arrival and carrier.
    """

    number: int
    ok: bool
    start_sample: int
    is_pattern: bool
    last: bool
    payload: bytes
    offset: int | None
    modulation: str
    code_rate: str
    bits: int
    bit_errors: int
    raw_bits: int
    raw_bit_errors: int
    signal_power: float
    noise_power: float
    cfo_hz: float
    clock_ppm: float
    passes: int
    paths: Paths | None
    symbols: np.ndarray = field(repr=False)
    response: Callable[[], tuple[np.ndarray, np.ndarray, np.ndarray]] = field(repr=False)
    llrs: np.ndarray | None = field(default=None, repr=False)
    _grid: Callable[[], np.ndarray] | None = field(default=None, repr=False)
    code: str = "conv"
    scheme: str = "zak"
    typed: TypedPacket | None = field(default=None, repr=False)

    @property
    def grid(self) -> np.ndarray | None:
        """The received (M, N) cells y[k, l] before equalizing, as an `Estimator` sees them. Computed when asked for."""
        return self._grid() if self._grid else None
