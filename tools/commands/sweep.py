"""zak sweep: Monte Carlo curves, with ideal timing or the streaming receiver."""

import argparse
from collections.abc import Collection, Sequence
from pathlib import Path

from pydantic import Field

from channels import Channel
from modem import Waveform

from ..energy import Energy
from ..errors import UsageError
from ..fileplan import FilePlan
from ..options import add_settings, flag_name, known_flag, load
from ..report import Reporter
from ..sweep.files import RESULT_SUFFIXES, Row, check_suffix, checkpoint_path, write_results
from ..sweep.lists import flag_lists, make_points
from ..sweep.parts import showing_part_errors
from ..sweep.settings import NOISE_LEVELS, Execution, Length, Method, Point

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")
_ALWAYS_IN_TITLE = ("scheme", "model", "receiver", "sync")


class Plan(Length):
    paths: str | None = Field(None, title="FILE", description="your own paths, in place of --model")
    out: str | None = Field(None, title="FILE", description="write the points as .csv or .json")
    plot: str | None = Field(None, title="FILE", description="draw the curves as .png, .svg or .pdf")
    x: str | None = Field(None, title="FLAG", description="the plot's axis; the SNR or Eb/N0 if that varies")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Each waveform, channel and receiver flag takes a comma list, and numbers take START:STOP:STEP."
    add_settings(parser, Plan, "sweep")
    add_settings(parser, Execution)
    add_settings(parser, Waveform)
    add_settings(parser, Channel, skip={"seed"})
    add_settings(parser, Energy, "in place of --snr")
    add_settings(parser, Method, "receiver")


def run(args: argparse.Namespace) -> int:
    with showing_part_errors():
        _sweep(args, Reporter("zak sweep", args.json))
    return 0


def _sweep(args: argparse.Namespace, reporter: Reporter) -> None:
    plan, execution, lists = load(args, Plan), load(args, Execution), flag_lists(args, reporter.warn)
    out, plot = (Path(name) if name else None for name in (plan.out, plan.plot))
    check_suffix(out, RESULT_SUFFIXES)
    check_suffix(plot, _PLOT_SUFFIXES)
    files = FilePlan(args.config)
    files.reads("--paths", plan.paths)
    for receiver in lists.get("receiver", ()):
        files.imports("--receiver", receiver)
    files.writes("--out", out, overwrite=execution.overwrite)
    files.writes("--plot", plot, overwrite=execution.overwrite)
    files.writes("--checkpoint", checkpoint_path(execution, out), overwrite=True)
    files.check()

    from ..pathfile import read_paths
    from ..sweep.reporting import run_and_report

    points = make_points(lists, plan, read_paths(plan.paths) if plan.paths else None, reporter.warn)
    settings = [point.description() for point in points]
    differing = {name for name in settings[0] if len({row[name] for row in settings}) > 1}
    varied = sorted((name for name in settings[0] if name in args and name in differing), key="preset".__ne__)
    level = "ebn0_db" if "ebn0_db" in lists else "snr_db"
    x = _axis(plan.x, settings, varied, level) if plot else level

    def write(rows: dict[Point, Row]) -> None:
        if out:
            write_results(out, list(rows.values()))
        if plot:
            from ..sweep.plot import plot_sweep

            plot_sweep(plot, list(rows.values()), x, varied, _titled(args, settings[0], differing, level))

    named = [*(name for name in varied if name != level), level]
    run_and_report(points, execution, out, reporter, named, write)


def _axis(typed: str | None, settings: Sequence[Row], varied: Sequence[str], level: str) -> str:
    """The setting that was asked for; or the noise level if it varies, and else the last number that does."""
    if typed is None:
        numbers = [name for name in varied if all(isinstance(row[name], int | float) for row in settings)]
        return numbers[-1] if numbers and level not in numbers else level
    offered = {flag_name(name): name for name in (*NOISE_LEVELS, *varied)}
    if not (flag := known_flag(typed, offered)):
        raise UsageError(f"--x {typed[:60]!r} is not a flag that this sweep varies; choose from {', '.join(offered)}")
    return offered[flag]


def _titled(args: argparse.Namespace, row: Row, differing: Collection[str], level: str) -> list[str]:
    """The settings that all points share, as far as they were given or say what was swept."""
    return [name for name in row if name not in differing and (name in args or name in (*_ALWAYS_IN_TITLE, level))]
