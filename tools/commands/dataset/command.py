"""zak dataset: stream sent and received cells, with their true channels, to HDF5."""

import argparse
import secrets
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import Field

from channels import Channel
from modem import Waveform
from modem.schemes.table import SCHEMES
from tools.energy import Energy
from tools.errors import UsageError
from tools.fileplan import FilePlan
from tools.options import Settings, add_settings, flag_name, load
from tools.report import Reporter, plain
from tools.sweep.files import check_suffix
from tools.sweep.lists import flag_lists, make_points
from tools.sweep.settings import NOISE_LEVELS, Length, Point
from tools.sweep.signals import on_stop_signals

_SUFFIXES = (".h5", ".hdf5")
_SPOIL_TIMING = {"clock_ppm", "drop_rate_hz", "drop_samples"}


class Dataset(Settings):
    out: str = Field("dataset.h5", title="FILE", description="the HDF5 file to write")
    frames: int = Field(1000, ge=1, le=10**12, description="how many frames")
    paths: str | None = Field(None, title="FILE", description="your own paths, in place of --model")
    seed: int | None = Field(None, ge=0, lt=2**63, description="seeds bits, paths and noise; random if not given")
    overwrite: bool = Field(False, description="replace the file if it exists")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "--snr and --ebn0 take a comma list or START:STOP:STEP, whose values take turns, 32 frames each."
    add_settings(parser, Dataset)
    add_settings(parser, Waveform)
    add_settings(parser, Channel, skip={"seed", *_SPOIL_TIMING})
    add_settings(parser, Energy, "in place of --snr")


def run(args: argparse.Namespace) -> int:
    dataset, reporter = load(args, Dataset), Reporter("zak dataset", args.json)
    out, files = Path(dataset.out), FilePlan(args.config)
    check_suffix(out, _SUFFIXES)
    files.reads("--paths", dataset.paths)
    files.writes("--out", out, overwrite=dataset.overwrite)
    files.check()
    if out.exists() and not out.is_file():
        raise UsageError(f"{out} is a pipe or a device, and HDF5 needs a file; choose another name")
    points = _points(args, dataset, reporter)
    seed = secrets.randbits(32) if dataset.seed is None else dataset.seed
    started = time.monotonic()
    frames = _write(out, points, dataset.frames, seed, reporter)
    summary = {"frames": frames, "seed": seed, "bytes": out.stat().st_size, "seconds": time.monotonic() - started}
    reporter.event("summary", summary)
    if frames < dataset.frames:
        reporter.warn(f"interrupted; {out} is a whole dataset of {frames} frames")
        raise KeyboardInterrupt
    return 0


def _points(args: argparse.Namespace, dataset: Dataset, reporter: Reporter) -> list[Point]:
    """One for each SNR."""
    from tools.pathfile import read_paths
    from tools.sweep.air import check_channel

    lists = flag_lists(args, reporter.warn)
    if listed := next((name for name, values in lists.items() if len(values) > 1 and name not in NOISE_LEVELS), None):
        raise UsageError(f"only --snr or --ebn0 takes a list here; write a dataset for each --{flag_name(listed)}")
    profile = read_paths(dataset.paths) if dataset.paths else None
    points = make_points(lists, Length(frames=dataset.frames), profile, reporter.warn)
    if (scheme := points[0].waveform.scheme) != Waveform.model_fields["scheme"].default:
        raise UsageError(
            f"a dataset holds Zak-OTFS's cells and delay-Doppler channel, which {SCHEMES[scheme].title} lacks; "
            "choose another preset or scheme, or record samples with tx and chan"
        )
    if warning := check_channel(points[0]):
        reporter.warn(warning)
    return points


def _write(out: Path, points: Sequence[Point], frames: int, seed: int, reporter: Reporter) -> int:
    """How many frames were written. A signal ends the run between two batches."""
    from tools.sweep.air import BATCH_FRAMES
    from tools.sweep.progress import Progress

    from .file import DatasetFile, check_room
    from .frames import Arrays, FrameMaker

    maker, stopped = FrameMaker(points[0].waveform, seed), threading.Event()

    def batch(first: int) -> Arrays:
        """Always whole, so that a shorter dataset is the start of a longer one."""
        return maker.make(points[first // BATCH_FRAMES % len(points)], range(first, first + BATCH_FRAMES))

    if len(points) > (reached := -(-frames // BATCH_FRAMES)):
        reporter.warn(f"{frames} frames reach {reached} of the SNRs; all take --frames {BATCH_FRAMES * len(points)}")
    opening = batch(0)
    check_room(out, opening, frames)
    with (
        on_stop_signals(lambda *_: stopped.set()),
        DatasetFile(out, opening, seed, _settings(points)) as file,
        Progress(reporter) as progress,
    ):
        while file.frames < frames and not stopped.is_set():
            file.append(batch(file.frames) if file.frames else opening, min(BATCH_FRAMES, frames - file.frames))
            progress.show(file.frames / frames, f"{file.frames:,} of {frames:,} frames", {"frames": file.frames})
    return file.frames


def _settings(points: Sequence[Point]) -> dict[str, Any]:
    """In JSON's types. Each frame has its own SNR, which is stored with it."""
    point = points[0]
    channel = point.channel.model_dump(exclude={"seed", "snr_db"})
    return plain(
        {"waveform": point.waveform.model_dump(), "channel": channel, "paths": point.profile and vars(point.profile)}
    )
