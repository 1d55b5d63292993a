"""What a point has counted so far."""

import math
from dataclasses import dataclass, field
from typing import Any

from ..intervals import ErrorRate


@dataclass
class Tally:
    fer: ErrorRate = field(default_factory=ErrorRate)
    raw_ber: ErrorRate = field(default_factory=ErrorRate)
    coded_ber: ErrorRate = field(default_factory=ErrorRate)
    nmse_sum: float = 0.0
    lost: int = 0  # frames that a live receiver never demodulated; they are among the errors of `fer`

    @property
    def frames(self) -> int:
        return self.fer.frames

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(**{name: mine + getattr(other, name) for name, mine in vars(self).items()})

    def figures(self) -> dict[str, Any]:
        figures: dict[str, Any] = {
            "frames": self.frames,
            "frames_failed": self.fer.errors - self.lost,
            "frames_lost": self.lost,
            "raw_bits": self.raw_ber.trials,
            "raw_bit_errors": self.raw_ber.errors,
            "bits": self.coded_ber.trials,
            "bit_errors": self.coded_ber.errors,
        }
        for name, count in {"raw_ber": self.raw_ber, "coded_ber": self.coded_ber, "fer": self.fer}.items():
            figures |= {name: count.rate, f"{name}_interval": count.interval, f"{name}_stderr": count.standard_error}
        return figures | {"nmse_db": 10 * math.log10(self.nmse_sum / self.frames) if self.nmse_sum else None}
