"""zak paper: redraw the figures of Das, Jesbin and Chockalingam (arXiv:2502.03904), and test its claims."""

import argparse
from pathlib import Path

from pydantic import Field

from tools.fileplan import FilePlan
from tools.options import Settings, add_settings, load
from tools.report import Reporter
from tools.sweep.settings import Execution, Point

_QUICK_EFFORT = 0.25
_NAMED_SETTINGS = (
    "grid",
    "pulse",
    "modulation",
    "pilot",
    "receiver",
    "pdr_db",
    "pilot_snr_db",
    "readoff_rows",
    "snr_db",
)


class Paper(Settings):
    out: str = Field("paper", title="FOLDER", description="where the figures, data.csv and claims.md go")
    quick: bool = Field(False, description=f"the same as --effort {_QUICK_EFFORT}")
    effort: float = Field(1.0, gt=0, le=1e4, title="FACTOR", description="scales the frames of every point")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_settings(parser, Paper)
    add_settings(parser, Execution)


def run(args: argparse.Namespace) -> int:
    paper, execution = load(args, Paper), load(args, Execution)

    from tools.sweep.files import Row, checkpoint_path, make_folder, write_results
    from tools.sweep.reporting import run_and_report

    from .claims import claims_table
    from .experiments import experiments
    from .figures import FIGURES, draw_figures

    folder = make_folder(Path(paper.out))
    data, claims = folder / "data.csv", folder / "claims.md"
    files, figures = FilePlan(args.config), [folder / f"{name}.png" for name in ("pulses", *FIGURES)]
    files.writes("--out", data, claims, *figures, overwrite=execution.overwrite)
    files.writes("--checkpoint", checkpoint_path(execution, data), overwrite=True)
    files.check()
    curves = experiments(paper.effort * (_QUICK_EFFORT if paper.quick else 1))
    reporter = Reporter("zak paper", args.json)

    def write(rows: dict[Point, Row]) -> None:
        results = {name: [rows[point] for point in points] for name, points in curves.items()}
        write_results(data, [{"experiment": name} | row for (name, _), curve in results.items() for row in curve])
        draw_figures(folder, results)
        claims.write_text(claims_table(results), encoding="utf-8")
        reporter.say(f"the figures, {data.name} and {claims.name} are in {folder}")

    points = [point for curve in curves.values() for point in curve]
    run_and_report(points, execution, data, reporter, _NAMED_SETTINGS, write)
    return 0
