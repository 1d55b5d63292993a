"""`rx`: IQ samples in; counts and payload out."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import modem
from modem.choices import Coding, Reception
from modem.settings import Waveform
from tools.daemons.ends import Input, Lull
from tools.daemons.runtime import Daemon, Job, Stopped
from tools.daemons.settings import Receiving, RxWiring, Sampling, Tuning, streamable_waveform
from tools.daemons.wording import reception_text
from tools.endpoints.base import Block, StreamInfo
from tools.endpoints.table import endpoint_at
from tools.errors import UsageError
from tools.options import add_group, load
from tools.report import Reporter
from tools.telemetry import Message, is_shown

from .copies import Copies
from .delivery import Delivery
from .tones import ToneLog
from .trouble import Trouble
from .views import frame_view, path_list, spectrum_view

if TYPE_CHECKING:
    from .reception import Found, Tuned

_END_WAIT_S = 5.0  # for the end of stream that follows a run's last frame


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
    """Every block of input passes through `_take`, and every batch of frames through `_receive`."""

    def __init__(self, daemon: Daemon, args: argparse.Namespace) -> None:
        self._daemon, self._args, self._warn = daemon, args, daemon.reporter.warn
        self._wiring, self._receiving = load(args, RxWiring), load(args, Receiving)
        self._rate_hz, self._offset_hz = load(args, Sampling).sample_rate_hz, load(args, Tuning).freq_offset_hz
        self._receiver, self._codec = load(args, Reception).receiver, load(args, Coding).codec
        self._delivery, self._tones = Delivery(daemon, self._wiring.frames), ToneLog(daemon.reporter.say)
        self._input: Input | None = None
        self._tuned: Tuned | None = None
        self._block: Block | None = None  # the latest
        self._shown: Found | None = None
        self._samples = self._unusable = 0
        self._pipe_has_closed = False
        self._ended_by: str | None = None
        self._in = endpoint_at(self._wiring.in_)
        self._trouble = Trouble(daemon.reporter, self._in, self._wiring.format)

    def run(self) -> None:
        source = self._open()
        for step in (self._listen, self._finish):
            try:
                step(source)
            except Stopped:
                pass
            except BrokenPipeError:
                self._daemon.stopped = self._pipe_has_closed = True
        if not self._daemon.stopped:
            self._trouble.conclude()

    def _open(self) -> Input:
        wiring, receiving = self._wiring, self._receiving
        waveform = streamable_waveform(self._args)
        self._input = Input(self._daemon, self._in, wiring.format, self._rate_hz, waveform)
        self._copies = Copies(self._daemon, wiring, receiving)
        if receiving.payload_out:
            self._delivery.write_payload_to(receiving.payload_out, wiring.overwrite, wiring.in_)
        info = self._input.info or StreamInfo(waveform.sample_rate_hz)
        self._tuned = self._tune(info)
        self._trouble.watch(self._tuned, self._input.rate_origin(info))
        return self._input

    def _listen(self, source: Input) -> None:
        for news in source:
            assert self._tuned
            if isinstance(news, Block):
                self._take(news)
                source.held_samples = self._tuned.held_samples
            else:
                self._receive(self._tuned.drain if news is Lull.PAUSED else self._tuned.collect)
            if self._delivery.has_enough:
                if not self._sender_ends_here:
                    return
                source.end_within(_END_WAIT_S)  # so that the sender need not wait for another reader

    @property
    def _sender_ends_here(self) -> bool:
        latest, block = self._delivery.latest, self._block
        if not (self._in.names_runs and latest and block and block.info.run):
            return False
        return latest.frame.last and 0 < block.end - latest.start < 2 * latest.length

    def _finish(self, source: Input) -> None:
        """Deliver all that was read, whatever ended the input."""
        assert self._tuned
        delivery = self._delivery
        was_receiving = self._daemon.stopped and source.is_flowing and self._tuned.receiver.locked
        self._receive(self._tuned.flush)
        delivery.end_run(is_cut_short=was_receiving or delivery.has_enough or delivery.is_abandoned)
        if not delivery.is_abandoned:
            self._ended_by = "frames" if delivery.has_enough else "input" if source.has_ended else "stop"
        self._copies.end()

    def _take(self, block: Block) -> None:
        if not self._follow_stream(block):
            return
        tuned, self._block = self._tuned, block
        assert tuned
        self._copies.write(block, tuned)
        self._receive(lambda: tuned.process(block), block)
        self._samples += len(block.samples)
        self._daemon.signal_s += len(block.samples) / tuned.rate_hz

    def _receive(self, step: Callable[[], list["Found"]], block: Block | None = None) -> None:
        """Take one step of the receiver, on this new block if any, and deliver the frames that it gives."""
        tuned = self._tuned
        assert tuned
        with self._daemon.working():
            frames = self._delivery.take(step())
            self._copies.annotate(frames)
            self._trouble.see(block, frames)
        self._tones.follow(tuned.frontend.tones, tuned.waveform.bandwidth_hz)
        if frames and tuned.receiver.swapped_iq:
            self._warn("I and Q are swapped in the input; this is corrected")
        if self._daemon.watched:
            shown = (f for f in frames if is_shown(f.start, f.start + round(f.length), tuned.rate_hz))
            self._shown = next(shown, self._shown)

    def _follow_stream(self, block: Block) -> bool:
        """Retune for a new run. False if the block cannot be received, which on a socket is no reason to stop."""
        before, info, address = self._block, block.info, self._wiring.in_
        if before and _run_of(before.info) == _run_of(info) and (info.run or block.index >= before.end):
            return True
        try:
            tuned = self._tune(info)
        except UsageError as error:
            if not self._in.is_socket:
                raise
            self._unusable += 1
            self._warn(f"skipping input from {address}: {error}")
            return False
        assert self._tuned and self._input
        self._receive(self._tuned.flush)
        self._tuned = tuned
        self._trouble.watch(tuned, self._input.rate_origin(info))
        if self._in.names_runs:  # a flowgraph can restart while the sender behind it goes on
            self._delivery.start_run(is_named=bool(info.run and info.waveform))
        return True

    def _tune(self, info: StreamInfo) -> "Tuned":
        from tools.frontend import check_rate

        from .reception import Tuned

        waveform, rate_hz = streamable_waveform(self._args, info.waveform), self._rate_hz or info.sample_rate_hz
        is_guess = self._tuned is None and self._in.is_socket
        offset_hz = 0.0 if is_guess else self._offset_hz
        key = waveform, rate_hz, offset_hz
        if self._tuned and self._block is None and self._tuned.key == key:
            return self._tuned
        check_rate(rate_hz, waveform.bandwidth_hz, offset_hz)
        try:
            receiver = modem.Receiver(waveform, self._receiver, self._codec, self._receiving.workers)
        except ValueError as error:
            raise UsageError(str(error)) from None
        return Tuned(receiver, *key)

    def judge(self) -> None:
        if not self._delivery.is_abandoned and (self._samples or not self._daemon.stopped):
            self._trouble.judge()
        self._delivery.judge(is_unwanted=self._pipe_has_closed)

    def obey(self, request: Message) -> None:
        if request.get("command") != "reset":
            raise ValueError("rx takes only the command reset")
        self._delivery.reset()

    def figures(self) -> dict[str, Any]:
        receiver = self._tuned.receiver if self._tuned else None
        return self._delivery.figures() | {
            "samples": self._samples,
            "locked": bool(receiver and receiver.locked and self._daemon.state == "running"),
            "swapped_iq": receiver.swapped_iq if receiver and self._delivery.frames else None,
            "bad_messages": self._unusable + (self._input.bad_messages if self._input else 0),
            "paths": path_list(self._delivery.latest),
            "tones": self._tones.figures(),
            "likely_cause": self._trouble.likely_cause,
            "ended_by": self._ended_by,
        }

    def describe(self, figures: dict[str, Any]) -> str:
        return reception_text(figures)

    def view(self) -> dict[str, Any]:
        block, tuned = self._block, self._tuned
        spectrum = spectrum_view(block.samples, tuned.rate_hz) if block and tuned else None
        run = block and block.info.run
        return {"input": self._wiring.in_, "run": run, "spectrum": spectrum, **frame_view(self._shown)}


def _run_of(info: StreamInfo) -> tuple[object, ...]:
    """What stays the same through a run. The levels do not, because chan may come back with others."""
    return info.run, info.sample_rate_hz, info.waveform
