"""The settings that choose among a receiver's parts. Unlike the waveform, the two ends need not agree on them."""

from typing import TYPE_CHECKING, Literal

from pydantic import Field, field_validator

from .codes.table import CODECS
from .schemes.zak.estimators.table import ESTIMATORS, check_estimator_name
from .settings import Settings

if TYPE_CHECKING:
    CodecName = str
else:
    CodecName = Literal[tuple(CODECS)]


class Coding(Settings):
    """`codec` names the implementation that runs the code."""

    codec: CodecName = Field("sionna", description="who runs the code; the bits on the air are the same")


class Reception(Settings):
    """`receiver` names the channel estimator: a built-in one, or a user's as MODULE:CLASS."""

    receiver: str = Field(
        "turbo",
        title="{" + ",".join([*ESTIMATORS, "MODULE:CLASS"]) + "}",
        description="the channel estimator: readoff is the paper's, and MODULE:CLASS your own",
    )

    _known_receiver = field_validator("receiver")(check_estimator_name)
