"""Where tx's payloads come from, and where rx's go. Both deal in whole frames' payloads, so boundaries are kept."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import numpy as np

    from modem import ReceivedFrame, Transmitter

# Called when a reader is behind, with its name and a function that waits for room for so many seconds, or for ever.
# It returns once there is room, or raises.
AwaitRoom = Callable[[str, Callable[[float | None], bool]], None]


class PayloadSource(ABC):
    name: str  # for messages
    bytes_taken: int | None = None  # None if it has no bytes of its own
    is_endless = False  # it has no end of its own, so the frame at which it is cut off ends a whole run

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

    def modulate(self, transmitter: "Transmitter", payloads: list[bytes], last: bool) -> "np.ndarray":
        """The samples of one frame for each payload. An empty payload makes an idle frame."""
        return transmitter.send(payloads, last)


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

    def write(self, frame: "ReceivedFrame", place: Place | None) -> None:
        """Take the next frame. A failed one has no place."""

    def close(self, is_complete: bool) -> None:
        """`is_complete` says that rx ran to its end, and was neither refused nor stopped."""

    def shortfall(self) -> Shortfall | None:
        """None if nothing is missing."""
        return None

    def figures(self) -> dict[str, Any]:
        """What it adds to rx's status and summary."""
        return {}
