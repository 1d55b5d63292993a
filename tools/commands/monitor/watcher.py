"""Follows the telemetry of rx and chan, and keeps what the page shows."""

import threading
import time
from collections import deque
from contextlib import closing
from typing import Any

import zmq

from tools.endpoints.base import Warn
from tools.endpoints.inlet import Inlet
from tools.endpoints.peers import kind_at
from tools.telemetry import Message, decode

_HISTORY_S = 60
_POLL_S = 0.2
_SILENT_AFTER_S = 2.0
_POINT_EVERY_S = 0.45
_MAX_MESSAGE_BYTES = 1 << 22
_COPIED = ("coded_ber", "raw_ber", "fer", "coded_ber_interval", "raw_ber_interval", "fer_interval", "cfo_hz")
_RATIOS = {
    "coded_ber": (("bit_errors",), ("bits",)),
    "raw_ber": (("raw_bit_errors",), ("raw_bits",)),
    "fer": (("frames_failed", "frames_lost"), ("frames_ok", "frames_failed", "frames_lost")),
}


class _TelemetryInlet(Inlet):
    """It keeps dialling as a reader of samples does, but has its own advice on a socket of the wrong kind."""

    def __init__(self, daemon: str, address: str, warn: Warn) -> None:
        super().__init__(zmq.SUB, address, address, warn, rcvhwm=8, maxmsgsize=_MAX_MESSAGE_BYTES)
        self._daemon = daemon
        self.connect()

    def name_sender(self) -> None:
        kind, self._asked_kind_at = kind_at(self._address), time.monotonic()
        if kind not in (None, "PUB", "XPUB"):
            found = f"a {kind} socket" if kind else "no ZeroMQ socket"
            self._warn(f"{self._name} is {found}; give --{self._daemon}-telemetry the --telemetry of {self._daemon}")


class Watcher:
    def __init__(self, rx_address: str, chan_address: str | None, warn: Warn) -> None:
        self._addresses = {"rx": rx_address} | ({"chan": chan_address} if chan_address else {})
        self._inlets = {name: _TelemetryInlet(name, address, warn) for name, address in self._addresses.items()}
        self._warn = warn
        self._lock = threading.Lock()
        self._latest: dict[str, tuple[float, Message]] = {}
        self._history: deque[Message] = deque(maxlen=round(_HISTORY_S / _POINT_EVERY_S))
        self._last_counted: Message = {}
        self._samples_seen_at = -float("inf")
        self._stopping = False

    def start(self) -> None:
        """Listen to each daemon in a thread of its own, until `stop`."""
        for name in self._inlets:
            threading.Thread(target=self._listen, args=[name], daemon=True).start()

    def _listen(self, name: str) -> None:
        with closing(self._inlets[name]) as inlet:
            while not self._stopping:
                if parts := inlet.receive(_POLL_S):
                    try:
                        self._take(name, decode(bytes(parts[0])), time.monotonic())
                    except (ValueError, TypeError) as error:
                        self._warn(f"{self._addresses[name]}: {error}")

    def stop(self) -> None:
        self._stopping = True

    def _take(self, name: str, message: Message, now: float) -> None:
        if message.get("source") != name:
            raise ValueError(f"this is not the telemetry of {name}; check --{name}-telemetry")
        with self._lock:
            if name == "rx":
                if name in self._latest and message.get("samples") != self._latest[name][1].get("samples"):
                    self._samples_seen_at = now
                if not self._history or now - self._history[-1]["time"] >= _POINT_EVERY_S:
                    self._history.append(self._point(message, now))
            self._latest[name] = now, message

    def state(self) -> dict[str, Any]:
        now = time.monotonic()
        with self._lock:
            heard = {name for name, (when, _) in self._latest.items() if now - when < _SILENT_AFTER_S}
            rx, chan = (self._latest.get(name, (0, {}))[1] for name in ("rx", "chan"))
            flowing = now - self._samples_seen_at < _SILENT_AFTER_S
            history = [point | {"time": point["time"] - now} for point in self._history]
        link = "down" if "rx" not in heard else "idle" if not flowing else "locked" if rx.get("locked") else "searching"
        return {
            "link": link,
            "rx_address": self._addresses["rx"],
            "rx": rx,
            "channel": chan.get("channel") if "chan" in heard else None,
            "true_paths": _paths_of_shown_frame(rx, chan),
            "history": [point for point in history if point["time"] > -_HISTORY_S],
        }

    def _point(self, message: Message, now: float) -> Message:
        """The running figures, and under `recent` those since the point before."""
        before, self._last_counted = self._last_counted, message
        if any(before.get(key) != message.get(key) for key in ("instance", "resets")):
            before = message

        def growth(keys: tuple[str, ...]) -> int:
            return sum((message.get(key) or 0) - (before.get(key) or 0) for key in keys)

        recent = {name: growth(part) / growth(whole) for name, (part, whole) in _RATIOS.items() if growth(whole) > 0}
        point = {key: message.get(key) for key in _COPIED} | {"time": now, "recent": recent}
        decoding = growth(("frames_ok", "frames_failed")) > 0
        return point | ({"snr_db": message.get("recent_snr_db")} if decoding else {"cfo_hz": None})


def _paths_of_shown_frame(rx: Message, chan: Message) -> Message | None:
    if rx.get("sample_index") is None or rx.get("run") != chan.get("run"):
        return None
    return min(
        chan.get("true_paths") or (), key=lambda paths: abs(paths["sample_index"] - rx["sample_index"]), default=None
    )
