"""Where tx's payloads come from, and where rx's go."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import numpy as np

    from modem import Transmitter

# Called when a reader is behind, with its name and a function that waits for room for so many seconds, or for ever.
# It returns once there is room, or raises.
AwaitRoom = Callable[[str, Callable[[float | None], bool]], None]


class _Source(ABC):
    name: str  # for messages
    is_endless = False  # it has no end of its own, so the frame at which it is cut off ends a whole run
    has_datagrams = False  # they come at any time and are waited for, and `take` never waits long for them

    @property
    @abstractmethod
    def finished(self) -> bool:
        """Whether the last payload has been taken."""

    @abstractmethod
    def is_ready(self, patience_s: float | None) -> bool:
        """Wait this long, or for ever, for something to take or the end."""

    @abstractmethod
    def take(self, frames: int, patience_s: float | None) -> list[bytes]:
        """The payloads of up to this many frames. There are fewer if the input pauses for `patience_s`."""

    @abstractmethod
    def figures(self) -> dict[str, Any]:
        """What it adds to tx's status and summary."""

    def stop(self) -> None:  # noqa: B027
        """Let no more datagrams in, so that it finishes with those that it holds."""


class PayloadSource(_Source, ABC):
    def idle(self, frames: int) -> list[bytes]:
        """The payloads of this many frames that carry nothing. They may follow a `take` that gave too few."""
        return [b""] * frames

    def modulate(self, transmitter: "Transmitter", payloads: list[bytes], last: bool) -> "np.ndarray":
        """The samples of one frame for each payload."""
        return transmitter.send(payloads, last)


class Segments(_Source, ABC):
    """What typed packets carry. All segments have one size, and each says where its bytes belong."""

    least_bytes: int  # of a segment that can carry anything

    @abstractmethod
    def idle(self) -> bytes:
        """A segment that says only how much has been sent."""


class Place(NamedTuple):
    """Where a good frame's payload belongs."""

    run: int  # counted from 1
    bytes_skipped: int  # since the run's previous good frame, or since its start


class Shortfall(NamedTuple):
    """What a sink lacks at the end."""

    complaint: str
    has_holes: bool  # if not, only the end is missing
    bytes_written: int


class PayloadSink:
    """As it stands it keeps nothing, which serves a run that only counts errors."""

    def make_room(self) -> None:
        """Wait until `write` can begin. If this raises, the frame is neither written nor counted."""

    def write(self, data: bytes, place: Place, is_end: bool) -> None:
        """Take the next bytes of a run."""

    def write_datagram(self, datagram: bytes) -> bool:
        """False if it could not be passed on."""
        return True

    def note_failure(self) -> None:
        """A frame that may have held bytes has failed."""

    def note_seal(self, matches: bool) -> None:
        """The run that has just ended carried a hash. It `matches` unless all bytes came and yet differ from it."""

    def note_datagrams(self, lost: int) -> None:
        """The run carries datagrams, and this many more of them are lost."""

    def close(self, is_complete: bool) -> None:
        """`is_complete` says that rx ran to its end, and was neither refused nor stopped."""

    def shortfall(self) -> Shortfall | None:
        """None if nothing is missing."""
        return None

    def figures(self) -> dict[str, Any]:
        """What it adds to rx's status and summary."""
        return {}
