"""The soak's two ends when it sends datagrams."""

import socket
import time
from collections.abc import Callable

from .ledger import Life, datagram

_WINDOW = 128  # datagrams on their way; no socket's buffer overflows with so few
_PROBE_EVERY_S = 0.2
_POLL_S = 0.1
_BUFFER_BYTES = 1 << 22


def listener() -> tuple[socket.socket, str]:
    """A socket on a free loopback port, and its address."""
    bound = socket.socket(type=socket.SOCK_DGRAM)
    bound.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
    bound.bind(("127.0.0.1", 0))
    return bound, f"udp://127.0.0.1:{bound.getsockname()[1]}"


def collect(bound: socket.socket, life: Life, has_ended: Callable[[], bool]) -> None:
    """Check what comes, until its sender has ended and nothing is left."""
    with bound:
        bound.settimeout(_POLL_S)
        while True:
            is_last_look = has_ended()
            try:
                life.check(bound.recv(1 << 16), datagram)
            except TimeoutError:
                if is_last_look:
                    return


class Feeder:
    """Sends as fast as datagrams come out. When a kill has lost all that were under way, it probes with one."""

    def __init__(self, total: int) -> None:
        self.sent, self._total = 0, total
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._sent_at = 0.0

    def new_address(self) -> str:
        """A free port for the next tx."""
        bound, address = listener()
        with bound:
            self._place = bound.getsockname()
        return address

    def feed(self, reached: int) -> None:
        is_probe_due = time.monotonic() - self._sent_at > _PROBE_EVERY_S
        while self.sent < self._total and (is_probe_due or self.sent < reached + _WINDOW):
            self._socket.sendto(datagram(self.sent), self._place)
            self.sent, self._sent_at, is_probe_due = self.sent + 1, time.monotonic(), False
