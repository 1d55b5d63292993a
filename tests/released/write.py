"""The commands that wrote `stored/`. They were run by commit 05264fd, release 0.1.0, and never by a later one:

    git worktree add ../released 05264fd
    script=$PWD/tests/released/write.py
    cd ../released && PYTHONPATH=. python "$script"

A later release adds a folder of its own, and leaves this one as it is.
"""

import json
import shutil
import signal
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import msgpack
import scripts
import surface
from scripts import NATIVE, STORED

from tests.support import Running, summary, wait_until

SETTINGS = """\
codec = "native"
modulation = "qpsk"
code-rate = "2/3"
snr = 25

[waveform]
grid = [24, 16]
pulse = "rrc"
pilot = "superimposed"

[chan]
model = "eva"
cfo = -3e3
seed = 2

[rx]
receiver = "turbo"
"""


def store_json(name, value):
    """One line for each entry of the top level."""
    lines = [f"{json.dumps(key)}: {json.dumps(item)}" for key, item in value.items()]
    (STORED / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def recordings(work):
    (STORED / "link.toml").write_text(SETTINGS)
    (work / "payload.bin").write_bytes(scripts.PAYLOAD)
    config = ("--config", STORED / "link.toml")
    summary("tx", *NATIVE, "--frames", 2, "--out", STORED / "default.cf32")
    summary("tx", *config, "--payload", work / "payload.bin", "--out", work / "clean.sigmf-meta")
    summary("chan", *config, "--in", work / "clean", "--out", STORED / "payload.sigmf-meta", "--out-format", "ci16")

    sinc = ("--pulse", "sinc", "--modulation", "16qam", "--code-rate", "3/4", "--grid", "24x16")
    summary("tx", *NATIVE, *sinc, "--frames", 3, "--out", STORED / "sinc.wav")
    gaussian = ("--pulse", "gaussian", "--modulation", "bpsk", "--code-rate", "none", "--grid", "24x16")
    radio = ("--sample-rate", 1.2e6, "--freq-offset", 150e3)
    summary("tx", *NATIVE, *gaussian, *radio, "--frames", 3, "--out", STORED / "gaussian_1.2Msps.cu8")

    dense = ("--modulation", "64qam", "--grid", "31x17", "--first-frame", 2**24 - 1, "--format", "ci16")
    summary("tx", *NATIVE, *dense, "--frames", 3, "--out", work / "dense.sigmf-meta")
    summary("rx", *NATIVE, "--in", work / "dense", "--annotate", work / "annotated.sigmf-meta")
    with tarfile.open(STORED / "annotated.sigmf", "w") as archive:  # the release reads archives, but writes only pairs
        for path in sorted(work.glob("annotated.*")):
            archive.add(path, f"annotated/{path.name}")


def sweeps(work):
    (STORED / "paths.csv").write_text("delay_us,power_db,doppler_hz,phase_deg\n0,0,625,0\n1.09,-4.5,,\n")
    scripts.sweep(scripts.OWN_PATHS, STORED / "finished.checkpoint", work / "own-paths.csv")
    _, objects = scripts.sweep(scripts.CURVES, work / "whole.checkpoint", work / "curves.json")
    for name in ("own-paths.csv", "curves.json"):
        (STORED / name).write_text((work / name).read_text().replace(f"{work}/", "").replace(f"{STORED}/", ""))
    half, frames = STORED / "interrupted.checkpoint", []
    while len(frames) != 2 or frames[1] == frames[0]:  # until Ctrl-C falls within the second point
        half.unlink(missing_ok=True)
        with Running("sweep", *scripts.CURVES, "--workers", 1, "--checkpoint", half) as sweep:
            wait_until(lambda: any(event["event"] == "point" for event in sweep.events))
            time.sleep(0.2)
            sweep.process.send_signal(signal.SIGINT)
            sweep.process.wait()
        frames = [tally["fer"]["frames"] for tally in json.loads(half.read_text())["tallies"].values()]
    return {f"sweep {event}": fields for event, fields in objects.items()}


def main(work):
    shutil.rmtree(STORED, ignore_errors=True)
    STORED.mkdir()
    recordings(work)
    objects, telemetry = scripts.live_link()
    messages = scripts.stream(3)
    (STORED / "messages.msgpack").write_bytes(msgpack.packb({"stream": messages, "telemetry": telemetry}))
    objects |= scripts.files(work) | sweeps(work) | scripts.monitor(telemetry)[0] | scripts.long_runs()
    store_json("keys.json", {label: scripts.kinds(fields) for label, fields in objects.items()})
    store_json("names.json", surface.names())
    store_json("flags.json", surface.flags())
    store_json("program.json", json.loads(subprocess.check_output([sys.executable, STORED.parent / "program.py"])))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
