"""`rx`: IQ samples in; counts and payload out."""

import argparse
import math
import threading
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import modem
from modem.settings import Coding, Reception, Waveform

from ..errors import JobError, UsageError
from ..options import add_group, load
from ..report import Reporter
from ..streams.base import Block, StreamInfo
from ..telemetry import Message, is_shown
from .counts import Counts, Numbering
from .ends import Input, Output, is_pipe
from .payload_out import PayloadWriter
from .runtime import Daemon, Job
from .settings import Receiving, RxWiring, Sampling, Tuning, is_socket, streamable_waveform
from .views import frame_view, path_list, spectrum_view
from .wording import reception_text

if TYPE_CHECKING:
    from .reception import Found, Tuned

_DIAGNOSIS_SAMPLES = 1 << 18


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_group(parser, "rx", RxWiring, Sampling, Tuning, Reception, Receiving)
    add_group(parser, "waveform (taken from a stream or recording that states it)", Waveform, Coding)


def run(args: argparse.Namespace) -> int:
    wiring, receiving = load(args, RxWiring), load(args, Receiving)
    outputs = [Path(path).resolve() for path in (receiving.payload_out, receiving.record, receiving.annotate) if path]
    if len(set(outputs)) < len(outputs):
        raise UsageError("--payload-out, --record and --annotate share a name; give each its own")
    reporter = Reporter("rx", args.json, stdout_taken="-" in (receiving.payload_out, receiving.record))
    daemon = Daemon(reporter, wiring.telemetry, wiring.control)
    daemon.run(_Listener(daemon, args))


