"""rx's error rates and signal figures, summed over frames."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from tools.intervals import ErrorRate

if TYPE_CHECKING:
    from modem import ReceivedFrame

_RECENT_FRAMES = 128
_SUMMED_AT_ONCE = 256
_OF_THE_LATEST_FRAME = ("cfo_hz", "clock_ppm", "scheme", "modulation", "code", "code_rate")


def frame_figures(demodulated: ErrorRate, lost: int) -> dict[str, Any]:
    missing = ErrorRate()
    missing.add(1, frames=lost)
    frames = demodulated + replace(missing, batches=())  # when they were lost is not kept
    return {
        "frames_ok": demodulated.frames - demodulated.errors,
        "frames_failed": demodulated.errors,
        "frames_lost": lost,
        "fer": frames.rate,
        "fer_interval": frames.interval,
    }


class Counts:
    def __init__(self) -> None:
        self._demodulated, self._coded, self._raw = ErrorRate(), ErrorRate(), ErrorRate()
        self._signal = self._noise = self._recent_signal = self._recent_noise = 0.0
        self._latest: ReceivedFrame | None = None
        self._unsummed: list[tuple[bool, int, int, int, int]] = []

    def add(self, frame: "ReceivedFrame") -> None:
        self._unsummed.append((not frame.ok, frame.bit_errors, frame.bits, frame.raw_bit_errors, frame.raw_bits))
        if len(self._unsummed) == _SUMMED_AT_ONCE:
            self._sum_up()
        if math.isfinite(frame.signal_power + frame.noise_power):
            self._signal += frame.signal_power
            self._noise += frame.noise_power
            self._recent_signal += frame.signal_power - self._recent_signal / _RECENT_FRAMES
            self._recent_noise += frame.noise_power - self._recent_noise / _RECENT_FRAMES
        self._latest = frame

    def _sum_up(self) -> None:
        frames, self._unsummed = self._unsummed, []
        self._demodulated.add_each([frame[0] for frame in frames], [1] * len(frames))
        if patterns := [frame for frame in frames if frame[2]]:
            _, errors, bits, raw_errors, raw_bits = zip(*patterns, strict=True)
            self._coded.add_each(errors, bits)
            self._raw.add_each(raw_errors, raw_bits)

    @property
    def frames(self) -> int:
        return self._demodulated.frames + len(self._unsummed)

    def figures(self, lost: int) -> dict[str, Any]:
        self._sum_up()
        latest = self._latest
        return {
            **frame_figures(self._demodulated, lost),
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
            **{key: latest and getattr(latest, key) for key in _OF_THE_LATEST_FRAME},
            "last_frame": latest and latest.number,
        }


def _ratio_db(signal: float, noise: float) -> float | None:
    return 10 * math.log10(signal / noise) if signal > 0 and noise > 0 else None
