"""Result files and checkpoints."""

import csv
import io
import json
import os
import shlex
import sys
from collections.abc import Collection, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pydantic import BaseModel, NonNegativeInt

from ..errors import UsageError
from ..report import plain
from .settings import NOISE_LEVELS, Execution
from .tally import Tally

FORMAT_VERSION = 1
RESULT_SUFFIXES = (".csv", ".json")

Row = dict[str, Any]


class Checkpoint(BaseModel):
    """The counts of each point so far, by its fingerprint."""

    format_version: int = FORMAT_VERSION
    version: str = version("zak-modem")  # that began it
    seed: NonNegativeInt
    tallies: dict[str, Tally] = {}

    @property
    def frames(self) -> int:
        return sum(tally.frames for tally in self.tallies.values())

    def save(self, path: Path) -> None:
        _write_whole(path, json.dumps(dict(self), default=vars))


def checkpoint_path(execution: Execution, out: Path | None) -> Path | None:
    return Path(execution.checkpoint) if execution.checkpoint else out and Path(f"{out}.checkpoint")


def read_checkpoint(path: Path, seed: int | None) -> Checkpoint:
    remedy = "delete it to start again"
    try:
        stored = json.loads(path.read_bytes())
        if stored["format_version"] > FORMAT_VERSION:
            raise UsageError(f"{path} is a checkpoint of a newer format; upgrade zak-modem, or {remedy}")
        checkpoint = Checkpoint.model_validate(stored)
    except (ValueError, KeyError, TypeError, RecursionError):
        raise UsageError(f"{path} is not a sweep's checkpoint; name another with --checkpoint, or {remedy}") from None
    if seed not in (None, checkpoint.seed):
        raise UsageError(f"{path} was made with --seed {checkpoint.seed}; use that seed, or {remedy}")
    return checkpoint


def make_folder(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UsageError(f"cannot make the folder {folder}: {error.strerror}; choose another with --out") from None
    return folder


def check_suffix(path: Path | None, suffixes: Collection[str]) -> None:
    if path and path.suffix.lower() not in suffixes:
        raise UsageError(f"cannot tell what to write to {path}; end its name with {' or '.join(suffixes)}")


def storable(row: Row) -> Row:
    """The row in JSON's types, which have no infinite SNR."""
    return plain(row | {name: "inf" for name in NOISE_LEVELS if row.get(name) == float("inf")})


def write_results(path: Path, rows: Sequence[Row]) -> None:
    command = shlex.join(["zak", *sys.argv[1:]])
    origin = {"format_version": FORMAT_VERSION, "version": version("zak-modem"), "command": command}
    if path.suffix.lower() == ".json":
        document = origin | {"seed": rows[0]["seed"], "points": [storable(row) for row in rows]}
        _write_whole(path, json.dumps(document, indent=1) + "\n")
        return
    flat = [_flatten(row) | origin for row in rows]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(flat[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(flat)
    _write_whole(path, text.getvalue())


def _flatten(row: Row) -> Row:
    flat = {}
    for name, value in row.items():
        if (rate := name.removesuffix("_interval")) != name:
            flat[f"{rate}_low"], flat[f"{rate}_high"] = value or (None, None)
        else:
            flat[name] = value
    return flat


def _write_whole(path: Path, text: str) -> None:
    """Replace the file in one step, so that a kill leaves either the old or the new."""
    if path.exists() and not path.is_file():  # a pipe or a device is written to, not replaced
        path.write_text(text, encoding="utf-8", errors="backslashreplace")
        return
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
