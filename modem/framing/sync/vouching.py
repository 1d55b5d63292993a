"""Which of the frames that were cut are reported.

A frame that passes its CRC is certain, since the CRC covers its number. One that fails is reported only if it surely
was that frame, and whole: otherwise the noise after a sender stops, or samples lost inside it, would count as bit
errors. So it waits until a later frame, in step with it, is confirmed by its header or its CRC.
"""

from typing import Generic, TypeVar

from .cuts import Cut

Frame = TypeVar("Frame")


class Vouching(Generic[Frame]):
    def __init__(self, frame_samples: int) -> None:
        self._frame_samples = frame_samples
        self._failed: list[tuple[Cut, Frame]] = []
        self._in_run = False  # an earlier frame, in step, was confirmed
        self._reported: Cut | None = None

    def add(self, cut: Cut, frame: Frame, ok: bool) -> list[Frame]:
        """Take the next frame, and return those that can now be reported."""
        if not cut.in_step:
            self._failed, self._in_run = [], False
        if not (ok or cut.confirmed):
            if self._in_run:
                self._failed.append((cut, frame))
            return []
        ready, self._failed, self._in_run = self._failed, [], True
        (ready if ok or cut.header.last else self._failed).append((cut, frame))
        return self._report(ready)

    def drain(self) -> list[Frame]:
        """When the input pauses or ends, a failed frame with its own header waits no longer."""
        count = sum(cut.confirmed for cut, _ in self._failed)
        ready, self._failed = self._failed[:count], self._failed[count:]
        return self._report(ready)

    def _report(self, ready: list[tuple[Cut, Frame]]) -> list[Frame]:
        """A new lock may cut a frame again that the old one had cut without its header."""
        frames = []
        for cut, frame in ready:
            if last := self._reported:
                margin = self._frame_samples // 2 if cut.header.number == last.header.number else 0
                if cut.start_sample <= last.start_sample + margin:
                    continue
            self._reported = cut
            frames.append(frame)
        return frames
