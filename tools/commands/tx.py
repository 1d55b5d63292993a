"""`tx`: the test pattern or a payload in, IQ samples out."""

import argparse
import math
import secrets
from collections.abc import Iterator
from typing import Any

import numpy as np

import modem
from modem.choices import Coding
from modem.settings import Waveform

from ..daemons.ends import Numberer, Output
from ..daemons.runtime import Daemon, Job
from ..daemons.settings import Sampling, Sending, Tuning, TxWiring, streamable_waveform
from ..endpoints.base import StreamInfo, band_around
from ..endpoints.table import endpoint_at
from ..options import add_group, load
from ..payloads.reader import PayloadReader
from ..report import Reporter

_PACED_BLOCK_S = 0.064
_BLOCK_SAMPLES = 1 << 17
_PIPE_PATIENCE_S = 0.02


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_group(parser, "tx", Sending, TxWiring, Sampling, Tuning)
    add_group(parser, "waveform", Waveform, Coding)


def run(args: argparse.Namespace) -> int:
    daemon = Daemon(Reporter("tx", args.json, stdout_taken=load(args, TxWiring).out == "-"))
    daemon.run(_Sender(daemon, args))


class _Sender(Job):
    def __init__(self, daemon: Daemon, args: argparse.Namespace) -> None:
        self._daemon = daemon
        self._waveform = waveform = streamable_waveform(args)
        self._sending, self._wiring, self._codec = load(args, Sending), load(args, TxWiring), load(args, Coding).codec
        self._rate_hz = load(args, Sampling).sample_rate_hz or waveform.sample_rate_hz
        self._shift_hz = load(args, Tuning).freq_offset_hz
        self._payload = PayloadReader(self._sending.payload, waveform.payload_bytes) if self._sending.payload else None
        self._out = endpoint_at(self._wiring.out)
        self._paced = self._out.is_socket and not self._sending.no_throttle
        block_samples = _BLOCK_SAMPLES * min(1, 8 * waveform.sample_rate_hz / self._rate_hz)
        if self._paced:
            block_samples = min(block_samples, _PACED_BLOCK_S * waveform.sample_rate_hz)
        self._block_frames = max(1, int(block_samples / waveform.frame_samples))
        self._stretch = self._rate_hz / waveform.sample_rate_hz
        # What takes a frame through the filters of a receiver that hears of no pause or end of stream.
        self._tail_samples = 2 * waveform.lead_samples + 64
        self._output: Output | None = None
        self._frames = self._samples = self._measured = 0
        self._energy = self._peak = 0.0

    def run(self) -> None:
        waveform, wiring = self._waveform, self._wiring
        self._output = output = Output(
            self._daemon, self._out, wiring.format, wiring.overwrite, [self._sending.payload], self._paced
        )
        tuner = _Tuner(waveform, self._rate_hz, self._shift_hz)
        transmitter = modem.Transmitter(waveform, self._codec)
        transmitter.send_pattern(1)  # compiles, before the clock runs
        transmitter = modem.Transmitter(waveform, self._codec, self._sending.first_frame)
        band_hz = band_around(self._shift_hz, waveform)
        blocks = Numberer(StreamInfo(self._rate_hz, waveform, waveform.data_power, 1.0, secrets.token_hex(8), band_hz))
        for count, payloads, last in self._batches(output):
            with self._daemon.working():
                samples = (
                    transmitter.send_pattern(count, last) if payloads is None else transmitter.send(payloads, last)
                )
                blocks.marks += map(self._start_of, range(self._frames, self._frames + count))
                samples = tuner.process(samples)
                self._measure(samples)
            self._send(output, blocks, samples)
            self._frames += count
        self._send(output, blocks, tuner.finish(np.pad(transmitter.flush(), (0, self._tail_samples))))
        output.end()

    def _start_of(self, frame: int) -> int:
        """The output's index at which the run's frame of this place starts."""
        return round(self._stretch * (self._waveform.lead_samples + frame * self._waveform.frame_samples))

    def _batches(self, output: Output) -> Iterator[tuple[int, list[bytes] | None, bool]]:
        """How many frames to send next, their payloads unless they hold the pattern, and whether they end the run."""
        payload, limit = self._payload, self._sending.frames or math.inf
        patience_s = 0 if self._paced else _PIPE_PATIENCE_S if output.is_live else None
        owed_until = 0.0  # idle frames push the payload through the filters, until the output has reached this index
        while (room := limit - self._frames) > 0:
            output.pace()
            count = int(min(room, self._block_frames))
            if payload is None:
                yield count, None, count == room
                continue
            payloads = []
            if self._paced or self._samples >= owed_until or payload.is_ready(0):
                with self._daemon.waiting(f"waiting for payload from {payload.name}"):
                    if not self._paced:
                        payload.is_ready(None)
                    payloads = payload.take(count, patience_s)
            if payload.finished:
                yield len(payloads) or 1, payloads or [b""], True
                return
            if payloads and output.is_live:
                owed_until = self._start_of(self._frames + len(payloads)) + self._stretch * self._tail_samples
            payloads += [b""] * max(0, (count if self._paced else 1) - len(payloads))
            yield len(payloads), payloads, False
        if payload:
            self._daemon.reporter.say(f"--frames ended the run after {payload.bytes_taken} bytes of {payload.name}")

    def _measure(self, samples: np.ndarray) -> None:
        self._energy += float(np.vdot(samples, samples).real)
        self._measured += len(samples)
        self._peak = max(self._peak, float(np.abs(samples).max(initial=0)))

    def _send(self, output: Output, blocks: Numberer, samples: np.ndarray) -> None:
        output.write(blocks.block(samples))
        self._samples += len(samples)
        self._daemon.signal_s = self._samples / self._rate_hz

    def figures(self) -> dict[str, Any]:
        return {
            "frames": self._frames,
            "samples": self._samples,
            "sample_rate": self._rate_hz,
            "payload_bits_per_second": self._waveform.payload_bits_per_second,
            "payload_bytes": self._payload and self._payload.bytes_taken,
            "papr_db": 10 * math.log10(self._peak**2 * self._measured / self._energy) if self._peak else None,
            **(self._output.figures() if self._output else {}),
        }

    def describe(self, figures: dict[str, Any]) -> str:
        papr = f", PAPR {figures['papr_db']:.1f} dB" if figures["papr_db"] else ""
        rates = f"{self._rate_hz / 1e3:.10g} kS/s, {figures['payload_bits_per_second'] / 1e3:.0f} kbit/s of payload"
        return f"{figures['frames']} frames, {rates}{papr}"


class _Tuner:
    """Brings the modem's samples to the output's rate and frequency."""

    def __init__(self, waveform: Waveform, rate_hz: float, shift_hz: float) -> None:
        from ..frontend import Mixer, Resampler, check_rate

        check_rate(rate_hz, waveform.bandwidth_hz, shift_hz)
        self._resampler, self._mixer = Resampler(waveform.sample_rate_hz, rate_hz), Mixer(rate_hz, shift_hz)

    def process(self, samples: np.ndarray) -> np.ndarray:
        return self._mixer.process(self._resampler.process(samples))

    def finish(self, samples: np.ndarray) -> np.ndarray:
        return np.concatenate([self.process(samples), self._mixer.process(self._resampler.flush())])
