"""The flags of a sweep, and the points that they describe."""

import argparse
import hashlib
import itertools
import math
from dataclasses import dataclass, field
from decimal import Decimal
from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field

from channels import Channel
from modem import Coding, Reception, Waveform
from modem.choices import CodecName

from ..errors import UsageError
from ..options import Model, Settings, build, flag_name, given_lists

if TYPE_CHECKING:
    from channels import Profile

MAX_POINTS = 10_000
# Settings that checkpoints of format 1 may lack, with the value that they then had.
_IMPLIED = {"sync": "ideal", "cfo_rate_hz_per_s": 0.0, "tone_hz": None, "tone_level_db": 0.0}


class Method(Reception, Coding):
    """How the frames of a point are received."""

    codec: CodecName = Field("native", description=Coding.model_fields["codec"].description)
    pilot_snr_db: float = Field(30.0, ge=-100, le=300, description="SNR of the exclusive pilot's own frame")
    readoff_rows: int | None = Field(
        None, ge=1, description="the paper's n_dc: delay rows read off the exclusive pilot; all if not given"
    )
    sync: Literal["ideal", "live"] = Field(
        "ideal", description="ideal is given timing and noise level; live is rx's receiver, which is told nothing"
    )


class Execution(Settings):
    """Where a Monte Carlo run is computed and saved."""

    seed: int | None = Field(None, ge=0, lt=2**63, description="seeds paths and noise; random if not given")
    workers: int | None = Field(None, ge=1, le=1024, description="local processes; one for each core if not given")
    scheduler: str | None = Field(None, title="ADDRESS", description="run on the Dask cluster with this scheduler")
    checkpoint: str | None = Field(
        None, title="FILE", description="save progress here, and keep it; beside --out until the end if not given"
    )
    overwrite: bool = Field(False, description="replace results that exist")


@dataclass(frozen=True)
class Point:
    """One point of a curve. It runs for `max_frames`, or until `max_errors` frames have failed."""

    waveform: Waveform
    channel: Channel
    method: Method
    max_frames: int
    max_errors: int | None = None
    profile: "Profile | None" = field(default=None, compare=False)

    def settings(self) -> dict[str, Any]:
        values = self.waveform.model_dump() | self.channel.model_dump(exclude={"seed"}) | self.method.model_dump()
        values["pdr_db"] = round(10 * math.log10(self.waveform.pilot_to_data_ratio), 9)
        values["delay_shape"] = self.waveform.delay_pulse.shape
        values["doppler_shape"] = self.waveform.doppler_pulse.shape
        if self.waveform.pilot != "exclusive":
            values["pilot_snr_db"] = None
        if self.profile:
            values["model"] = "paths"
        return values

    def fingerprint(self) -> str:
        """The same for two points only if one seed gives them the same counts."""
        paths = self.profile and [column.tolist() for column in vars(self.profile).values()]
        settings = {name: value for name, value in self.settings().items() if (name, value) not in _IMPLIED.items()}
        return hashlib.sha256(repr((settings, self.max_frames, self.max_errors, paths)).encode()).hexdigest()


def combinations(args: argparse.Namespace) -> list[tuple[Waveform, Channel, Method]]:
    """Every combination of the listed values, with the SNR changing fastest."""
    waveforms, channels, methods = _lists(args, Waveform), _lists(args, Channel), _lists(args, Method)
    channels.pop("seed", None)
    if "snr_db" in channels:
        channels["snr_db"] = channels.pop("snr_db")
    count = math.prod(len(values) for lists in (waveforms, channels, methods) for values in lists.values())
    if count > MAX_POINTS:
        raise UsageError(f"the lists make {count} points, and the limit is {MAX_POINTS}; shorten them")
    triples = itertools.product(_models(Waveform, waveforms), _models(Method, methods), _models(Channel, channels))
    return list(dict.fromkeys((waveform, channel, method) for waveform, method, channel in triples))


def _lists(args: argparse.Namespace, model: type[Model]) -> dict[str, list[Any]]:
    lists = given_lists(args, model)
    return {name: [value for item in items for value in _expand(name, item)] for name, items in lists.items()}


def _models(model: type[Model], lists: dict[str, list[Any]]) -> list[Model]:
    return [build(model, dict(zip(lists, values, strict=True))) for values in itertools.product(*lists.values())]


def _expand(name: str, item: Any) -> list[Any]:
    """The values of START:STOP:STEP, both ends included; any other item stands for itself."""
    if ":" not in str(item):
        return [item]
    try:
        start, stop, step = map(Decimal, item.split(":"))
        steps = (stop - start) / step
        if step.is_finite() and 0 <= steps < MAX_POINTS:
            return [str(start + step * i) for i in range(int(steps) + 1)]
    except (ArithmeticError, ValueError):
        pass
    raise UsageError(
        f"--{flag_name(name)} {item[:60]!r}: write a range as START:STOP:STEP, such as 10:30:5, "
        f"with 1 to {MAX_POINTS} values"
    )
