"""Times whole programs. The cost of a very short run is taken off, which leaves start-up out."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from tools.errors import JobError, UsageError

NATIVE = ("--codec", "native")
SHORT_RUN_FRAMES = 4

_PEERS = Path(__file__).with_name("gnuradio_peers.py")
_GNURADIO_PYTHONS = (sys.executable, "/usr/bin/python3")


class Cost(NamedTuple):
    cpu_s: float
    wall_s: float
    megabytes: float
    realtime_factor: float | None  # as the program reports it
    frame_error_rate: float | None

    def beyond(self, start_up: "Cost") -> "Cost":
        return self._replace(
            cpu_s=max(self.cpu_s - start_up.cpu_s, 1e-3), wall_s=max(self.wall_s - start_up.wall_s, 1e-3)
        )


def run_zak(*argv: object, piped: Path | None = None, kernel_cache: Path | None = None) -> Cost:
    """The file `piped` goes to the program's standard input, and its compiled kernels to the folder `kernel_cache`."""
    if not hasattr(os, "wait4"):
        raise UsageError("timing whole programs needs Linux, macOS or WSL; here, use --parts peers,codes,stages")
    environment = os.environ | ({"NUMBA_CACHE_DIR": str(kernel_cache)} if kernel_cache else {})
    command = [sys.executable, "-m", "tools", *map(str, argv), "--json"]
    with tempfile.TemporaryFile("w+") as results, tempfile.TemporaryFile("w+") as remarks:
        start = time.perf_counter()
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=results, stderr=remarks, env=environment
        ) as process:
            assert process.stdin
            with suppress(BrokenPipeError), process.stdin, (piped or Path(os.devnull)).open("rb") as source:
                shutil.copyfileobj(source, process.stdin, 1 << 20)
            _, status, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(status)
        wall_s = time.perf_counter() - start
        results.seek(0)
        remarks.seek(0)
        if process.returncode:
            raise JobError(f"zak {argv[0]} ended with status {process.returncode}: {remarks.read()[-300:]}")
        summary = json.loads(results.readlines()[-1])
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return Cost(usage.ru_utime + usage.ru_stime, wall_s, megabytes, summary.get("realtime_factor"), summary.get("fer"))


def run_twice(
    short: Sequence[object], long: Sequence[object], *, piped: Sequence[Path | None] = (None, None)
) -> tuple[Cost, Cost]:
    """The cost of starting up warm, and what the long run costs beyond that."""
    run_zak(*short, piped=piped[0])
    start_up = run_zak(*short, piped=piped[0])
    return start_up, run_zak(*long, piped=piped[1]).beyond(start_up)


def time_gnuradio(frames: int) -> dict[str, float]:
    """The peers' rates, or nothing where GNU Radio is not installed."""
    for python in _GNURADIO_PYTHONS:
        if (
            Path(python).exists()
            and not subprocess.run([python, "-c", "import gnuradio"], capture_output=True).returncode
        ):
            done = subprocess.run([python, _PEERS, str(frames)], capture_output=True, text=True)
            if done.returncode:
                raise JobError(f"GNU Radio's blocks failed: {done.stderr[-300:]}; leave peers out of --parts")
            return json.loads(done.stdout.splitlines()[-1])
    return {}
