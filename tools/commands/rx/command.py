"""`rx`: IQ samples in; counts and payload out.

Each block passes from the input to the copies (copies.py), through a front end and a receiver that are tuned to its
run (tuning.py, reception.py), and as frames to the payload and the counts (delivery.py). trouble.py looks on.
"""

import argparse
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from modem.choices import Coding, Reception
from modem.settings import Waveform
from tools.daemons.activity import Stopped
from tools.daemons.ends import Input, Lull, radio_request
from tools.daemons.job import Job
from tools.daemons.runtime import Daemon
from tools.daemons.settings import Receiving, RxWiring, Sampling, Tuning
from tools.daemons.wording import reception_text, warn_of_idle_flags
from tools.endpoints.base import Block, StreamInfo
from tools.endpoints.soapy.settings import Radio
from tools.endpoints.table import endpoint_at
from tools.errors import UsageError
from tools.fileplan import FilePlan
from tools.options import add_group, load
from tools.payloads import table as payloads
from tools.payloads.udp import is_udp
from tools.report import Reporter
from tools.telemetry import Message, is_shown

from .copies import Copies, declare_copies
from .delivery import Delivery
from .tones import ToneLog
from .trouble import Trouble
from .tuning import Tuner
from .views import SpectrumView, frame_view, path_list

if TYPE_CHECKING:
    from .reception import Found, Tuned

_END_WAIT_S = 5.0  # for the end of stream that follows a run's last frame


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_group(parser, "rx", RxWiring, Sampling, Tuning, Reception, Receiving)
    add_group(parser, "radio (for --in soapy:…)", Radio)
    add_group(parser, "waveform (taken from a stream or recording that states it)", Waveform, Coding)


def run(args: argparse.Namespace) -> int:
    wiring = load(args, RxWiring)
    reporter = Reporter("rx", args.json, stdout_taken=load(args, Receiving).takes_stdout)
    daemon = Daemon(reporter, args.config, wiring.telemetry, wiring.control)
    daemon.run(_Listener(daemon, args))


