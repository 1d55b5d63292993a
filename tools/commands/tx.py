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

from ..daemons.activity import Stopped
from ..daemons.ends import Indexer, Output, radio_request
from ..daemons.job import Job
from ..daemons.runtime import Daemon
from ..daemons.settings import Sampling, Sending, Tuning, TxWiring, chosen_codec, streamable_waveform
from ..daemons.wording import radio_faults, warn_of_idle_flags
from ..endpoints.base import StreamInfo, band_around
from ..endpoints.soapy.settings import Radio
from ..endpoints.table import endpoint_at
from ..fileplan import FilePlan
from ..options import add_group, given, load
from ..payloads import table as payloads
from ..payloads.base import PayloadSource
from ..report import Reporter

_PACED_BLOCK_S = 0.064
_DATAGRAMS_BLOCK_S = 0.005  # a datagram waits for the next block, and then for the one that pushes it through
_BLOCK_SAMPLES = 1 << 17  # of the modem's
_MOST_OUTPUT_BLOCK_SAMPLES = 8 * _BLOCK_SAMPLES
_PIPE_PATIENCE_S = 0.02
_FILTER_SAMPLES = 64  # more than a receiver's resampler holds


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
    silent_frames: int = 0  # the length of the silence after them


class _Sender(Job):
    def __init__(self, daemon: Daemon, args: argparse.Namespace) -> None:
        self._daemon = daemon
        self._waveform = waveform = streamable_waveform(args)
        self._sending, self._wiring = load(args, Sending), load(args, TxWiring)
        self._codec, self._has_queue_flag = chosen_codec(args, waveform), "queue" in given(args, Sending)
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
        self._silent_samples = 0  # of the modem's

    @property
    def _stretch(self) -> float:
        """Output samples for each of the modem's."""
        return self._rate_hz / self._waveform.sample_rate_hz

    def declare_files(self, plan: FilePlan) -> None:
        payloads.declare_source(plan, self._sending.payload)
        self._out.declare_output(plan, "--out", self._wiring.overwrite)

    def open(self) -> None:
        wiring, sending, out = self._wiring, self._sending, self._out
        self._source = payloads.open_source(sending, self._waveform.payload_bytes, self._daemon.reporter.say)
        self._output.open(wiring.format, wiring.overwrite, self._radio)
        self._rate_hz, self._shift_hz = self._output.tuning or (self._rate_hz, self._shift_hz)
        warn_of_idle_flags(
            self._daemon.reporter,
            format=wiring.format and out.fixed_format,
            no_throttle=sending.no_throttle and out.is_radio and "a radio sets its own pace",
            overwrite=wiring.overwrite and out.is_live and "--out is not a file",
            repair=sending.repair is not None and not sending.payload and "the test pattern is not repaired",
            repair_block=bool(sending.repair_block) and not sending.repair and "there is no repair; add --repair",
            burst=sending.burst and not (sending.payload and out.is_live) and "only a payload on a live output pauses",
            queue=self._has_queue_flag and not self._source.has_datagrams and "only datagrams wait in a queue",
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
                samples = self._upconverter.process(source.modulate(transmitter, batch.payloads, batch.ends_run))
                indexer.marks += map(self._start_of, range(self._frames, frames_after))
                self._peak_meter.add(samples)
                if batch.silent_frames:
                    samples = np.concatenate([samples, self._silence(transmitter, batch.silent_frames)])
            self._send(indexer, samples)
            self._frames = frames_after
        self._send(indexer, self._upconverter.finish(np.pad(transmitter.flush(), (0, self._tail_samples))))
        self._output.end()

    def _batches(self, source: PayloadSource) -> Iterator[_Batch]:
        """What to send next, each when it is due. Idle frames, or with --burst silence, fill the payload's pauses.

        A paced output always gets a full batch. Another live one is filled only until that has pushed the payload
        through the filters, and then tx waits. A file just waits.
        """
        limit, batch_frames = self._sending.frames or math.inf, self._batch_frames(source)
        pushed_through_at = 0.0  # an index of the output
        while (room := limit - self._frames) > 0:
            wanted = int(min(room, batch_frames))
            taken = self._take(source, wanted, may_wait=not self._is_paced and self._samples >= pushed_through_at)
            if source.finished:
                yield _Batch(taken or source.idle(1), ends_run=True)
                return
            if taken and self._out.is_live:
                pushed_through_at = self._start_of(self._frames + len(taken)) + self._stretch * self._tail_samples
            unfilled = max(0, (wanted if self._is_paced else 1) - len(taken))
            if unfilled and not self._sending.burst:
                taken, unfilled = taken + source.idle(unfilled), 0
            yield _Batch(taken, ends_run=source.is_endless and len(taken) == room, silent_frames=unfilled)
        if not source.is_endless:
            sent = source.figures()["payload_bytes"]
            self._daemon.reporter.say(f"--frames ended the run after {sent} bytes of {source.name}")

    def _take(self, source: PayloadSource, frames: int, may_wait: bool) -> list[bytes]:
        """Up to this many payloads, when they are due. Unless it `may_wait`, none if the source has nothing ready."""
        patience_s = 0 if self._is_paced else _PIPE_PATIENCE_S if self._out.is_live else None
        try:
            self._output.pace()
            with self._daemon.waiting(f"waiting for payload from {source.name}"):
                if not source.is_ready(None if may_wait else 0):
                    return []
                if not source.has_datagrams:
                    return source.take(frames, patience_s)
        except Stopped:
            if self._out.is_live or not source.has_datagrams:
                raise
            source.stop()  # datagrams have no end but a signal, so a recording still gets those that wait
        with self._daemon.working():
            return source.take(frames, patience_s)

    def _batch_frames(self, source: PayloadSource) -> int:
        samples = min(_BLOCK_SAMPLES, _MOST_OUTPUT_BLOCK_SAMPLES / self._stretch)
        if self._is_paced:
            block_s = _DATAGRAMS_BLOCK_S if source.has_datagrams else _PACED_BLOCK_S
            samples = min(samples, block_s * self._waveform.sample_rate_hz)
        return max(1, int(samples / self._waveform.frame_samples))

    def _silence(self, transmitter: "modem.Transmitter", frames: int) -> np.ndarray:
        """It starts with the end of the frame before it, which the filter still holds."""
        tail = transmitter.flush()
        silence = np.pad(tail, (0, max(0, frames * self._waveform.frame_samples - len(tail))))
        self._silent_samples += len(silence)
        return self._upconverter.process(silence)

    def _start_of(self, frame: int) -> int:
        """The output's index at which the run's frame of this place starts, if no more silence comes before it."""
        waveform = self._waveform
        return round(self._stretch * (waveform.lead_samples + self._silent_samples + frame * waveform.frame_samples))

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
            **(self._source.figures() if self._source else {"payload_bytes": None}),
            "silent_samples": round(self._stretch * self._silent_samples),
            "papr_db": self._peak_meter.papr_db,
            **self._output.figures(),
        }

    def describe(self, figures: dict[str, Any]) -> str:
        papr = f", PAPR {figures['papr_db']:.1f} dB" if figures["papr_db"] else ""
        rates = f"{self._rate_hz / 1e3:.10g} kS/s, {figures['payload_bits_per_second'] / 1e3:.0f} kbit/s of payload"
        parts = [f"{figures['frames']} frames", rates + papr]
        if "datagrams" in figures:
            parts.append(f"{figures['datagrams']} datagrams, {figures['datagrams_dropped']} of them dropped")
        return ", ".join(parts + radio_faults(figures))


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
