"""`zak link`: tx, chan and rx as three processes on free local ports."""

import argparse
import queue
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

from pydantic import BaseModel, Field

from channels.settings import Channel
from modem.choices import Coding, Reception
from modem.settings import Waveform
from tools import compiling
from tools.daemons.settings import (
    Emulation,
    Files,
    Receiving,
    Sampling,
    Sending,
    Tuning,
    chosen_codec,
    streamable_waveform,
)
from tools.daemons.signals import LONGEST_STOP_S
from tools.daemons.wording import reception_text, say_as_it_is, waveform_text
from tools.endpoints.outlet import READER_LEFT
from tools.endpoints.sockets import free_addresses
from tools.energy import Energy, refuse_two_noise_levels
from tools.errors import UsageError
from tools.fileplan import FilePlan
from tools.options import Settings, add_group, add_settings, given, load
from tools.payloads import table as payloads
from tools.report import Reporter

from ..rx.copies import declare_copies
from ..rx.numbering import NEVER_CAME
from .children import Child, News, new_inbox, stop
from .tally import datagram_counts, link_counts

_MODELS: dict[str, tuple[type[BaseModel], ...]] = {
    "rx": (Waveform, Coding, Reception, Receiving, Sampling, Tuning, Files),
    "chan": (Waveform, Channel, Energy, Emulation, Sampling),
    "tx": (Waveform, Coding, Sending, Sampling, Tuning),
}
_READERS = {"tx": "chan", "chan": "rx"}
_PORTS = ("tx", "chan", "rx_telemetry", "chan_telemetry", "rx_control", "chan_control")
_COUNTS = ("frames_ok", "frames_failed", "frames_lost", "bits", "bit_errors", "samples")
_BEFORE_RX_SPEAKS = dict.fromkeys(_COUNTS, 0) | dict.fromkeys(("fer", "coded_ber", "raw_ber", "snr_db", "cfo_hz"))


class Web(Settings):
    web: bool = Field(False, description="also serve the live page, on loopback")
    port: int = Field(0, ge=0, le=65535, description="the page's port; 0 takes a free one")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_group(parser, "link", Web, Sampling, Tuning, Files)
    add_settings(parser, Sending, "tx")
    add_group(parser, "chan", Channel, Energy, Emulation)
    add_group(parser, "rx", Reception, Receiving)
    add_group(parser, "waveform", Waveform, Coding)


def run(args: argparse.Namespace) -> int:
    inbox = new_inbox()
    refuse_two_noise_levels(vars(args))
    waveform, channel, web = streamable_waveform(args), load(args, Channel), load(args, Web)
    at = dict(zip(_PORTS, free_addresses(len(_PORTS)), strict=True))
    settings = _daemon_settings(args, sent=at.pop("tx"), faded=at.pop("chan"), at=at)
    chosen_codec(args, waveform)
    _check_files(args)
    stretch = (load(args, Sampling).sample_rate_hz or waveform.sample_rate_hz) / waveform.sample_rate_hz
    frame_length = waveform.frame_samples * stretch * (1 + channel.clock_ppm * 1e-6)
    count = partial(link_counts, first_number=load(args, Sending).first_frame, frame_length=frame_length)
    link = _Link(Reporter("zak link", args.json, load(args, Receiving).takes_stdout), inbox, at, count)
    with ExitStack() as stack:
        if web.web:
            from ..monitor.server import Monitor

            link.addresses["url"] = stack.enter_context(Monitor(**at, port=web.port, warn=link.say)).url
        stack.callback(stop, link.children.values())
        for name in settings:
            link.children[name] = Child(name, settings[name], inbox)
        model_name = settings["chan"].get("paths", channel.model)
        title = f"{waveform_text(waveform)} through {model_name}, {channel.fading} fading"
        return link.watch(title, stack)


def _daemon_settings(args: argparse.Namespace, sent: str, faded: str, at: dict[str, str]) -> dict[str, dict[str, Any]]:
    """Each daemon's share of the flags, checked, and its wiring: tx sends to `sent`, and chan to `faded`."""
    settings: dict[str, dict[str, Any]] = {
        "rx": {"in_": faded},
        # With --hold, tx's clock starts only when rx has loaded, so no backlog builds up.
        "chan": {"in_": sent, "out": faded, "hold": True},
        "tx": {"out": sent},
    }
    for name in ("rx", "chan"):
        settings[name] |= {"telemetry": at[f"{name}_telemetry"], "control": at[f"{name}_control"]}
    for name, models in _MODELS.items():
        for model in models:
            if model is not Coding:  # its default depends on the code
                load(args, model)
            settings[name] |= given(args, model)
    return settings


def _check_files(args: argparse.Namespace) -> None:
    """No daemon can see that its output is another's input."""
    receiving, overwrite = load(args, Receiving), load(args, Files).overwrite
    plan = FilePlan(args.config)
    payloads.declare_source(plan, load(args, Sending).payload)
    plan.reads("--paths", load(args, Emulation).paths)
    plan.imports("--receiver", load(args, Reception).receiver)
    payloads.declare_sink(plan, receiving.payload_out, overwrite)
    payloads.check_no_loop(load(args, Sending).payload, receiving.payload_out)
    declare_copies(plan, receiving, overwrite)
    plan.check()


