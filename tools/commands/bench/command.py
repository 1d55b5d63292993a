"""zak bench."""

import argparse
import tempfile
from pathlib import Path

from pydantic import Field

from tools import options
from tools.errors import UsageError
from tools.report import Reporter

from .parts import PARTS, Parts

_USUAL_PARTS = "peers,daemons,sionna,sweep,link,scaling,stages"


class Bench(options.Settings):
    frames: int = Field(
        8000, ge=16, le=100_000, description="frames for each measurement; a frame takes 200 kB of disk"
    )
    parts: str = Field(_USUAL_PARTS, description="which measurements to make, as a comma list, or all")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_settings(parser, Bench)


def run(args: argparse.Namespace) -> int:
    settings = options.load(args, Bench)
    parts = [part.strip() for part in settings.parts.split(",")]
    for part in set(parts) - {*PARTS, "all"}:
        raise UsageError(f"there is no part {part!r}; choose from {', '.join(PARTS)}, all")
    with tempfile.TemporaryDirectory() as folder:
        bench = Parts(settings.frames, Path(folder), Reporter("zak bench", args.json))
        for part in PARTS:
            if part in parts or "all" in parts:
                getattr(bench, part.replace("-", "_"))()
    bench.reporter.event("summary", {"frames": settings.frames, "figures": bench.figures}, text="")
    return 0
