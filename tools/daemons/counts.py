"""Account for every frame: decoded, failed or lost, and in which run."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import modem

from ..intervals import ErrorRate

if TYPE_CHECKING:
    from modem import ReceivedFrame

_LONGEST_GAP_OVER_WRAP = 1 << 16  # frames; any other step back in the numbers is a restart
_RECENT_FRAMES = 128


class _Seen(NamedTuple):
    number: int
    time: float  # in frames, by the input's sample index


class Numbering:
    """Reads losses and restarts from the frame numbers.

    A number is believed if the CRC, which covers it, passed, or if it agrees with the time since another frame.
    So a header that noise has forged cannot count as a million lost frames.
    """

    def __init__(self) -> None:
        self._wrap = modem.FRAME_NUMBERS
        self.restart()

    def restart(self) -> None:
        self._believed: _Seen | None = None
        self._doubted: _Seen | None = None
        self._doubts = 0

    def follow(self, frame: "ReceivedFrame", time: float) -> tuple[int, bool]:
        """How many frames were lost before this one, and whether it shows a new run."""
        seen, before = _Seen(frame.number, time), self._believed
        if not (frame.ok or self._agrees(before, seen) or self._agrees(self._doubted, seen)):
            self._doubted, self._doubts = seen, self._doubts + 1
            return 0, False
        doubted, doubts = self._doubted, self._doubts
        self.restart()
        self._believed = None if frame.last else seen
        if before and (seen.number > before.number or 0 < self._step(before, seen) <= _LONGEST_GAP_OVER_WRAP):
            return max(0, self._step(before, seen) - 1 - doubts), False
        return (self._step(doubted, seen) - 1 if doubted and self._agrees(doubted, seen) else 0), True

    def _step(self, before: _Seen, seen: _Seen) -> int:
        return (seen.number - before.number) % self._wrap

    def _agrees(self, before: _Seen | None, seen: _Seen) -> bool:
        return before is not None and 0 < self._step(before, seen) == round(seen.time - before.time)


class Counts:
    def __init__(self) -> None:
        self.ok = self.failed = self.lost = 0
        self._coded, self._raw = ErrorRate(), ErrorRate()
        self._signal = self._noise = self._recent_signal = self._recent_noise = 0.0
        self._latest: ReceivedFrame | None = None

    def add(self, frame: "ReceivedFrame", lost_before: int) -> None:
        self.ok += frame.ok
        self.failed += not frame.ok
        self.lost += lost_before
        self._coded.add(frame.bit_errors, frame.bits)
        self._raw.add(frame.raw_bit_errors, frame.raw_bits)
        if math.isfinite(frame.signal_power + frame.noise_power):
            self._signal += frame.signal_power
            self._noise += frame.noise_power
            self._recent_signal += frame.signal_power - self._recent_signal / _RECENT_FRAMES
            self._recent_noise += frame.noise_power - self._recent_noise / _RECENT_FRAMES
        self._latest = frame

    def figures(self) -> dict[str, Any]:
        frames, latest = ErrorRate(), self._latest
        frames.add(0, frames=self.ok)
        frames.add(1, frames=self.failed + self.lost)
        return {
            "frames_ok": self.ok,
            "frames_failed": self.failed,
            "frames_lost": self.lost,
            "fer": frames.rate,
            "fer_interval": frames.interval,
            "bits": self._coded.trials,
            "bit_errors": self._coded.errors,
            "coded_ber": self._coded.rate,
            "coded_ber_interval": self._coded.interval,
            "raw_bits": self._raw.trials,
            "raw_bit_errors": self._raw.errors,
            "raw_ber": self._raw.rate,
            "raw_ber_interval": self._raw.interval,
            "snr_db": _ratio_db(self._signal, self._noise),
            "recent_snr_db": _ratio_db(self._recent_signal, self._recent_noise),
            **{key: latest and getattr(latest, key) for key in ("cfo_hz", "clock_ppm", "modulation", "code_rate")},
            "last_frame": latest and latest.number,
        }


def _ratio_db(signal: float, noise: float) -> float | None:
    return 10 * math.log10(signal / noise) if signal > 0 and noise > 0 else None
