"""Drains an input pipe into memory from a daemon's first moment, since a radio's program will not wait while it loads.

The draining is this file run as a process: a thread would stand still whenever an import holds Python's lock. So that
it starts within milliseconds, it uses only the standard library.
"""

import os
import select
import stat
import subprocess
import sys
from collections import deque
from contextlib import suppress
from io import FileIO
from pathlib import Path

BUFFER_BYTES = 256 << 20
_PIPE_BYTES = 1 << 20  # the most that Linux grants by default
_SMALL_PIECE_BYTES = 1 << 16

_drains: dict[Path | None, "subprocess.Popen[bytes]"] = {}  # by path; None is standard input


def start(address: str, buffer_bytes: int = BUFFER_BYTES) -> None:
    """Begin to drain `-` or a named pipe. Anything else is left alone, and so is a pipe that is being drained."""
    path = None if address == "-" else Path(address)
    with suppress(OSError, ValueError):  # whoever reads the input says what is wrong with it
        mode = (path.stat() if path else os.fstat(0)).st_mode
        if path in _drains or not (stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode)):
            return
        with open_pipe(path) as pipe:
            _widen(pipe.fileno())
            command = [sys.executable, "-I", "-S", __file__, str(buffer_bytes)]
            _drains[path] = subprocess.Popen(command, stdin=pipe, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)


def open_pipe(path: Path | None) -> FileIO:
    """The bytes of a pipe, or of standard input, which come through its drain if it has one."""
    if (drain := _drains.get(path)) and drain.stdout:
        return FileIO(drain.stdout.fileno(), closefd=False)
    if path:  # without O_NONBLOCK, opening a named pipe would wait for its writer
        return FileIO(os.open(path, os.O_RDONLY | getattr(os, "O_NONBLOCK", 0)))
    return FileIO(sys.stdin.fileno(), closefd=False)


def was_cut_short(path: Path | None) -> bool:
    """At the end of a pipe's bytes: whether its drain failed before the pipe itself had ended."""
    if path not in _drains:
        return False
    with _drains.pop(path) as drain:
        return drain.wait() != 0


def _widen(pipe: int) -> None:
    import fcntl

    with suppress(AttributeError, OSError):
        fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)


def _relay(source: int, sink: int, buffer_bytes: int) -> None:
    """Copy until all is passed on, or the sink's reader has gone. While the buffer is full, the source waits."""
    pieces: deque[bytes | memoryview] = deque()
    held, has_ended = 0, False
    _widen(sink)
    os.set_blocking(sink, False)
    while pieces or not has_ended:
        poller = select.poll()
        poller.register(sink, select.POLLOUT if pieces else 0)
        if not has_ended and held < buffer_bytes:
            poller.register(source, select.POLLIN)
        ready = dict(poller.poll())
        if ready.get(sink, 0) & ~select.POLLOUT:
            return
        if source in ready:
            with suppress(BlockingIOError):
                piece = os.read(source, min(_PIPE_BYTES, buffer_bytes - held))
                held, has_ended = held + len(piece), not piece
                if pieces and len(pieces[-1]) + len(piece) <= _SMALL_PIECE_BYTES:  # a trickle must not cost more
                    piece = bytes(pieces.pop()) + piece
                if piece:
                    pieces.append(piece)
        with suppress(BlockingIOError):
            while pieces:
                count = os.write(sink, pieces[0])
                held, rest = held - count, memoryview(pieces.popleft())[count:]
                if rest:
                    pieces.appendleft(rest)


if __name__ == "__main__":
    _relay(0, 1, int(sys.argv[1]))
