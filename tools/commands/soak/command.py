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
from functools import partial
from typing import IO, Any

from pydantic import Field

import modem
from modem.framing import repair
from modem.settings import Waveform
from tools.daemons.settings import Percent
from tools.endpoints.sockets import free_addresses
from tools.errors import JobError
from tools.options import Settings, add_settings, load
from tools.payloads import sealed
from tools.report import Reporter

from ..link.children import Child, new_inbox, stop
from .datagrams import Feeder, collect, listener
from .ledger import Life, account, record

_QUIET_FRAMES = 1500  # no restart this close to another or to the end: more than the queues hold
_STALL_S = 120
_SETTLED_FRAMES = 2000
_MEMORY_GROWTH_LIMIT_MB = 50
_REPAIR_BLOCK_FRAMES = 128
_RECORDS_IN_A_BLOCK = 2 * _REPAIR_BLOCK_FRAMES  # at most
_CLEAN, _FADING = {"model": "awgn", "snr_db": 25}, {"model": "veh-a", "snr_db": 14}  # the second fails a frame in 200


class Soak(Settings):
    frames: int = Field(1_000_000, ge=1, le=10_000_000, description="frames to send; each takes 187 bytes of disk")
    restarts: int = Field(30, ge=0, le=10_000, description=f"kills, at most one in {_QUIET_FRAMES} frames")
    seed: int | None = Field(None, ge=0, lt=2**63, description="chooses the kills; random if not given")
    repair: Percent | None = Field(
        None, ge=10, le=300, title="PERCENT", description="send with this repair, through a channel that fades"
    )
    datagrams: bool = Field(False, description="send as many datagrams as frames, in place of a pipe's bytes")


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
        self._size = Waveform().payload_bytes - (repair.HEADER_BYTES + sealed.HEADER_BYTES if soak.repair else 0)
        self._feeder = Feeder(soak.frames) if soak.datagrams else None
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
        for first in range(0, 0 if self._feeder else frames, 4096):
            self._payload.write(b"".join(record(i, self._size) for i in range(first, min(first + 4096, frames))))
        self._payload.seek(0)
        moments = range(_QUIET_FRAMES, frames - _QUIET_FRAMES, _QUIET_FRAMES)
        kills = sorted(rng.sample(moments, min(self._soak.restarts, len(moments))))
        victims: list[str] = []
        for name in ("rx", "chan", "tx"):
            self._start(name)
        reached, moved_at = 0, time.monotonic()
        while not self._has_ended():
            if self._feeder and "datagrams" in self.children["tx"].figures:  # so its socket is bound
                self._feeder.feed(self._reached)
                if self._reached == frames - 1:
                    return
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
        self._born_at[name] = self._reached
        self.children[name] = {"tx": self._start_tx, "chan": self._start_chan, "rx": self._start_rx}[name]()

    def _start_tx(self) -> Child:
        if self._feeder:
            serial, source = self._feeder.sent, self._feeder.new_address()
        else:
            serial, source = -(-self._payload.tell() // self._size), "-"  # the dead tx shared this file's position
            self._payload.seek(serial * self._size)
        self._run_starts.append(serial)
        number = (self._number_of_first + serial) % modem.FRAME_NUMBERS
        settings = {"out": self._addresses[0], "payload": source, "no_throttle": True, "first_frame": number}
        if self._soak.repair:
            settings |= {"repair": self._soak.repair, "repair_block": _REPAIR_BLOCK_FRAMES}
        return Child("tx", settings | {"codec": "native"}, self._inbox, stdin=self._payload)

    def _start_chan(self) -> Child:
        sent, faded = self._addresses
        channel = _FADING if self._soak.repair else _CLEAN
        return Child("chan", {"in_": sent, "out": faded, "cfo_hz": 3e3, "seed": self._seed, **channel}, self._inbox)

    def _start_rx(self) -> Child:
        settings, life = {"in_": self._addresses[1], "codec": "native"}, Life()
        if self._feeder:
            bound, address = listener()
            child = Child("rx", settings | {"payload_out": address}, self._inbox)
            read = partial(collect, bound, life, lambda: child.process.returncode is not None)
        else:
            reading, writing = os.pipe()
            child = Child("rx", settings | {"payload_out": "-"}, self._inbox, stdout=writing)
            os.close(writing)
            read = partial(life.read, os.fdopen(reading, "rb"), self._size)
        reader = threading.Thread(target=read, daemon=True)
        reader.start()
        self._lives.append((life, child, reader))
        return child

    def _miscounted(self, life: Life, figures: dict[str, Any]) -> int:
        """Frames tell the records only of a plain payload."""
        if self._feeder:
            counts = figures.get("datagrams", 0), figures.get("datagrams_lost", 0)
        elif self._soak.repair:
            counts = figures.get("payload_bytes", 0) // self._size, figures.get("missing_bytes", 0) // self._size
        else:
            number = figures.get("last_frame")
            serial = None if number is None else (number - self._number_of_first) % modem.FRAME_NUMBERS
            return life.miscounted(figures, serial, self._run_starts)
        return life.miscounted_records(*counts, self._run_starts, self._soak.frames)

    def result(self) -> dict[str, Any]:
        for _, _, reader in self._lives:
            reader.join()
        block = _RECORDS_IN_A_BLOCK if self._soak.repair else 0
        lives = [life for life, _, _ in self._lives] or [Life()]
        return {
            **account(self._soak.frames, lives, self._run_starts, sum(self._restarts.values()), block),
            "miscounted": sum(self._miscounted(life, child.figures) for life, child, _ in self._lives),
            "frames_repaired": sum(child.figures.get("frames_repaired", 0) for _, child, _ in self._lives),
            "restarts": self._restarts,
            "memory_growth_mb": self._growth_mb,
            "seed": self._seed,
        }
