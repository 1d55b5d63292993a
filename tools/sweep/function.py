"""A sweep as one call from Python."""

import os
import warnings
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from channels import Profile

from ..errors import JobError, UsageError
from ..no_effect import idle_settings
from ..options import build, suggestion
from ..pathfile import read_paths
from .engine import Sweep
from .lists import SWEPT_FIELDS, make_points
from .settings import Execution, Length, Point


def sweep(
    *,
    frames: int | None = None,
    errors: int | None = None,
    paths: Profile | str | os.PathLike[str] | None = None,
    seed: int | None = None,
    workers: int | None = 1,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> list[dict[str, Any]]:
    """Run `zak sweep`, and return a dict for each point, with the fields of its results file.

    `settings` are fields of `Waveform` and `Channel`, and `receiver`, `codec`, `sync`, `pilot_snr_db`, `readoff_rows`
    and, in place of `snr_db`, `ebn0_db`. Each takes one value, or a list, range or array of them; the noise changes
    fastest. A `receiver` may be an instance of `modem.Estimator`, and a `codec` one of `modem.Code`. The other
    arguments are the flags of their names. `paths` may also be a `channels.Profile`, and `workers=None` takes every
    core.

    Bad settings raise ValueError, and the loss of a worker or a cluster RuntimeError.
    """
    if unknown := next((name for name in settings if name not in SWEPT_FIELDS), None):
        raise ValueError(f"there is no setting {unknown!r}{suggestion(unknown, SWEPT_FIELDS)}")
    remarks: dict[str, None] = {}

    def warn(remark: str) -> None:
        if remark not in remarks:
            remarks[remark] = None
            warnings.warn(remark, stacklevel=2)

    try:
        length = build(Length, {"frames": frames, "errors": errors})
        file = checkpoint and os.fspath(checkpoint)
        execution = build(Execution, {"seed": seed, "workers": workers, "scheduler": scheduler, "checkpoint": file})
        profile = paths if paths is None or isinstance(paths, Profile) else read_paths(os.fspath(paths), warn)
        points = make_points({name: _listed(name, value) for name, value in settings.items()}, length, profile, warn)
        for name, reason in _idle(settings, points, paths).items():
            warn(f"{name} has no effect: {reason}")
        return list(Sweep(points, execution, None, warn).run().values())
    except UsageError as error:
        raise ValueError(str(error)) from None
    except JobError as error:
        raise RuntimeError(str(error)) from None


def _idle(given: Collection[str], points: Sequence[Point], paths: object) -> dict[str, str]:
    rows = [point.waveform.model_dump() | point.channel.model_dump() for point in points]
    values = {name: list(dict.fromkeys(row[name] for row in rows)) for name in rows[0]}
    return idle_settings(given, values | {"paths": ["the profile" if isinstance(paths, Profile) else paths]})


def _listed(name: str, value: Any) -> list[Any]:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if not isinstance(value, list | tuple | range):
        return [value]
    if not value:
        raise ValueError(f"{name} is an empty list; give at least one value")
    is_one_grid = name == "grid" and all(isinstance(side, int) for side in value)
    return [value] if is_one_grid else list(value)