class _Link:
    def __init__(
        self,
        reporter: Reporter,
        inbox: "queue.SimpleQueue[News]",
        addresses: dict[str, str],
        count: Callable[[dict[str, Any], dict[str, Any]], dict[str, Any]],
    ) -> None:
        self.children: dict[str, Child] = {}
        self.addresses = dict(addresses)
        self._reporter, self._inbox, self._count = reporter, inbox, count
        self._display: Any = None
        self._deserted: dict[str, str] = {}  # the daemons whose readers left early, and what they said of it
        self._has_said_compiling = self._has_explained_silence = False

    def watch(self, title: str, stack: ExitStack) -> int:
        reporter, at = self._reporter, self.addresses
        if reporter.results.isatty() and not reporter.as_json:
            from .display import Display

            self._display = Display(title, reporter.results)
            stack.callback(self._display.close)
        if "url" in at:
            self.say(f"the live page is at {at['url']}")
        status = self._follow()
        stop(self.children.values())
        if status is None:  # told to stop: rx has the last word
            self._relay_last_words()
            status = int(self.children["rx"].process.returncode > 0)
        has_failed_to_start = status and not self.children["rx"].figures.get("samples")
        if status != UsageError.exit_status and (reporter.as_json or not has_failed_to_start):
            self._show("summary")
        return status

    def _follow(self) -> int | None:
        """Until the link ends. Gives the exit status, or None after a signal."""
        has_hinted = False
        while not self._reporter.reader_gone:
            child, event = self._inbox.get()
            if child is None:
                break
            if event["event"] == "status" and child.name == "rx":
                if event["samples"] and not has_hinted and not self._reporter.as_json:
                    has_hinted, at = True, self.addresses
                    self.say(f"to steer it: zak control --chan {at['chan_control']} --rx {at['rx_control']} --snr 12")
                self._show("status")
            elif "message" in event:
                self._relay(child, event)
            elif event["event"] == "exit":
                summed_up = child.figures.get("event") == "summary"
                if event["status"] == UsageError.exit_status:
                    return UsageError.exit_status
                if child.name == "rx" and summed_up and not child.figures["signalled"]:
                    return event["status"]
                if child.name in self._deserted:
                    if self._has_reader_ended(child):  # that one's exit says how the link ended
                        continue
                    self.say(f"{child.name}: {self._deserted[child.name]}")
                if event["status"] or not summed_up or child.figures["signalled"]:
                    if summed_up and self._was_signalled():  # Ctrl-C reaches the children too
                        break
                    self.say(f"{child.ending()}; stopping the link")
                    return 1
        return None

    def _has_reader_ended(self, sender: Child) -> bool:
        reader = self.children[_READERS[sender.name]]
        reader.wait(LONGEST_STOP_S)
        return reader.process.poll() is not None

    def _was_signalled(self) -> bool:
        try:
            while (news := self._inbox.get(timeout=0.2)).child:
                if "message" in news.event:
                    self._relay(news.child, news.event)
        except queue.Empty:
            return False
        return True

    def _relay_last_words(self) -> None:
        while not self._inbox.empty():
            child, event = self._inbox.get()
            if child and "message" in event:
                self._relay(child, event)

    def _relay(self, child: Child, event: dict[str, Any]) -> None:
        message = event["message"]
        if message == compiling.NOTICE:
            if not self._has_said_compiling:
                self.say(message)
            self._has_said_compiling = self._has_explained_silence = True
        elif READER_LEFT in message and child.name in _READERS:
            self._deserted[child.name] = message
        elif event["event"] == "output" or "\n" in message:
            self._say_as_it_is(message)
        # They wait for each other, as the status shows; and the link counts what is missing at a run's ends.
        elif not message.startswith("waiting for") and NEVER_CAME not in message:
            self.say(f"{child.name}: {message}")

    def _say_as_it_is(self, text: str) -> None:
        if self._display:
            for line in text.splitlines():
                self._display.say(line)
        else:
            say_as_it_is(self._reporter, text)

    def say(self, message: str) -> None:
        (self._display or self._reporter).say(message)

    def _show(self, event: str) -> None:
        parts = {
            name: {k: v for k, v in child.figures.items() if k != "event"} for name, child in self.children.items()
        }
        factors = [part.get("realtime_factor") for part in parts.values()]
        figures = (
            _BEFORE_RX_SPEAKS
            | parts["rx"]
            | {"seed": parts["chan"].get("seed"), "tx": parts["tx"], "chan": parts["chan"]}
        )
        if parts["rx"]:
            figures |= self._count(self.children["tx"].figures, parts["rx"])
            figures |= datagram_counts(self.children["tx"].figures, parts["rx"])
        figures["realtime_factor"] = min(filter(None, factors), default=None)
        figures["rx"] = {"realtime_factor": parts["rx"].get("realtime_factor")}
        figures["addresses"] = self.addresses
        figures["pids"] = {name: child.process.pid for name, child in self.children.items()}
        if self._display:
            self._display.show(figures | {"event": event})
            return
        if not (figures["samples"] or self._reporter.as_json or event == "summary"):
            if self._has_explained_silence:
                return
            self._has_explained_silence = True
        text = reception_text(figures) if figures["samples"] else "no samples yet"
        if figures["realtime_factor"]:
            text += f", {figures['realtime_factor']:.1f}x real time, seed {figures['seed']}"
        self._reporter.event(event, figures, f"link {event}: {text}")
