"""The settings of a sweep, and one point of it."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import Field

from channels import Channel
from modem import Coding, Reception, Waveform
from modem.choices import CodecName
from modem.settings import payload_capacity

from ..energy import ebn0_over_snr_db, snr_db_for
from ..options import Settings
from .parts import Part, info_bits

if TYPE_CHECKING:
    from channels import Profile

NOISE_LEVELS = ("snr_db", "ebn0_db")  # a sweep is given one, and its rows have both
_DEFAULT_ERRORS = 200
_DEFAULT_FRAME_LIMIT = 10_000
# What the first release's checkpoints are keyed on, in its order. This list never grows.
_FIRST_SETTINGS = """
    pulse delay_shape doppler_shape modulation code_rate grid doppler_period_hz pilot pdr_db max_delay_s pilot_before
    pilot_after guard_before guard_after model fading snr_db max_doppler_hz delay_spread_s cfo_hz clock_ppm dc_offset_db
    iq_gain_db iq_phase_deg phase_noise_hz clip_db adc_bits drop_rate_hz drop_samples codec receiver pilot_snr_db
    readoff_rows
"""


class Length(Settings):
    """When a point stops."""

    frames: int | None = Field(
        None,
        ge=1,
        le=10**12,
        description=f"frames a point: exactly, or at most with --errors; at most {_DEFAULT_FRAME_LIMIT} if not given",
    )
    errors: int | None = Field(
        None, ge=1, le=10**12, description=f"stop a point at this many frame errors; {_DEFAULT_ERRORS} without --frames"
    )

    @property
    def max_frames(self) -> int:
        return self.frames or _DEFAULT_FRAME_LIMIT

    @property
    def max_errors(self) -> int | None:
        return self.errors or (None if self.frames else _DEFAULT_ERRORS)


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
    estimator: Part | None = None  # the user's own, in place of the method's receiver
    code: Part | None = None  # in place of its codec
    preset: str | None = None  # that the waveform was made from, as a label
    draw: int = 0  # points of different draws meet independent paths and noise

    @property
    def parts(self) -> list[Part]:
        return [part for part in (self.estimator, self.code) if part]

    def with_parts(self, change: Callable[[Part], Part]) -> "Point":
        return replace(self, estimator=self.estimator and change(self.estimator), code=self.code and change(self.code))

    @property
    def payload_bytes(self) -> int:
        waveform = self.waveform
        return payload_capacity(info_bits(self.code, waveform.coded_bits)) if self.code else waveform.payload_bytes

    def own_seed(self, seed: int) -> int:
        return derived_seed([seed, self.draw]) if self.draw else seed

    def at_ebn0(self, ebn0_db: float) -> "Point":
        snr_db = snr_db_for(ebn0_db, ebn0_over_snr_db(self.waveform, self.payload_bytes))
        return replace(self, channel=self.channel.model_copy(update={"snr_db": snr_db}))

    def description(self) -> dict[str, Any]:
        """The start of its row in the results: the settings, and what follows from them."""
        waveform, payload_bytes = self.waveform, self.payload_bytes
        over_snr_db = ebn0_over_snr_db(waveform, payload_bytes)
        return self.settings() | {
            "preset": self.preset,
            "ebn0_db": None if over_snr_db is None else round(self.channel.snr_db + over_snr_db, 9),
            "payload_bits_per_second": 8 * payload_bytes * waveform.sample_rate_hz / waveform.frame_samples,
        }

    def settings(self) -> dict[str, Any]:
        values = self.waveform.model_dump() | self.channel.model_dump(exclude={"seed"}) | self.method.model_dump()
        values["pdr_db"] = round(10 * math.log10(self.waveform.pilot_to_data_ratio), 9)
        values["delay_shape"] = self.waveform.delay_pulse.shape
        values["doppler_shape"] = self.waveform.doppler_pulse.shape
        if not self.waveform.pilot_kind.has_own_frame:
            values["pilot_snr_db"] = None
        if self.profile:
            values["model"] = "paths"
        if self.estimator:
            values["receiver"] = self.estimator.name
        if self.code:
            values["codec"], values["code_rate"] = self.code.name, None
        return values

    def fingerprint(self) -> str:
        """The same for two points only if one seed gives them the same counts.

        A setting newer than the first release counts only away from its default, so older checkpoints keep their keys.
        """
        values, defaults = self.settings(), _default_settings(type(self.waveform))
        settings = {name: values.pop(name) for name in _FIRST_SETTINGS.split()}
        settings |= {name: values[name] for name in sorted(values) if values[name] != defaults[name]}
        if self.parts:
            settings["parts"] = [part.key for part in self.parts]
        if self.draw:
            settings["draw"] = self.draw
        paths = self.profile and [column.tolist() for column in vars(self.profile).values()]
        return hashlib.sha256(repr((settings, self.max_frames, self.max_errors, paths)).encode()).hexdigest()


def derived_seed(entropy: int | list[int], *spawn_key: int) -> int:
    return int(np.random.SeedSequence(entropy, spawn_key=spawn_key).generate_state(1, np.uint64)[0]) >> 1


@lru_cache(maxsize=4)
def _default_settings(waveform_class: type[Waveform]) -> dict[str, Any]:
    return Point(waveform_class(), Channel(), Method(), 1).settings()
