"""The test pattern, which rx can count bit errors on."""

from typing import TYPE_CHECKING, Any

from .base import PayloadSource

if TYPE_CHECKING:
    import numpy as np

    from modem import Transmitter


class Pattern(PayloadSource):
    """The transmitter derives each frame's bits from its number, so the payloads here only count frames."""

    name = "the test pattern"
    is_endless = True

    @property
    def finished(self) -> bool:
        return False

    def is_ready(self, patience_s: float | None) -> bool:
        return True

    def take(self, frames: int, patience_s: float | None) -> list[bytes]:
        return [b""] * frames

    def figures(self) -> dict[str, Any]:
        return {"payload_bytes": None}

    def modulate(self, transmitter: "Transmitter", payloads: list[bytes], last: bool) -> "np.ndarray":
        return transmitter.send_pattern(len(payloads), last)
