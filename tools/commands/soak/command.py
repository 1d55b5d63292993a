"""`zak soak`: kill and restart the daemons at random, and check every frame that comes out."""

import argparse
import os
import queue
import random
import secrets
import subprocess
import tempfile
import threading
import time
from typing import IO, Any

from pydantic import Field

import modem
from modem.settings import Waveform
from tools.endpoints.sockets import free_addresses
from tools.errors import JobError
from tools.options import Settings, add_settings, load
from tools.report import Reporter

from ..link.children import Child, new_inbox, stop
from .ledger import Life, account, record

_QUIET_FRAMES = 1500  # no restart this close to another or to the end: more than the queues hold
_STALL_S = 120
_SETTLED_FRAMES = 2000
_MEMORY_GROWTH_LIMIT_MB = 50


class Soak(Settings):
    frames: int = Field(1_000_000, ge=1, le=10_000_000, description="frames to send; each takes 187 bytes of disk")
    restarts: int = Field(30, ge=0, le=10_000, description=f"kills, at most one in {_QUIET_FRAMES} frames")
    seed: int | None = Field(None, ge=0, lt=2**63, description="chooses the kills; random if not given")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_settings(parser, Soak)


def run(args: argparse.Namespace) -> int:
    soak, reporter = load(args, Soak), Reporter("zak soak", args.json)
    with tempfile.TemporaryFile(buffering=0) as payload:
        trial = _Trial(soak, payload, reporter)
        try:
            trial.run()
        finally:
            stop(trial.children.values())
            figures = trial.result()
            reporter.event("summary", figures)
    faults = [key for key in ("wrong", "out_of_order", "unexplained_gaps", "miscounted") if figures[key]]
    if (figures["memory_growth_mb"] or 0) > _MEMORY_GROWTH_LIMIT_MB:
        faults.append("memory_growth_mb")
    if faults:
        raise JobError(f"the soak failed on {', '.join(faults)}; --seed {figures['seed']} repeats its kills")
    return 0


class _Trial:
    """Frame numbers follow the payload's serial numbers through every restart, and wrap halfway."""

    def __init__(self, soak: Soak, payload: IO[bytes], reporter: Reporter) -> None:
        self.children: dict[str, Child] = {}
        self._soak, self._payload, self._reporter, self._inbox = soak, payload, reporter, new_inbox()
        self._seed = secrets.randbits(32) if soak.seed is None else soak.seed
        self._size = Waveform().payload_bytes
        self._addresses = free_addresses(2)
        self._number_of_first = -(soak.frames // 2)
        self._lives: list[tuple[Life, Child, threading.Thread]] = []
        self._run_starts: list[int] = []
        self._restarts = dict.fromkeys(("tx", "chan", "rx"), 0)
        self._born_at: dict[str, int] = {}
        self._settled_mb: dict[Child, float] = {}
        self._growth_mb: float | None = None

    def run(self) -> None:
        frames, rng = self._soak.frames, random.Random(self._seed)
        for first in range(0, frames, 4096):
            self._payload.write(b"".join(record(i, self._size) for i in range(first, min(first + 4096, frames))))
        self._payload.seek(0)
        moments = range(_QUIET_FRAMES, frames - _QUIET_FRAMES, _QUIET_FRAMES)
        kills = sorted(rng.sample(moments, min(self._soak.restarts, len(moments))))
        victims: list[str] = []
        for name in ("rx", "chan", "tx"):
            self._start(name)
        reached, moved_at = 0, time.monotonic()
        while not self._has_ended():
            if self._reached > reached:
                reached, moved_at = self._reached, time.monotonic()
            elif time.monotonic() - moved_at > _STALL_S:
                raise JobError(f"no frame has come for {_STALL_S} s; --seed {self._seed} repeats the kills")
            if kills and kills[0] <= reached < frames - _QUIET_FRAMES:
                kills.pop(0)
                victims = victims or rng.sample(list(self._restarts), len(self._restarts))
                self._restart(victims.pop())

    @property
    def _reached(self) -> int:
        return next((life.serials[-1] for life, _, _ in reversed(self._lives) if life.serials), 0)

    def _has_ended(self) -> bool:
        """Take in one piece of news, if there is any."""
        try:
            child, event = self._inbox.get(timeout=0.02)
        except queue.Empty:
            return False
        if child is None or self._reporter.reader_gone:
            raise JobError("stopped before the end")
        if child is not self.children[child.name]:
            return False
        if event["event"] == "status":
            self._weigh(child)
            if child.name == "rx":
                self._reporter.event("status", {"reached": self._reached, "restarts": sum(self._restarts.values())})
        elif event["event"] == "exit":
            if child.figures.get("event") != "summary" or child.figures["signalled"]:
                raise JobError(child.ending())
            return child.name == "rx"
        return False

    def _weigh(self, child: Child) -> None:
        if self._reached - self._born_at[child.name] < _SETTLED_FRAMES:
            return
        listed = subprocess.run(["ps", "-o", "rss=", "-p", str(child.process.pid)], capture_output=True, check=False)
        if megabytes := int(listed.stdout.strip() or 0) / 1024:
            growth_mb = megabytes - self._settled_mb.setdefault(child, megabytes)
            self._growth_mb = max(self._growth_mb or 0.0, growth_mb)

    def _restart(self, name: str) -> None:
        self.children[name].process.kill()
        self.children[name].wait()
        self._restarts[name] += 1
        self._start(name)

    def _start(self, name: str) -> None:
        sent, faded = self._addresses
        self._born_at[name] = self._reached
        settings: dict[str, Any]
        if name == "tx":
            serial = -(-self._payload.tell() // self._size)  # the dead tx shared this file's position
            self._payload.seek(serial * self._size)
            self._run_starts.append(serial)
            number = (self._number_of_first + serial) % modem.FRAME_NUMBERS
            settings = {"out": sent, "payload": "-", "no_throttle": True, "codec": "native", "first_frame": number}
            self.children[name] = Child(name, settings, self._inbox, stdin=self._payload)
        elif name == "chan":
            settings = {"in_": sent, "out": faded, "model": "awgn", "snr_db": 25, "cfo_hz": 3e3, "seed": self._seed}
            self.children[name] = Child(name, settings, self._inbox)
        else:
            reading, writing = os.pipe()
            child = Child(name, {"in_": faded, "payload_out": "-", "codec": "native"}, self._inbox, stdout=writing)
            os.close(writing)
            life = Life()
            reader = threading.Thread(target=life.read, args=(os.fdopen(reading, "rb"), self._size), daemon=True)
            reader.start()
            self.children[name] = child
            self._lives.append((life, child, reader))

    def result(self) -> dict[str, Any]:
        miscounted = 0
        for life, child, reader in self._lives:
            reader.join()
            number = child.figures.get("last_frame")
            serial = None if number is None else (number - self._number_of_first) % modem.FRAME_NUMBERS
            miscounted += life.miscounted(child.figures, serial, self._run_starts)
        lives = [life for life, _, _ in self._lives] or [Life()]
        return {
            **account(self._soak.frames, lives, self._run_starts, sum(self._restarts.values())),
            "miscounted": miscounted,
            "restarts": self._restarts,
            "memory_growth_mb": self._growth_mb,
            "seed": self._seed,
        }
