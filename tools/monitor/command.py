"""The flags of `zak monitor`."""

import argparse
import signal

from pydantic import Field

from tools.options import Settings, add_settings, load
from tools.report import Reporter


class Monitoring(Settings):
    rx_telemetry: str = Field("tcp://127.0.0.1:5557", title="ADDRESS", description="rx's --telemetry")
    rx_control: str | None = Field(None, title="ADDRESS", description="rx's --control, to reset the counts")
    chan_telemetry: str | None = Field(None, title="ADDRESS", description="chan's --telemetry, for the true paths")
    chan_control: str | None = Field(None, title="ADDRESS", description="chan's --control, to change the channel")
    port: int = Field(8080, ge=0, le=65535, description="the page's port on 127.0.0.1; 0 picks a free one")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_settings(parser, Monitoring)


def run(args: argparse.Namespace) -> int:
    from .server import PageServer
    from .watcher import Watcher

    flags, reporter = load(args, Monitoring), Reporter("zak monitor", args.json)
    watcher = Watcher(flags.rx_telemetry, flags.chan_telemetry, reporter.warn)
    with PageServer(flags.port, watcher.state, {"rx": flags.rx_control, "chan": flags.chan_control}) as server:
        stop_signals = (signal.SIGINT, signal.SIGTERM)
        for number in stop_signals:
            signal.signal(number, lambda *_: watcher.stop())
        signal.pthread_sigmask(signal.SIG_UNBLOCK, stop_signals)
        reporter.event("status", {"url": server.url}, f"The live page is at {server.url}")
        watcher.listen()
    reporter.event("summary", {"url": server.url}, "zak monitor: stopped")
    return 0
