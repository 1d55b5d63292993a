"""The one place where an address chooses its endpoint. A new kind is a subclass of `Endpoint` and a line in `_KINDS`.

Each kind imports its code when it is opened, so that a daemon loads only what it uses.
"""

from pathlib import Path

from ..fileplan import FilePlan
from .base import Endpoint, RateOrigin, Reading, SinkRequest, SourceRequest, Writing

_SELF_DESCRIBED_SUFFIXES = (".sigmf-meta", ".sigmf", ".wav", ".npy", ".mat")


class _Socket(Endpoint):
    is_socket = is_live = True
    fixed_format = "a socket always carries cf32"

    def declare_input(self, plan: FilePlan, flag: str) -> None:
        plan.connects(flag, self.address)

    def declare_output(self, plan: FilePlan, flag: str, overwrite: bool) -> None:
        plan.binds(flag, self.address)


class GnuRadio(_Socket):
    """Bare samples to and from GNU Radio's ZMQ blocks."""

    @staticmethod
    def claims(address: str) -> bool:
        return address.lower().startswith("gr-") and "://" in address

    @property
    def has_back_pressure(self) -> bool:
        return not self.address.lower().startswith("gr-pub+")

    def open_source(self, request: SourceRequest) -> Reading:
        from . import gnuradio

        assumed_hz = request.waveform.sample_rate_hz
        source = gnuradio.open_source(self.address, request.sample_rate_hz, request.warn, assumed_hz)
        return Reading(
            source,
            rate_origin=lambda info: (
                RateOrigin.TAG if info.sample_rate_hz == source.tagged_rate_hz else RateOrigin.ASSUMED
            ),
            bad_messages=lambda: source.bad_messages,
        )

    def open_sink(self, request: SinkRequest) -> Writing:
        from . import gnuradio

        return Writing(gnuradio.open_sink(self.address, request.warn))


class Stream(_Socket):
    """Our own stream, whose messages state the run, the rate and the waveform."""

    names_runs = True

    @staticmethod
    def claims(address: str) -> bool:
        return "://" in address

    def open_source(self, request: SourceRequest) -> Reading:
        from .zeromq import StreamSource

        source = StreamSource(self.address, request.warn)
        return Reading(source, rate_origin=lambda _: RateOrigin.STATED, bad_messages=lambda: source.bad_messages)

    def open_sink(self, request: SinkRequest) -> Writing:
        from .zeromq import StreamSink

        sink = StreamSink(self.address, request.warn)
        return Writing(sink, wait_for_reader=sink.wait_for_reader)


class SoapyRadio(Endpoint):
    """A radio that SoapySDR drives."""

    is_radio = is_live = True
    fixed_format = "a radio's driver always takes and gives cf32"

    @staticmethod
    def claims(address: str) -> bool:
        return address.lower().startswith("soapy:")

    def declare_input(self, plan: FilePlan, flag: str) -> None:
        """It touches no file."""

    def declare_output(self, plan: FilePlan, flag: str, overwrite: bool) -> None:
        """It touches no file."""

    def open_source(self, request: SourceRequest) -> Reading:
        from .soapy.library import Direction
        from .soapy.source import RadioSource
        from .soapy.tuning import open_radio

        radio = open_radio(self.address, Direction.RECEIVE, request.radio, request.warn)
        source = RadioSource(radio, request.warn)
        return Reading(source, lambda _: RateOrigin.STATED, source.info, figures=source.figures, tuning=radio.tuning)

    def open_sink(self, request: SinkRequest) -> Writing:
        from .soapy.library import Direction
        from .soapy.sink import RadioSink
        from .soapy.tuning import open_radio

        radio = open_radio(self.address, Direction.TRANSMIT, request.radio, request.warn)
        sink = RadioSink(radio, request.warn)
        return Writing(
            sink,
            clipped_samples=lambda: sink.clipped_samples,
            release=sink.release,
            figures=sink.figures,
            tuning=radio.tuning,
        )


class Recording(Endpoint):
    """A file in any of the containers, or a device such as /dev/null."""

    @staticmethod
    def claims(address: str) -> bool:
        return True

    @property
    def can_be_read_again(self) -> bool:
        return not (self.is_live or Path(self.address).is_char_device())

    @property
    def states_its_format(self) -> bool:
        return self.address.lower().endswith(_SELF_DESCRIBED_SUFFIXES)

    def declare_input(self, plan: FilePlan, flag: str) -> None:
        from .recordings import files_of

        plan.reads(flag, self.address, *files_of(self.address))

    def declare_output(self, plan: FilePlan, flag: str, overwrite: bool) -> None:
        from .recordings import files_of

        if self.address == "-":
            plan.writes(flag, "-", overwrite=overwrite)
        plan.writes(flag, *files_of(self.address, writing=True), overwrite=overwrite)

    def open_source(self, request: SourceRequest) -> Reading:
        from .recordings import open_source
        from .recordings.names import rate_from_name

        waveform = request.waveform
        source = open_source(
            self.address, request.format, request.sample_rate_hz, waveform.sample_rate_hz, request.warn, waveform
        )
        is_stated = source.recording.sample_rate_hz or rate_from_name(Path(self.address).name)
        origin = RateOrigin.STATED if is_stated else RateOrigin.ASSUMED
        return Reading(source, rate_origin=lambda _: origin, info=source.info)

    def open_sink(self, request: SinkRequest) -> Writing:
        from .recordings import open_sink

        sink = open_sink(self.address, request.format, request.overwrite, request.warn)
        return Writing(sink, clipped_samples=lambda: sink.clipped_samples, annotate=sink.annotate)


class Pipe(Recording):
    """Standard input or output, or a named pipe: a recording's bytes, which pass once and at the other end's pace."""

    is_live = True

    @staticmethod
    def claims(address: str) -> bool:
        return address == "-" or Path(address).is_fifo()


_KINDS: tuple[type[Endpoint], ...] = (SoapyRadio, GnuRadio, Stream, Pipe, Recording)


def endpoint_at(address: str) -> Endpoint:
    """The endpoint of the first kind that claims the address. Nothing is opened."""
    return next(kind for kind in _KINDS if kind.claims(address))(address)
