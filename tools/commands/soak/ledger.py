"""A payload in which every frame names itself, and the account of what came back."""

import hashlib
from array import array
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import IO, Any

import numpy as np

_SERIAL_BYTES = 4
_SIZES, _SIZE_STEP = 347, 131


def record(serial: int, size: int) -> bytes:
    name = serial.to_bytes(_SERIAL_BYTES, "big")
    return name + hashlib.shake_128(name).digest(size - _SERIAL_BYTES)


def datagram(serial: int) -> bytes:
    """Some share a frame of the default waveform and some span three, and on average each fills one."""
    return record(serial, _SERIAL_BYTES + serial * _SIZE_STEP % _SIZES)


class Life:
    """What one rx process delivered."""

    def __init__(self) -> None:
        self.serials = array("q")
        self.wrong = 0

    def read(self, pipe: IO[bytes], size: int) -> None:
        with pipe:
            while len(data := pipe.read(size)) == size:
                self.check(data, partial(record, size=size))

    def check(self, data: bytes, sent: Callable[[int], bytes]) -> None:
        serial = int.from_bytes(data[:_SERIAL_BYTES], "big")
        if data == sent(serial):
            self.serials.append(serial)
        else:
            self.wrong += 1

    def miscounted_records(self, delivered: int, missing: int, run_starts: Sequence[int], total: int) -> int:
        """By how many records a report of so many `delivered` and `missing` differs from what rx gave out.

        rx counts the missing ones from each run's start. It may know of some after the last that it has delivered.
        """
        serials = np.array(self.serials[:delivered])
        if not len(serials) or len(serials) < delivered:
            return delivered
        runs = np.searchsorted(run_starts, serials, "right") - 1
        least = sum(serials[runs == run].max() + 1 - run_starts[run] for run in set(runs)) - delivered
        most = (self.serials[delivered] if len(self.serials) > delivered else total) - run_starts[runs[0]] - delivered
        return int(max(0, least - missing, missing - most))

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


def account(
    frames: int, lives: Sequence[Life], run_starts: Sequence[int], restarts: int, block: int = 0
) -> dict[str, int]:
    """Each restart may cost one stretch of frames. Any more stretches are unexplained.

    A restart also leaves a repair block unrepaired, so gaps that lie within `block` records count as one stretch.
    """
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
        "unexplained_gaps": max(0, int(np.sum(np.diff(np.flatnonzero(steps > 1), prepend=-np.inf) > block)) - restarts),
    }
