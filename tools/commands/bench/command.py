"""zak bench."""

import argparse
import tempfile
from pathlib import Path
from typing import Any

from pydantic import Field

import modem
from tools import options
from tools.errors import UsageError
from tools.report import Reporter, remark

from .programs import Cost, run_twice, run_zak, time_gnuradio

# Stages come last: they grow this process, and a child reports no less peak memory than its parent had.
_PARTS = ("peers", "daemons", "sionna", "sweep", "link", "scaling", "stages")
_SHORT_RUN_FRAMES = 4
_NATIVE = ("--codec", "native")


class Bench(options.Settings):
    frames: int = Field(8000, ge=16, le=100_000, description="frames for each measurement; a frame takes 64 kB of disk")
    parts: str = Field(",".join(_PARTS), description="which measurements to make, as a comma list")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_settings(parser, Bench)


def run(args: argparse.Namespace) -> int:
    settings = options.load(args, Bench)
    parts = [part.strip() for part in settings.parts.split(",")]
    for part in set(parts) - set(_PARTS):
        raise UsageError(f"there is no part {part!r}; choose from {', '.join(_PARTS)}")
    with tempfile.TemporaryDirectory() as folder:
        bench = _Run(settings.frames, Path(folder), Reporter("zak bench", args.json))
        for part in _PARTS:
            if part in parts:
                getattr(bench, part)()
    bench.reporter.event("summary", {"frames": settings.frames, "figures": bench.figures}, text="")
    return 0


class _Run:
    """One method for each part."""

    def __init__(self, frames: int, folder: Path, reporter: Reporter) -> None:
        self.reporter = reporter
        self.figures: dict[str, float] = {}
        self._frames, self._folder = frames, folder
        self._waveform = modem.Waveform()
        self._frame_s = self._waveform.frame_samples / self._waveform.sample_rate_hz
        self._peers: dict[str, float] = {}

    def _report(self, name: str, value: float, unit: str, peer: str = "") -> None:
        ratio = value / self._peers[peer] if peer in self._peers else None
        self.figures[name] = value
        text = f"{name:44}{value:10.4g} {unit}" + (f", {ratio:.3g}x GNU Radio" if ratio else "")
        self.reporter.event("figure", {"name": name, "value": value, "unit": unit, "peer_ratio": ratio}, text)

    def peers(self) -> None:
        found = time_gnuradio(min(self._frames, 4000))
        if not found:
            self.reporter.warn("GNU Radio is not installed, so there are no ratios; the dense MMSE is the baseline")
        units = {"ofdm_rx": (1e6, "Mbit/s"), "channel": (1e6, "MS/s"), "cc_decoder": (1e3, "kframes/s")}
        for name, rate in found.items():
            scale, unit = units[name]
            self._report(f"GNU Radio {name}", rate / scale, unit)
            self._peers[name] = rate / scale

    def stages(self) -> None:
        from .stages import time_dense_mmse, time_stages

        seconds = dict(time_stages(self._waveform, min(self._frames, 2000)))
        for name, each in seconds.items():
            self._report(f"stage: {name}", 1e6 * each, "µs a frame")
        self._report("baseline: dense MMSE", 1e3 * time_dense_mmse(self._waveform), "ms a frame")
        self._report("native Viterbi", 1e-3 / seconds["viterbi"], "kframes/s", "cc_decoder")
        self._report("search in noise", self._frame_s / seconds["search in noise"], "x real time")

    def _files(self, *argv: Any, source: str = "", target: str = "") -> list[list[Any]]:
        """A daemon's short and long command line."""
        return [
            [*argv]
            + (["--in", self._folder / f"{source}-{size}.sigmf-meta"] if source else [])
            + (["--out", self._folder / f"{target}-{size}.sigmf-meta", "--overwrite"] if target else [])
            for size in ("short", "long")
        ]

    def _record(self, frames: int, *waveform: str) -> tuple[float, float]:
        """Write the received files. Gives the CPU seconds of tx and of chan for one frame."""
        short, long = self._files("tx", *_NATIVE, *waveform, target="sent")
        _, tx = run_twice([*short, "--frames", _SHORT_RUN_FRAMES], [*long, "--frames", frames + _SHORT_RUN_FRAMES])
        channel = ("--fading", "jakes", "--snr", 25, "--seed", 1)
        _, chan = run_twice(*self._files("chan", *channel, source="sent", target="received"))
        return tx.cpu_s / frames, chan.cpu_s / frames

    def daemons(self) -> None:
        tx_s, chan_s = self._record(self._frames)
        self._report("tx", self._frame_s / tx_s, "x real time")
        self._report("chan", self._waveform.frame_samples / chan_s / 1e6, "MS/s", "channel")
        start_up, rx = run_twice(*self._files("rx", *_NATIVE, source="received"))
        self._report("rx", 8e-6 * self._waveform.payload_bytes * self._frames / rx.cpu_s, "Mbit/s", "ofdm_rx")
        self._report("rx speed", self._frames * self._frame_s / rx.cpu_s, "x real time")
        self._report("rx warm start", start_up.wall_s, "s")
        self._report("rx memory", rx.megabytes, "MB")
        _, pair = run_twice(*self._files("rx", *_NATIVE, "--workers", 2, source="received"))
        self._report("rx --workers 2", rx.wall_s / pair.wall_s, "x one worker")

    def sionna(self) -> None:
        if not options.is_installed("sionna"):
            remark("Sionna is not installed, so its rows are left out")
            return
        self._record(min(self._frames, 3000))
        # TensorFlow's start-up varies by more than a run takes, so this is the daemon's own figure.
        rx = run_zak(*self._files("rx", "--codec", "sionna", source="received")[1])
        self._report("rx --codec sionna", rx.realtime_factor or 0, "x real time")
        self._report("rx --codec sionna memory", rx.megabytes, "MB")

    def _frames_beyond_start(self, frames: int, *argv: Any) -> Cost:
        return run_twice([*argv, "--frames", _SHORT_RUN_FRAMES], [*argv, "--frames", frames + _SHORT_RUN_FRAMES])[1]

    def sweep(self) -> None:
        cost = self._frames_beyond_start(self._frames, "sweep", "--snr", 25, "--seed", 1, "--workers", 1)
        self._report("sweep", self._frames / cost.cpu_s, "frames/s")

    def link(self) -> None:
        wide, frames = modem.Waveform(grid="128x48"), self._frames // 2
        cost = self._frames_beyond_start(frames, "link", *_NATIVE, "--grid", wide.grid, "--snr", 25, "--no-throttle")
        speed = frames * wide.frame_samples / wide.sample_rate_hz / cost.wall_s
        self._report("link at 128x48, unpaced", speed * wide.bandwidth_hz / 1e6, "MHz of bandwidth")

    def scaling(self) -> None:
        per_sample = []
        for grid in ("32x48", "128x128"):
            samples = modem.Waveform(grid=grid).frame_samples
            frames = max(4, self._frames * self._waveform.frame_samples // samples)
            self._record(frames, "--grid", grid)
            per_sample.append(run_twice(*self._files("rx", *_NATIVE, source="received"))[1].cpu_s / (frames * samples))
        self._report("rx time a sample, 128x128 over 32x48", per_sample[1] / per_sample[0], "x")