class _Listener(Job):
    def __init__(self, daemon: Daemon, args: argparse.Namespace) -> None:
        self._daemon, self._args, self._warn = daemon, args, daemon.reporter.warn
        self._wiring, self._receiving = load(args, RxWiring), load(args, Receiving)
        self._rate_hz, self._offset_hz = load(args, Sampling).sample_rate_hz, load(args, Tuning).freq_offset_hz
        self._receiver, self._codec = load(args, Reception).receiver, load(args, Coding).codec
        self._input: Input | None = None
        self._record: Output | None = None
        self._annotated: Output | None = None
        self._payload: PayloadWriter | None = None
        self._tuned: Tuned | None = None
        self._info: StreamInfo | None = None  # of the run that is coming in
        self._counts, self._counting = Counts(), threading.Lock()
        self._frames = self._samples = self._runs = self._resets = self._unusable = 0
        self._latest: Found | None = None
        self._shown: Found | None = None
        self._latest_samples = np.zeros(0, np.complex64)
        self._first_samples: list[np.ndarray] = []
        self._diagnosis = "check the waveform flags, --format and --sample-rate"
        self._cut_short = False  # on the user's wish, so a payload's missing end is no failure

    def run(self) -> None:
        source = self._open()
        self._numbering = Numbering()
        try:
            for block in source:
                self._take(block)
                # When the sender ends here too, hear its end of stream, so that it need not wait for another reader.
                if self._has_enough and not (is_socket(self._wiring.in_) and self._ended_run(block)):
                    break
            self._flush()
            if self._record:
                self._record.end()
        except BrokenPipeError:
            self._cut_short = True
            raise
        if self._samples and not self._frames and not self._daemon.stopped:
            self._diagnosis = self._diagnose()
        elif self._counts.failed and not self._counts.ok and not self._daemon.stopped:
            from ..recordings import misread_format

            if cause := misread_format(self._wiring.in_, self._wiring.format):
                raise JobError(f"every frame failed: {cause}")

    @property
    def _has_enough(self) -> bool:
        return self._frames >= (self._wiring.frames or math.inf)

    def _ended_run(self, block: Block) -> bool:
        latest, is_ours = self._latest, not self._wiring.in_.startswith("gr-")
        return bool(is_ours and latest and latest.frame.last and 0 < block.end - latest.start < 2 * latest.length)

    def _open(self) -> Input:
        daemon, wiring, receiving = self._daemon, self._wiring, self._receiving
        waveform = streamable_waveform(self._args)
        self._input = Input(daemon, wiring.in_, wiring.format, self._rate_hz, waveform.sample_rate_hz)
        if receiving.record:
            stored = wiring.format if is_socket(wiring.in_) else None  # otherwise --format describes the input
            self._record = Output(daemon, receiving.record, stored, wiring.overwrite, [wiring.in_])
        if receiving.annotate:
            self._annotated = Output(daemon, receiving.annotate, None, wiring.overwrite, [wiring.in_])
        if receiving.payload_out:
            self._payload = PayloadWriter(receiving.payload_out, wiring.overwrite, wiring.in_)
        self._tuned = self._tune(self._input.info or StreamInfo(waveform.sample_rate_hz))
        return self._input

    def _tune(self, info: StreamInfo) -> "Tuned":
        from ..frontend import check_rate
        from .reception import Tuned

        waveform, rate_hz = streamable_waveform(self._args, info.waveform), self._rate_hz or info.sample_rate_hz
        is_guess = self._tuned is None and is_socket(self._wiring.in_) and not self._wiring.in_.startswith("gr-")
        offset_hz = 0.0 if is_guess else self._offset_hz
        key = waveform, rate_hz, offset_hz
        if self._tuned and self._info is None and self._tuned.key == key:
            return self._tuned
        check_rate(rate_hz, waveform.bandwidth_hz, offset_hz)
        try:
            receiver = modem.Receiver(waveform, self._receiver, self._codec, self._receiving.workers)
        except ValueError as error:
            raise UsageError(str(error)) from None
        return Tuned(receiver, *key)

    def _take(self, block: Block) -> None:
        if block.info != self._info and not self._start_run(block.info):
            return
        assert self._tuned
        if self._record or self._annotated:
            copy = replace(block, info=replace(block.info, sample_rate_hz=self._tuned.rate_hz))
            if self._record:
                self._record.write(copy)
            if self._annotated:
                self._annotated.write(replace(copy, marks=()))
        if not self._frames and self._samples < _DIAGNOSIS_SAMPLES:
            self._first_samples.append(block.samples)
        with self._daemon.working():
            found = self._tuned.process(block)
        self._latest_samples = block.samples
        self._samples += len(block.samples)
        self._daemon.signal_s += len(block.samples) / self._tuned.rate_hz
        self._deliver(found)

    def _start_run(self, info: StreamInfo) -> bool:
        """False if samples like these cannot be received, which on a socket is no reason to stop."""
        if self._info and replace(info, peak=None, data_power=None) == replace(self._info, peak=None, data_power=None):
            self._info = info  # chan has come back with another level
            return True
        try:
            tuned = self._tune(info)
        except UsageError as error:
            if not is_socket(self._wiring.in_):
                raise
            self._unusable += 1
            self._warn(f"skipping input from {self._wiring.in_}: {error}")
            return False
        self._flush()
        self._numbering.restart()
        self._tuned, self._info = tuned, info
        return True

    def _flush(self) -> None:
        if self._tuned:
            with self._daemon.working():
                found = self._tuned.flush()
            self._deliver(found)

    def _deliver(self, frames: list["Found"]) -> None:
        assert self._tuned
        if self._wiring.frames:
            frames = frames[: self._wiring.frames - self._frames]
        if not frames:
            return
        new_runs = []
        with self._counting, self._daemon.working():
            for found in frames:
                lost, is_new_run = self._numbering.follow(found.frame, found.start / found.length)
                self._counts.add(found.frame, lost)
                new_runs.append(is_new_run)
        if self._daemon.watched:
            shown = (f for f in frames if is_shown(f.start, f.start + round(f.length), self._tuned.rate_hz))
            self._shown = next(shown, self._shown)
        for found, is_new_run in zip(frames, new_runs, strict=True):
            self._runs += is_new_run
            if is_new_run and self._runs > 1:
                self._daemon.reporter.say(f"a new run starts at frame {found.frame.number}: the sender has restarted")
        self._frames, self._latest = self._frames + len(frames), frames[-1]
        self._cut_short = self._has_enough
        if self._tuned.receiver.swapped_iq:
            self._warn("I and Q are swapped in the input; this is corrected")
        self._write(frames, new_runs)

    def _write(self, frames: list["Found"], new_runs: list[bool]) -> None:
        if self._annotated:
            with self._daemon.files:
                for frame, index, length in frames:
                    comment = f"frame {frame.number}, CRC {'passed' if frame.ok else 'failed'}"
                    self._annotated.sink.annotate(index, round(length), comment)  # type: ignore[attr-defined]
        if payload := self._payload:
            daemon = self._daemon
            with daemon.files if payload.is_file else daemon.waiting(f"waiting for a reader of {payload.name}"):
                payload.write([found.frame for found in frames], new_runs)

    def _diagnose(self) -> str:
        from ..recordings import diagnose, diagnose_samples

        assert self._tuned
        address, waveform = self._wiring.in_, self._tuned.waveform
        if is_socket(address) or is_pipe(address) or Path(address).is_char_device():
            samples = np.concatenate(self._first_samples)[:_DIAGNOSIS_SAMPLES]
            return diagnose_samples(samples, self._tuned.rate_hz, waveform, self._offset_hz)
        return diagnose(address, self._wiring.format, self._rate_hz, waveform, self._offset_hz)

    def judge(self) -> None:
        if not self._frames and (self._samples or not self._daemon.stopped):
            raise JobError(f"no frame found: {self._diagnosis if self._samples else 'no usable samples came'}")
        if self._frames and self._payload and not self._payload.complete:
            if self._payload.has_holes or not self._cut_short:
                raise JobError(self._payload.complaint())
            self._warn(f"stopped before the end of the payload, after {self._payload.bytes_written} bytes")

    def obey(self, request: Message) -> None:
        if request.get("command") != "reset":
            raise ValueError("rx takes only the command reset")
        with self._counting:
            self._counts, self._resets = Counts(), self._resets + 1

    def figures(self) -> dict[str, Any]:
        with self._counting:
            counts = self._counts.figures()
        receiver = self._tuned.receiver if self._tuned else None
        return counts | {
            "samples": self._samples,
            "locked": bool(receiver and receiver.locked and self._daemon.state == "running"),
            "swapped_iq": receiver.swapped_iq if receiver and self._frames else None,
            "runs": self._runs,
            "resets": self._resets,
            "bad_messages": self._unusable + (self._input.bad_messages if self._input else 0),
            "paths": path_list(self._latest),
            **(self._payload.figures() if self._payload else {}),
        }

    def describe(self, figures: dict[str, Any]) -> str:
        return reception_text(figures)

    def view(self) -> dict[str, Any]:
        spectrum = spectrum_view(self._latest_samples, self._tuned.rate_hz) if self._tuned else None
        run = self._info and self._info.run
        return {"input": self._wiring.in_, "run": run, "spectrum": spectrum, **frame_view(self._shown)}
