"""The flags of `zak monitor`."""

import argparse
import signal
import time
from contextlib import suppress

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
    from .server import Monitor

    flags, reporter = load(args, Monitoring), Reporter("zak monitor", args.json)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with Monitor(**flags.model_dump(), warn=reporter.warn) as monitor, suppress(KeyboardInterrupt):
        reporter.event("status", {"url": monitor.url}, f"The live page is at {monitor.url}")
        while True:
            time.sleep(0.5)  # a signal may land on another thread, and is then seen on waking
    reporter.event("summary", {"url": monitor.url}, "zak monitor: stopped")
    return 0
