"""From rx's frames to its payload's sink: plain packets as they are, and typed ones repaired and joined."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from modem.framing import repair
from modem.framing.repair import Repairer, Segment

from ..endpoints.base import Warn
from . import kinds
from .base import PayloadSink, Place
from .datagrams import DatagramJoiner
from .sealed import SealedJoiner

if TYPE_CHECKING:
    from modem import ReceivedFrame
    from modem.framing.packets import TypedPacket

# For how many frames' time segments wait for a repair while no good frame comes.
_DATAGRAMS_PATIENCE_FRAMES, _BYTES_PATIENCE_FRAMES = 256, 4096


@dataclass
class Traffic:
    delivered_bytes: int = 0
    frames_repaired: int = 0
    datagrams: int = 0
    datagrams_lost: int = 0
    bad_packets: int = 0


class _Run:
    """One run of typed packets."""

    def __init__(self, number: int, are_datagrams: bool) -> None:
        self.number, self.repairer = number, Repairer()
        self.joiner = DatagramJoiner() if are_datagrams else SealedJoiner()
        self.patience_frames = _DATAGRAMS_PATIENCE_FRAMES if are_datagrams else _BYTES_PATIENCE_FRAMES
        self.quiet_frames = 0.0  # since its latest good frame
        self.is_over = False  # its last frame has come


class Unpacker:
    """`warn` hears of each kind of packet that cannot be used."""

    def __init__(self, sink: PayloadSink, warn: Warn) -> None:
        self.sink, self.traffic, self._warn = sink, Traffic(), warn
        self._run: _Run | None = None

    def take(self, frame: "ReceivedFrame", place: Place | None) -> None:
        """Take the next frame. A failed one has no place."""
        if place is None:
            if not (frame.is_pattern or (self._run and not self._run.is_over)):  # typed packets show their own losses
                self.sink.note_failure()
        elif frame.typed:
            self._take_typed(frame.typed, place.run)
        else:
            self.end_run()
            self._write(frame.payload, place, is_end=frame.is_pattern or frame.last)  # the pattern has no start or end
        if self._run and frame.last:
            self._run.is_over = True
            self._join(self._run, self._run.repairer.give_up())

    def pass_time(self, frames: float) -> None:
        """The input has gone on for the length of this many frames."""
        if run := self._run:
            if run.quiet_frames > run.patience_frames:
                self._join(run, run.repairer.give_up())
            run.quiet_frames += frames

    def end_run(self) -> None:
        run, self._run = self._run, None
        if run:
            self._join(run, run.repairer.give_up())
            if isinstance(run.joiner, DatagramJoiner) and run.joiner.has_begun_one:
                self._note_lost_datagrams(1)

    def _take_typed(self, packet: "TypedPacket", run_number: int) -> None:
        kind, rest = packet.body[0], packet.body[1:]
        if kind not in kinds.KNOWN:
            self._refuse("they are of a later air format; update zak-modem")
            return
        if not (self._run and self._run.number == run_number):
            self.end_run()
            self._run = _Run(run_number, bool(kind & kinds.DATAGRAMS))
            if not kind & kinds.DATAGRAMS:
                self._write(b"", Place(run_number, 0), is_end=False)
        run = self._run
        run.quiet_frames, run.is_over = 0.0, False
        if bool(kind & kinds.DATAGRAMS) != isinstance(run.joiner, DatagramJoiner):
            self._refuse("one run holds both datagrams and a file; check the sender")
        elif kind & kinds.IN_BLOCK:
            self._join(run, self._repaired(run.repairer, packet.serial, rest))
        else:
            self._join(run, [*run.repairer.give_up(), Segment(packet.serial, rest)])

    def _repaired(self, repairer: Repairer, serial: int, symbol: bytes) -> list[Segment]:
        if not repair.is_available():
            self._warn("the sender's repair frames cannot be used without raptorq; install zak-modem[repair]")
        before = repairer.repaired
        try:
            segments = repairer.add(serial, symbol)
        except ValueError as error:
            self._refuse(f"{error}; check the sender")
            return []
        self.traffic.frames_repaired += repairer.repaired - before
        return segments

    def _join(self, run: _Run, segments: list[Segment]) -> None:
        for segment in segments:
            try:
                if isinstance(run.joiner, DatagramJoiner):
                    self._join_datagrams(run.joiner, segment)
                else:
                    self._join_bytes(run.joiner, segment, run.number)
            except ValueError as error:
                self._refuse(f"{error}; check the sender")

    def _join_datagrams(self, joiner: DatagramJoiner, segment: Segment) -> None:
        datagrams, lost = joiner.add(segment.data)
        self._note_lost_datagrams(lost)
        for datagram in datagrams:
            self.sink.make_room()
            if self.sink.write_datagram(datagram):
                self.traffic.datagrams += 1
                self.traffic.delivered_bytes += len(datagram)
            else:
                self.traffic.datagrams_lost += 1

    def _join_bytes(self, joiner: SealedJoiner, segment: Segment, run_number: int) -> None:
        had_ended = joiner.has_ended
        stretch = joiner.add(segment)
        if not had_ended:
            self.sink.make_room()
            self._write(stretch.data, Place(run_number, stretch.bytes_skipped), is_end=joiner.has_ended)
            if joiner.has_ended:
                self.sink.note_seal(matches=not joiner.is_wrong)

    def _write(self, data: bytes, place: Place, is_end: bool) -> None:
        self.sink.write(data, place, is_end)
        self.traffic.delivered_bytes += len(data)

    def _note_lost_datagrams(self, count: int) -> None:
        self.traffic.datagrams_lost += count
        self.sink.note_datagrams(count)

    def _refuse(self, reason: str) -> None:
        self.traffic.bad_packets += 1
        self.sink.note_failure()
        self._warn(f"skipping packets: {reason}")
