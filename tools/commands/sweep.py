"""zak sweep: Monte Carlo curves, with ideal timing or the streaming receiver."""

import argparse
from pathlib import Path

from pydantic import Field

from channels import Channel
from modem import Waveform

from ..options import Settings, add_settings, load
from ..report import Reporter
from ..sweep.settings import Execution, Method, Point, combinations
from ..sweep.text import describe_point

_DEFAULT_ERRORS = 200
_DEFAULT_FRAME_LIMIT = 10_000


class Plan(Settings):
    frames: int | None = Field(
        None,
        ge=1,
        le=10**12,
        description=f"frames a point: exactly, or at most with --errors; at most {_DEFAULT_FRAME_LIMIT} if not given",
    )
    errors: int | None = Field(
        None, ge=1, le=10**12, description=f"stop a point at this many frame errors; {_DEFAULT_ERRORS} without --frames"
    )
    paths: str | None = Field(None, title="FILE", description="your own paths, in place of --model")
    out: str | None = Field(None, title="FILE", description="write the points as .csv or .json")
    plot: str | None = Field(None, title="FILE", description="draw the curves as .png, .svg or .pdf")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Each waveform, channel and receiver flag takes a comma list, and numbers take START:STOP:STEP."
    add_settings(parser, Plan, "sweep")
    add_settings(parser, Execution)
    add_settings(parser, Waveform)
    add_settings(parser, Channel, skip={"seed"})
    add_settings(parser, Method, "receiver")


def run(args: argparse.Namespace) -> int:
    plan, execution, triples = load(args, Plan), load(args, Execution), combinations(args)

    from ..pathfile import read_paths
    from ..sweep.engine import Sweep
    from ..sweep.files import RESULT_SUFFIXES, Row, check_writable, write_results

    profile = read_paths(plan.paths) if plan.paths else None
    errors = plan.errors or (None if plan.frames else _DEFAULT_ERRORS)
    points = [Point(*triple, plan.frames or _DEFAULT_FRAME_LIMIT, errors, profile) for triple in triples]
    settings = [point.settings() for point in points]
    varied = [name for name in settings[0] if name in args and len({row[name] for row in settings}) > 1]
    out, plot = (Path(name) if name else None for name in (plan.out, plan.plot))
    if out:
        check_writable(out, execution.overwrite, RESULT_SUFFIXES)
    if plot:
        from ..sweep.plot import PLOT_SUFFIXES, plot_sweep

        check_writable(plot, execution.overwrite, PLOT_SUFFIXES)

    def write(rows: dict[Point, Row]) -> None:
        if out:
            write_results(out, list(rows.values()))
        if plot:
            plot_sweep(plot, list(rows.values()), varied)

    named = [*(name for name in varied if name != "snr_db"), "snr_db"]
    Sweep(points, execution, out, Reporter("zak sweep", args.json)).run(lambda row: describe_point(row, named), write)
    return 0