class _Listener(Job):
    def __init__(self, daemon: Daemon, args: argparse.Namespace) -> None:
        self._daemon, self._warn = daemon, daemon.reporter.warn
        self._wiring, self._receiving = load(args, RxWiring), load(args, Receiving)
        self._in = endpoint_at(self._wiring.in_)
        self._input = Input(daemon, self._in)
        self._tuner = Tuner(args, daemon.forks)
        self._radio = radio_request(daemon, args, self._in)
        self._copies = Copies(daemon, self._receiving)
        self._delivery = Delivery(daemon, self._wiring.frames)
        self._tones = ToneLog(daemon.reporter.say)
        self._trouble = Trouble(daemon.reporter, self._in, self._wiring.format)
        self._tuned: Tuned | None = None  # from `load` on
        self._latest_block: Block | None = None
        self._shown: Found | None = None
        self._spectrum = SpectrumView()
        self._samples = self._skipped_blocks = 0
        self._pipe_has_closed = False
        self._ended_by: str | None = None

    def declare_files(self, plan: FilePlan) -> None:
        self._in.declare_input(plan, "--in")
        plan.imports("--receiver", self._tuner.receiver_name)
        payloads.declare_sink(plan, self._receiving.payload_out, self._wiring.overwrite)
        declare_copies(plan, self._receiving, self._wiring.overwrite)

    def open(self) -> None:
        wiring, receiving, fixed_format = self._wiring, self._receiving, self._in.fixed_format
        self._input.open(wiring.format, self._tuner.flagged_rate_hz, self._tuner.flagged_waveform, self._radio)
        if self._input.tuning:
            self._tuner.follow(self._input.tuning)
        self._copies.open(wiring.format if fixed_format else None, wiring.overwrite)  # else --format is the input's
        self._delivery.open(receiving.payload_out, wiring.overwrite)
        outputs = {receiving.payload_out, receiving.record, receiving.annotate} - {None, "-"}
        outputs = {output for output in outputs if not is_udp(output)}
        warn_of_idle_flags(
            self._daemon.reporter,
            format=wiring.format and not receiving.record and fixed_format,
            overwrite=wiring.overwrite and not outputs and "no file is written",
        )

    def load(self) -> None:
        info = self._input.info or StreamInfo(self._tuner.flagged_waveform.sample_rate_hz)
        rate_comes_later = self._in.names_runs or not (self._input.info or self._tuner.flagged_rate_hz)
        self._use(self._tuner.prepare(info, is_guess=rate_comes_later), info)

    def work(self) -> None:
        with self._until_stopped():
            self._listen()
        with self._until_stopped():
            self._deliver_the_rest()
        if not self._daemon.stopped:
            self._daemon.holds_nothing = True  # the search for a cause takes seconds, and a signal need not wait
            self._trouble.conclude()

    @contextmanager
    def _until_stopped(self) -> Iterator[None]:
        try:
            yield
        except Stopped:
            pass
        except BrokenPipeError:
            self._daemon.stopped = self._pipe_has_closed = True

    def _listen(self) -> None:
        for news in self._input:
            assert self._tuned
            if isinstance(news, Block):
                self._take(news)
            else:
                self._receive(self._tuned.drain if news is Lull.PAUSED else self._tuned.collect)
            if self._delivery.has_enough:
                if not self._sender_ends_here():
                    return
                self._input.end_within(_END_WAIT_S)  # so that the sender need not wait for another reader

    def _sender_ends_here(self) -> bool:
        """Whether the latest frame was its run's last, so that only the end of the stream is still to come."""
        latest, block = self._delivery.latest, self._latest_block
        if not (self._in.names_runs and latest and block and block.info.run):
            return False
        return latest.frame.last and 0 < block.end - latest.start < 2 * latest.length

    def _deliver_the_rest(self) -> None:
        """Deliver all that was read, whatever ended the input."""
        assert self._tuned
        delivery = self._delivery
        was_receiving = self._daemon.stopped and self._input.is_flowing and self._tuned.receiver.locked
        self._receive(self._tuned.flush)
        delivery.end_run(is_cut_short=was_receiving or delivery.has_enough or delivery.is_abandoned)
        if not delivery.is_abandoned:
            self._ended_by = "frames" if delivery.has_enough else "input" if self._input.has_ended else "stop"
        self._copies.end()

    def _take(self, block: Block) -> None:
        tuned = self._tuned if _continues_run(self._latest_block, block) else self._start_run(block.info)
        if tuned is None:
            return
        self._latest_block = block
        self._copies.write(block, tuned)
        self._receive(lambda: tuned.process(block), block)
        self._samples += len(block.samples)
        self._daemon.signal_s += len(block.samples) / tuned.rate_hz
        self._delivery.pass_time(len(block.samples) / tuned.rate_hz, tuned.waveform)
        self._spectrum.add(block.samples)

    def _start_run(self, info: StreamInfo) -> "Tuned | None":
        """Finish the old run and tune to the new. None if it cannot be received, which does not stop a socket."""
        try:
            tuned = self._tuner.tune(info)
        except UsageError as error:
            if not self._in.is_socket:
                raise
            self._skipped_blocks += 1
            self._warn(f"skipping input from {self._in.address}: {error}")
            return None
        assert self._tuned
        self._receive(self._tuned.flush)
        self._use(tuned, info)
        if self._in.names_runs:  # a flowgraph can restart while the sender behind it goes on
            self._delivery.start_run(is_named=bool(info.run and info.waveform))
        return tuned

    def _use(self, tuned: "Tuned", info: StreamInfo) -> None:
        self._tuned, self._input.held_samples = tuned, tuned.held_samples
        self._trouble.watch(tuned, self._input.rate_origin(info))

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
            "bad_messages": self._skipped_blocks + self._input.bad_messages,
            "paths": path_list(self._delivery.latest),
            "tones": self._tones.figures(),
            "likely_cause": self._trouble.likely_cause,
            "ended_by": self._ended_by,
            **self._input.figures(),
        }

    def describe(self, figures: dict[str, Any]) -> str:
        return reception_text(figures)

    def view(self) -> dict[str, Any]:
        block, tuned = self._latest_block, self._tuned
        spectrum = self._spectrum.view(tuned.rate_hz) if tuned else None
        run = block and block.info.run
        return {"input": self._in.address, "run": run, "spectrum": spectrum, **frame_view(self._shown)}


def _continues_run(before: Block | None, block: Block) -> bool:
    """A run keeps its name, rate and waveform, though not its levels: chan may come back with others.

    In a run without a name, an index that steps back starts the next.
    """
    if before is None:
        return False
    old, new = before.info, block.info
    is_alike = (old.run, old.sample_rate_hz, old.waveform) == (new.run, new.sample_rate_hz, new.waveform)
    return is_alike and (bool(new.run) or block.index >= before.end)
