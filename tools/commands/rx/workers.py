"""`--workers` as processes. Threads would spend much of their time waiting for the GIL.

Samples go through shared memory, and only packets and counts come back. The few frames whose symbols someone asks for
are equalized again in the daemon.
"""

import sys
from collections.abc import Callable, Iterable
from functools import partial
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from modem import ReceivedFrame, Receiver, Waveform
from modem.detector import Detector, Findings
from modem.framing.header import Mode
from modem.framing.sync.cuts import Cut
from modem.plugins import PART_NAME
from modem.receiver import JOBS_A_WORKER, Decoded, Job, Order, kind_of, order_of
from tools.daemons.forks import ROOM_SAMPLES, Fork, core_count, keep_apart

_ROOMS = JOBS_A_WORKER + 1  # so that they fill up only where the daemon is one of the workers


def receiver_with_workers(waveform: Waveform, estimator: str, codec: str, workers: int, forks: list[Fork]) -> Receiver:
    """The first call adds the `forks`, which serve all runs in turn. Later on, other threads may hold locks.

    TensorFlow, a user's parts and macOS's libraries may not survive a fork, and Windows has none. There, workers are
    threads. Without a core to spare, the daemon is one of the workers: a process more would only take turns with it.
    """
    receiver = _ForkingReceiver(waveform, estimator, codec, workers)
    may_fork = sys.platform == "linux" and "tensorflow" not in sys.modules and not PART_NAME.fullmatch(estimator)
    if may_fork and workers > 1 and not forks:
        takes_all_cores = workers >= core_count()
        for _ in range(workers - takes_all_cores):
            forks.append(Fork(_Decoding(receiver, estimator), _ROOMS))
        if takes_all_cores:
            keep_apart(forks)
    receiver.forks = forks
    return receiver


class _Job(NamedTuple):
    done: Callable[[], bool]
    result: Callable[[], Decoded]


class _ForkingReceiver(Receiver):
    forks: list[Fork]

    def _start(self, cuts: list[Cut]) -> Job:
        """The daemon itself takes frames of mixed modes, and those for which no fork has room."""
        if not self.forks:
            return super()._start(cuts)
        # While the first keeps up it gets all the jobs, and its tables stay in the processor's cache.
        fork, order = min(self.forks, key=lambda fork: fork.open_requests), order_of(cuts)
        detector, samples = self._detector(Mode.of(order.header)), [stretch.samples for stretch in order.stretches]
        fits = fork.open_requests < _ROOMS and sum(map(len, samples)) <= ROOM_SAMPLES
        if not (detector and fits and len(set(map(kind_of, cuts))) == 1):
            return _Job(lambda: True, self._decode(cuts).copy)
        fork.ask((self._waveform, self._codec, _with_samples(order, repeat(None))), samples)
        return _Job(fork.has_answer, partial(self._answer, fork, detector, cuts))

    def _answer(self, fork: Fork, detector: Detector, cuts: list[Cut]) -> Decoded:
        arrays = ((partial(self._detect_again, detector, cut),) * 4 for cut in cuts)
        return list(zip(cuts, self._frames(cuts, fork.answer(), arrays, _LateFrame), strict=True))

    def _detect_again(self, detector: Detector, cut: Cut) -> ReceivedFrame:
        return next(self._detect(detector, [cut]))


class _Decoding:
    """The other end of `_ForkingReceiver`."""

    def __init__(self, receiver: Receiver, estimator: str) -> None:
        self._receiver, self._estimator = receiver, estimator

    def __call__(self, request: tuple[Waveform, str, Order], samples: list[np.ndarray]) -> Findings:
        waveform, codec, order = request
        if (waveform, codec) != (self._receiver._waveform, self._receiver._codec):
            self._receiver = Receiver(waveform, self._estimator, codec)
        detector = self._receiver._detector(Mode.of(order.header))
        assert detector
        return self._receiver._examine(detector, _with_samples(order, samples))[0]


def _with_samples(order: Order, samples: Iterable[Any]) -> Order:
    stretches = zip(order.stretches, samples, strict=False)
    return order._replace(stretches=[stretch._replace(samples=own) for stretch, own in stretches])


def _late(name: str) -> Any:
    def remember(frame: Any, detect_again: Callable[[], ReceivedFrame]) -> None:
        frame.detect_again = detect_again

    return property(lambda frame: getattr(frame.detect_again(), name), remember)


class _LateFrame(ReceivedFrame):
    """In place of each of these four fields, it is given a function that detects the frame again."""

    __slots__ = ("detect_again",)
    symbols, response, llrs, _grid = map(_late, ("symbols", "response", "llrs", "_grid"))
