"""`tx`: the test pattern or a payload in, IQ samples out."""

import argparse
import math
import secrets
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import modem
from modem.choices import Coding
from modem.settings import Waveform

from ..daemons.ends import Indexer, Output, radio_request
from ..daemons.job import Job
from ..daemons.runtime import Daemon
from ..daemons.settings import Sampling, Sending, Tuning, TxWiring, streamable_waveform
from ..daemons.wording import warn_of_idle_flags
from ..endpoints.base import StreamInfo, band_around
from ..endpoints.soapy.settings import Radio
from ..endpoints.table import endpoint_at
from ..fileplan import FilePlan
from ..options import add_group, load
from ..payloads import table as payloads
from ..payloads.base import PayloadSource
from ..report import Reporter

_PACED_BLOCK_S = 0.064
_BLOCK_SAMPLES = 1 << 17  # of the modem's
_MOST_OUTPUT_BLOCK_SAMPLES = 8 * _BLOCK_SAMPLES
_PIPE_PATIENCE_S = 0.02
_FILTER_SAMPLES = 64  # more than a receiver's resampler holds
_IDLE_FRAME = b""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_group(parser, "tx", Sending, TxWiring, Sampling, Tuning)
    add_group(parser, "radio (for --out soapy:…)", Radio)
    add_group(parser, "waveform", Waveform, Coding)


def run(args: argparse.Namespace) -> int:
    daemon = Daemon(Reporter("tx", args.json, stdout_taken=load(args, TxWiring).out == "-"), args.config)
    daemon.run(_Sender(daemon, args))


class _Batch(NamedTuple):
    payloads: list[bytes]  # one for each frame
    ends_run: bool


