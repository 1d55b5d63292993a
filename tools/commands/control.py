"""`zak control`: change a running chan, or reset rx's counts."""

import argparse

from pydantic import Field

from channels.settings import Channel

from ..energy import Energy, refuse_two_noise_levels
from ..errors import UsageError
from ..options import Settings, add_settings, given, load
from ..report import Reporter
from ..telemetry import LIVE_SETTINGS, request


class Targets(Settings):
    chan: str | None = Field(None, title="ADDRESS", description="chan's --control address")
    rx: str | None = Field(None, title="ADDRESS", description="rx's --control address")
    reset: bool = Field(False, description="start rx's counts again, after any change")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_settings(parser, Targets, "control")
    unchangeable = set(Channel.model_fields) - set(LIVE_SETTINGS)
    add_settings(parser, Channel, "what to change in chan (the rest stays as it is)", skip=unchangeable)
    add_settings(parser, Energy, "in place of --snr")


def run(args: argparse.Namespace) -> int:
    targets = load(args, Targets)
    refuse_two_noise_levels(vars(args))
    settings = load(args, Channel).model_dump(include=set(given(args, Channel)))
    settings |= load(args, Energy).model_dump(exclude_none=True)
    if not (settings or targets.reset):
        raise UsageError("nothing to do; give a setting such as --snr 12, or --reset")
    if (settings and not targets.chan) or (targets.reset and not targets.rx):
        raise UsageError("a setting needs --chan ADDRESS, and --reset needs --rx ADDRESS; zak link prints both")
    if settings and targets.chan:
        request(targets.chan, "set", settings=settings)
    if targets.reset and targets.rx:
        request(targets.rx, "reset")
    Reporter("zak control", args.json).event("summary", settings | {"reset": targets.reset})
    return 0
