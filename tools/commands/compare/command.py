"""zak compare: the Eb/N0 that Zak-OTFS and OFDM need, each at its best, over Doppler and delay spread."""

import argparse
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from pydantic import Field

from channels.settings import Channel, Model
from channels.tables import SCALED_DELAYS
from tools.errors import UsageError
from tools.fileplan import FilePlan
from tools.options import Settings, add_group, add_settings, build, load
from tools.report import Reporter
from tools.sweep.files import Row, checkpoint_path, make_folder, write_results
from tools.sweep.lists import Lists, flag_lists
from tools.sweep.settings import Execution, Method, Point

_GRID: Lists = {"max_doppler_hz": [100, 815, 3000, 6000], "delay_spread_s": [100e-9, 300e-9, 1e-6]}
_QUICK_GRID: Lists = {"max_doppler_hz": [100, 815, 6000], "delay_spread_s": [100e-9, 1e-6]}
_QUICK_EFFORT = 0.4
_MAX_CELLS = 400
_FILES = ("data.json", "data.csv", "points.csv", "ebn0.png", "map.png")


def _listed(name: str) -> str:
    return ",".join(f"{value:g}" for value in _GRID[name])


class Comparison(Settings):
    out: str = Field("comparison", title="FOLDER", description="where the data and the figures go")
    quick: bool = Field(False, description=f"a smaller grid, and {_QUICK_EFFORT} times the effort")
    effort: float = Field(1.0, gt=0, le=1e4, title="FACTOR", description="scales the frames of every point")
    sync: Literal["live", "ideal"] = Field("live", description=Method.model_fields["sync"].description)
    model: Model = Field("tdl-c", description="delay profile; one that is not a TDL has its own delay spread")
    fading: Literal["block", "jakes"] = Field("block", description="block: new paths for each frame; jakes: continuous")


class Grid(Settings):
    max_doppler_hz: float | None = Field(
        None, description=f"largest Dopplers; {_listed('max_doppler_hz')} if not given"
    )
    delay_spread_s: float | None = Field(
        None, description=f"RMS delay spreads; {_listed('delay_spread_s')} if not given"
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "--max-doppler and --delay-spread take a comma list or START:STOP:STEP."
    add_group(parser, "comparison", Comparison, Grid)
    add_settings(parser, Execution)


def run(args: argparse.Namespace) -> int:
    comparison, execution, reporter = load(args, Comparison), load(args, Execution), Reporter("zak compare", args.json)
    channels = _channels(args, comparison, reporter)
    effort = comparison.effort * (_QUICK_EFFORT if comparison.quick else 1)

    from tools.sweep.air import check_channel
    from tools.sweep.engine import Sweep
    from tools.sweep.reporting import Watch

    from .candidates import LISTS
    from .contest import Entry, run_searches
    from .figures import draw_curves, draw_map
    from .results import cell_rows, describe_cell

    method = Method(receiver="turbo", sync=comparison.sync)
    cells = [[Entry.of(preset, channel, method) for preset in LISTS] for channel in channels]
    entries = [entry for cell in cells for entry in cell]
    for entry in entries:
        if entry.waveforms:
            check_channel(Point(entry.waveforms[0], entry.channel, method, 1))
    if not any(entry.waveforms for entry in entries):
        raise UsageError("no candidate can hold any of these channels; lower --max-doppler or --delay-spread")
    folder, files = make_folder(Path(comparison.out)), FilePlan(args.config)
    as_json, as_csv, points_csv, curves_png, map_png = outputs = [folder / name for name in _FILES]
    files.writes("--out", *outputs, overwrite=execution.overwrite)
    files.writes("--checkpoint", checkpoint_path(execution, as_json), overwrite=True)
    files.check()

    sweep, rounds = Sweep([], execution, as_json, reporter.warn), itertools.count(1)
    with Watch(sweep, reporter) as watch, sweep.running(more_to_come=True) as measure:

        def measure_round(points: Sequence[Point]) -> dict[Point, Row]:
            return measure(points, watch.counter(len(points), f"round {next(rounds)}: "))

        points = list(run_searches(entries, effort, measure_round))
    rows = []
    for zak, ofdm in cells:
        rows += (own := cell_rows(zak, ofdm, sweep.seed, effort))
        reporter.event("cell", {"rows": own}, describe_cell(own))
    write_results(as_json, rows)
    write_results(as_csv, rows)
    write_results(points_csv, points)
    draw_curves(curves_png, rows)
    draw_map(map_png, rows)
    reporter.say(f"{', '.join(_FILES)} are in {folder}")
    watch.sum_up(len(points))
    return 0


def _channels(args: argparse.Namespace, comparison: Comparison, reporter: Reporter) -> list[Channel]:
    """One for each cell, by delay spread and then by Doppler."""
    given = flag_lists(args, reporter.warn)
    lists = {name: given.get(name, usual) for name, usual in (_QUICK_GRID if comparison.quick else _GRID).items()}
    if comparison.model not in SCALED_DELAYS:
        del lists["delay_spread_s"]
    cells = list(itertools.islice(itertools.product(*lists.values()), _MAX_CELLS + 1))
    if len(cells) > _MAX_CELLS:
        raise UsageError(f"the lists make more than {_MAX_CELLS} cells; shorten them")
    shared = comparison.model_dump(include={"model", "fading"})
    channels = {build(Channel, shared | dict(zip(lists, cell, strict=True))) for cell in cells}
    return sorted(channels, key=lambda channel: (channel.delay_spread_s, channel.max_doppler_hz))
