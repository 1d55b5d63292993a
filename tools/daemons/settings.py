"""The daemons' own flags. `Wiring` classes say where samples go, which `zak link` decides by itself."""

import argparse
from typing import Annotated

from pydantic import BeforeValidator, Field

from modem.choices import Coding
from modem.codes.rates import CODES
from modem.codes.table import CODECS, USUAL_CODEC
from modem.settings import Waveform

from ..endpoints.base import MAX_SAMPLE_RATE_HZ
from ..errors import UsageError
from ..options import Settings, build, given, is_installed, load

TX_ADDRESS = "tcp://127.0.0.1:5555"
CHAN_ADDRESS = "tcp://127.0.0.1:5556"

_PLACES = "tcp://…, ipc://…, a gr-… address, soapy:driver=…, a recording, or - for a pipe"


# A percent sign changes nothing here, where on a plain number it would divide by 100.
Percent = Annotated[float, BeforeValidator(lambda typed: typed.rstrip(" %") if isinstance(typed, str) else typed)]


def streamable_waveform(args: argparse.Namespace, metadata: Waveform | None = None) -> Waveform:
    waveform = load(args, Waveform, metadata)
    try:
        waveform.require_streamable()
    except ValueError as error:
        raise UsageError(str(error)) from None
    return waveform


def chosen_codec(args: argparse.Namespace, waveform: Waveform) -> str:
    """The one that --codec names, or else the usual one of each code. It refuses one that is not installed."""
    codec = build(Coding, {"codec": CODES[waveform.code].usual_codec} | given(args, Coding)).codec
    return codec if given(args, Coding) or not all(map(is_installed, CODECS)) else USUAL_CODEC


class Sampling(Settings):
    sample_rate_hz: float | None = Field(
        None,
        ge=1,
        le=MAX_SAMPLE_RATE_HZ,
        description="samples a second; if not given, the input's own or twice the bandwidth",
    )


class Tuning(Settings):
    freq_offset_hz: float = Field(0.0, description="where the signal sits in a wider band")


class Sending(Settings):
    frames: int | None = Field(None, ge=1, description="how many frames to send; endless without it")
    payload: str | None = Field(
        None,
        min_length=1,
        title="SOURCE",
        description="send a file, - for standard input, or the datagrams that come to udp://HOST:PORT",
    )
    repair: Percent | None = Field(
        None, ge=0, le=300, title="PERCENT", description="add this many repair frames for each 100 of the payload"
    )
    repair_block: int | None = Field(
        None, ge=1, le=4096, title="FRAMES", description="frames repaired together; 256 for datagrams, else 1024"
    )
    burst: bool = Field(False, description="send silence, not idle frames, when there is nothing to send")
    queue: int = Field(1 << 18, ge=0, le=1 << 30, title="BYTES", description="the most datagram bytes that wait")
    no_throttle: bool = Field(False, description="do not pace a socket at the sample rate")
    first_frame: int = Field(0, ge=0, lt=2**24, description="the number of the first frame")


class Emulation(Settings):
    paths: str | None = Field(None, min_length=1, title="FILE", description="your own paths, in place of a model")
    signal_power: float | None = Field(
        None, ge=1e-24, le=1e24, title="POWER", description="the signal power of the SNR; as stated, or measured"
    )
    noise_bandwidth_hz: float | None = Field(
        None, ge=1e-3, description="the bandwidth of the SNR; the waveform's, or half the sample rate"
    )


class Receiving(Settings):
    payload_out: str | None = Field(
        None,
        min_length=1,
        title="SINK",
        description="write the payload to a file, to - for standard output, or to udp://HOST:PORT",
    )
    record: str | None = Field(None, min_length=1, title="PATH", description="keep a copy of the input")
    annotate: str | None = Field(
        None,
        pattern=r"(?i)\.sigmf-(meta|data)$",
        title="X.sigmf-meta",
        description="a copy with the found frames noted",
    )
    workers: int = Field(1, ge=1, le=64, description="processes or threads that decode frames")

    @property
    def takes_stdout(self) -> bool:
        return "-" in (self.payload_out, self.record)


class Files(Settings):
    overwrite: bool = Field(False, description="replace files that exist")
    format: str | None = Field(None, description="cf32, ci16, ci8, cu8 …: for samples whose name does not say")


class _Watched(Files):
    telemetry: str | None = Field(None, title="ADDRESS", description="publish telemetry here")
    control: str | None = Field(None, title="ADDRESS", description="take commands from `zak control` here")


class TxWiring(Files):
    out: str = Field(TX_ADDRESS, min_length=1, title="ADDRESS", description=_PLACES)


class ChanWiring(_Watched):
    in_: str = Field(TX_ADDRESS, min_length=1, title="ADDRESS", description=_PLACES)
    out: str = Field(CHAN_ADDRESS, min_length=1, title="ADDRESS", description=_PLACES)
    out_format: str | None = Field(None, title="FORMAT", description="the output's format, if not as --format")
    hold: bool = Field(False, description="take no input until the output has a reader")


class RxWiring(_Watched):
    in_: str = Field(CHAN_ADDRESS, min_length=1, title="ADDRESS", description=_PLACES)
    frames: int | None = Field(None, ge=1, description="stop after this many frames")
