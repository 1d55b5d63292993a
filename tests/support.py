"""The one helper for tests that run the real programs on loopback."""

import itertools
import json
import subprocess
import sys
import threading
import time

from tools.endpoints.sockets import free_addresses

TIMEOUT_S = 180  # only a hang reaches this


def command(*argv):
    return [sys.executable, "-m", "tools", *map(str, argv)]


def zak(*argv, **options):
    """Run `zak ...` to its end. Output is text unless text=False."""
    options.setdefault("text", True)
    return subprocess.run(command(*argv), capture_output=True, timeout=TIMEOUT_S, **options)


def events(output):
    return [json.loads(line) for line in output.splitlines()]


def summary(*argv, status=0, **options):
    """Run `zak ... --json`, check its exit status and return its summary."""
    done = zak(*argv, "--json", **options)
    assert done.returncode == status, done.stderr
    last = events(done.stdout)[-1]
    assert last["event"] == "summary"
    return last


def free_address():
    """It stays reserved, so neither another test process nor an outgoing connection can be given its port."""
    return free_addresses(1)[0]


def free_port():
    return int(free_address().rpartition(":")[2])


def wait_until(condition, what=lambda: "the condition never held"):
    """Poll until the condition gives something true, and return that."""
    deadline = time.monotonic() + TIMEOUT_S
    while not (result := condition()):
        assert time.monotonic() < deadline, what()
        time.sleep(0.02)
    return result


class Running:
    """`zak ... --json` in the background. Use it in a `with`, which kills what is still running."""

    def __init__(self, *argv, **options):
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        self.process = subprocess.Popen(command(*argv, "--json"), **pipes | options)
        self.events, self.remarks = [], []
        self._readers = [
            threading.Thread(target=self._collect, args=job, daemon=True)
            for job in (
                (self.process.stdout, json.loads, self.events),
                (self.process.stderr, bytes.decode, self.remarks),
            )
        ]
        for reader in self._readers:
            reader.start()

    @staticmethod
    def _collect(pipe, parse, lines):
        with pipe:
            for line in pipe:
                lines.append(parse(line))

    def _wait(self, find):
        def found():
            ended = not any(reader.is_alive() for reader in self._readers)
            result = find()
            assert result or not ended, f"it ended first: {self.remarks} {self.events[-1:]}"
            return result

        return wait_until(found, lambda: f"{self.remarks} {self.events[-1:]}")

    def status(self, condition=lambda status: True):
        """Wait for a new status line that meets the condition."""
        seen = len(self.events)
        return self._wait(
            lambda: next((e for e in self.events[seen:] if e["event"] == "status" and condition(e)), None)
        )

    def held_up(self):
        """Wait until two new status lines show it waiting, with no samples between them. Gives the second."""
        seen = len(self.events)

        def find():
            pairs = itertools.pairwise(e for e in self.events[seen:] if e.get("state") == "waiting")
            return next((after for before, after in pairs if after["samples"] == before["samples"] > 0), None)

        return self._wait(find)

    def remark(self, words):
        """Wait for a line on standard error that holds the words."""
        return self._wait(lambda: next((line for line in self.remarks if words in line), None))

    def finish(self, status=0, signal=None):
        """Wait for the end, after sending the signal if there is one, and return the summary."""
        if signal:
            self.process.send_signal(signal)
        self.process.wait(TIMEOUT_S)
        for reader in self._readers:
            reader.join(TIMEOUT_S)
        assert self.process.returncode == status, self.remarks
        assert self.events[-1]["event"] == "summary"
        return self.events[-1]

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