class _Sender(Job):
    def __init__(self, daemon: Daemon, args: argparse.Namespace) -> None:
        self._daemon = daemon
        self._waveform = waveform = streamable_waveform(args)
        self._sending, self._wiring, self._codec = load(args, Sending), load(args, TxWiring), load(args, Coding).codec
        self._rate_hz = load(args, Sampling).sample_rate_hz or waveform.sample_rate_hz
        self._shift_hz = load(args, Tuning).freq_offset_hz
        # The silence that takes a frame through the filters of a receiver that hears of no pause or end of stream.
        self._tail_samples = 2 * waveform.lead_samples + _FILTER_SAMPLES
        self._out = endpoint_at(self._wiring.out)
        self._is_paced = self._out.is_radio or (self._out.is_socket and not self._sending.no_throttle)
        self._radio = radio_request(daemon, args, self._out)
        self._output = Output(daemon, self._out, self._is_paced)
        self._source: PayloadSource | None = None
        self._peak_meter = _PeakMeter()
        self._frames = self._samples = 0

    @property
    def _stretch(self) -> float:
        """Output samples for each of the modem's."""
        return self._rate_hz / self._waveform.sample_rate_hz

    def declare_files(self, plan: FilePlan) -> None:
        payloads.declare_source(plan, self._sending.payload)
        self._out.declare_output(plan, "--out", self._wiring.overwrite)

    def open(self) -> None:
        wiring, out = self._wiring, self._out
        self._source = payloads.open_source(self._sending.payload, self._waveform.payload_bytes)
        self._output.open(wiring.format, wiring.overwrite, self._radio)
        self._rate_hz, self._shift_hz = self._output.tuning or (self._rate_hz, self._shift_hz)
        warn_of_idle_flags(
            self._daemon.reporter,
            format=wiring.format and out.fixed_format,
            no_throttle=self._sending.no_throttle and out.is_radio and "a radio sets its own pace",
            overwrite=wiring.overwrite and out.is_live and "--out is not a file",
        )

    def load(self) -> None:
        self._upconverter = _Upconverter(self._waveform, self._rate_hz, self._shift_hz)
        modem.Transmitter(self._waveform, self._codec).send_pattern(1)  # compiles, before the clock runs

    def work(self) -> None:
        source, waveform = self._source, self._waveform
        assert source
        transmitter = modem.Transmitter(waveform, self._codec, self._sending.first_frame)
        run, band_hz = secrets.token_hex(8), band_around(self._shift_hz, waveform)
        indexer = Indexer(StreamInfo(self._rate_hz, waveform, waveform.data_power, 1.0, run, band_hz))
        for batch in self._batches(source):
            frames_after = self._frames + len(batch.payloads)
            with self._daemon.working():
                samples = self._upconverter.process(source.modulate(transmitter, *batch))
                indexer.marks += map(self._start_of, range(self._frames, frames_after))
                self._peak_meter.add(samples)
            self._send(indexer, samples)
            self._frames = frames_after
        self._send(indexer, self._upconverter.finish(np.pad(transmitter.flush(), (0, self._tail_samples))))
        self._output.end()

    def _batches(self, source: PayloadSource) -> Iterator[_Batch]:
        """What to send next, each when it is due. Idle frames fill in where the payload pauses.

        A paced output always gets a full batch. Another live one gets idle frames only until they have pushed the
        payload through the filters, and then tx waits. A file just waits.
        """
        limit, batch_frames = self._sending.frames or math.inf, self._batch_frames()
        pushed_through_at = 0.0  # an index of the output
        while (room := limit - self._frames) > 0:
            self._output.pace()
            wanted = int(min(room, batch_frames))
            taken = self._take(source, wanted, may_wait=not self._is_paced and self._samples >= pushed_through_at)
            if source.finished:
                yield _Batch(taken or [_IDLE_FRAME], ends_run=True)
                return
            if taken and self._out.is_live:
                pushed_through_at = self._start_of(self._frames + len(taken)) + self._stretch * self._tail_samples
            idle_frames = (wanted if self._is_paced else 1) - len(taken)
            yield _Batch(taken + [_IDLE_FRAME] * idle_frames, ends_run=source.is_endless and wanted == room)
        if not source.is_endless:
            self._daemon.reporter.say(f"--frames ended the run after {source.bytes_taken} bytes of {source.name}")

    def _take(self, source: PayloadSource, frames: int, may_wait: bool) -> list[bytes]:
        """Up to this many payloads. Unless it `may_wait`, there are none if the source has nothing ready."""
        patience_s = 0 if self._is_paced else _PIPE_PATIENCE_S if self._out.is_live else None
        with self._daemon.waiting(f"waiting for payload from {source.name}"):
            return source.take(frames, patience_s) if source.is_ready(None if may_wait else 0) else []

    def _batch_frames(self) -> int:
        samples = min(_BLOCK_SAMPLES, _MOST_OUTPUT_BLOCK_SAMPLES / self._stretch)
        if self._is_paced:
            samples = min(samples, _PACED_BLOCK_S * self._waveform.sample_rate_hz)
        return max(1, int(samples / self._waveform.frame_samples))

    def _start_of(self, frame: int) -> int:
        """The output's index at which the run's frame of this place starts."""
        return round(self._stretch * (self._waveform.lead_samples + frame * self._waveform.frame_samples))

    def _send(self, indexer: Indexer, samples: np.ndarray) -> None:
        self._output.write(indexer.block(samples))
        self._samples += len(samples)
        self._daemon.signal_s = self._samples / self._rate_hz

    def figures(self) -> dict[str, Any]:
        return {
            "frames": self._frames,
            "samples": self._samples,
            "sample_rate": self._rate_hz,
            "payload_bits_per_second": self._waveform.payload_bits_per_second,
            "payload_bytes": self._source and self._source.bytes_taken,
            "papr_db": self._peak_meter.papr_db,
            **self._output.figures(),
        }

    def describe(self, figures: dict[str, Any]) -> str:
        papr = f", PAPR {figures['papr_db']:.1f} dB" if figures["papr_db"] else ""
        rates = f"{self._rate_hz / 1e3:.10g} kS/s, {figures['payload_bits_per_second'] / 1e3:.0f} kbit/s of payload"
        return f"{figures['frames']} frames, {rates}{papr}"


class _PeakMeter:
    def __init__(self) -> None:
        self._energy = self._peak = 0.0
        self._samples = 0

    def add(self, samples: np.ndarray) -> None:
        self._energy += float(np.vdot(samples, samples).real)
        self._samples += len(samples)
        self._peak = max(self._peak, float(np.abs(samples).max(initial=0)))

    @property
    def papr_db(self) -> float | None:
        """The highest peak's power over the mean power."""
        return 10 * math.log10(self._peak**2 * self._samples / self._energy) if self._peak else None


class _Upconverter:
    """Brings the modem's samples to the output's rate and frequency."""

    def __init__(self, waveform: Waveform, rate_hz: float, shift_hz: float) -> None:
        from ..frontend import Mixer, Resampler, check_rate

        check_rate(rate_hz, waveform.bandwidth_hz, shift_hz)
        self._resampler, self._mixer = Resampler(waveform.sample_rate_hz, rate_hz), Mixer(rate_hz, shift_hz)

    def process(self, samples: np.ndarray) -> np.ndarray:
        return self._mixer.process(self._resampler.process(samples))

    def finish(self, samples: np.ndarray) -> np.ndarray:
        return np.concatenate([self.process(samples), self._mixer.process(self._resampler.flush())])
