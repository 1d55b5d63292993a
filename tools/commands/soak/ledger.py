"""A payload in which every frame names itself, and the account of what came back."""

import hashlib
from array import array
from collections.abc import Mapping, Sequence
from typing import IO, Any

import numpy as np

_SERIAL_BYTES = 4


def record(serial: int, size: int) -> bytes:
    name = serial.to_bytes(_SERIAL_BYTES, "big")
    return name + hashlib.shake_128(name).digest(size - _SERIAL_BYTES)


class Life:
    """What one rx process delivered."""

    def __init__(self) -> None:
        self.serials = array("q")
        self.wrong = 0

    def read(self, pipe: IO[bytes], size: int) -> None:
        with pipe:
            while len(data := pipe.read(size)) == size:
                serial = int.from_bytes(data[:_SERIAL_BYTES], "big")
                if data == record(serial, size):
                    self.serials.append(serial)
                else:
                    self.wrong += 1

    def miscounted(self, figures: Mapping[str, Any], last_serial: int | None, run_starts: Sequence[int]) -> int:
        """By how many frames rx's last report, which reached `last_serial`, differs from what it delivered."""
        serials = np.array(self.serials)
        if last_serial is None or not len(serials) or serials[-1] < last_serial:  # killed between counting and writing
            return 0
        serials = serials[serials <= last_serial]
        missing = holes(serials, run_starts).sum()
        return int(
            abs(figures["frames_ok"] - len(serials)) + abs(figures["frames_failed"] + figures["frames_lost"] - missing)
        )


def holes(serials: np.ndarray, run_starts: Sequence[int]) -> np.ndarray:
    """The size of each hole that lies within one run of tx."""
    runs = np.searchsorted(run_starts, serials, "right")
    sizes = (np.diff(serials) - 1)[runs[1:] == runs[:-1]]
    return sizes[sizes > 0]


def account(frames: int, lives: Sequence[Life], run_starts: Sequence[int], restarts: int) -> dict[str, int]:
    """Each restart may cost one stretch of frames. Any more stretches are unexplained."""
    serials = np.concatenate([np.array(life.serials, np.int64) for life in lives])
    steps = np.diff(serials, prepend=-1, append=frames)
    reported = sum(int(holes(np.array(life.serials), run_starts).sum()) for life in lives)
    return {
        "frames": frames,
        "delivered": len(serials),
        "lost_within_runs": reported,
        "lost_between_runs": frames - len(serials) - reported,
        "wrong": sum(life.wrong for life in lives),
        "out_of_order": int(np.sum(steps < 1)),
        "unexplained_gaps": max(0, int(np.sum(steps > 1)) - restarts),
    }
