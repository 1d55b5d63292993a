"""From lists and ranges of settings to the points that they describe."""

import argparse
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel

import modem
from channels import Channel
from modem import Waveform
from modem.plugins import PART_NAME

from ..energy import Energy, refuse_two_noise_levels
from ..errors import UsageError
from ..guard import guard_s
from ..options import Model, build, flag_name, given_lists, number
from ..spelling import is_number, read_value
from .parts import Part, named_estimator, own_object
from .settings import Length, Method, Point

if TYPE_CHECKING:
    from channels import Profile

MAX_POINTS = 10_000
_MODELS: tuple[type[BaseModel], ...] = (Waveform, Method, Channel, Energy)
SWEPT_FIELDS = {name: model for model in _MODELS for name in model.model_fields if name != "seed"}

Lists = Mapping[str, Sequence[Any]]  # by field name
Warn = Callable[[str], None]


def flag_lists(args: argparse.Namespace, warn: Warn) -> Lists:
    """The values of each setting that is given, with its ranges written out."""
    return {
        name: [value for item in items for value in expand_range(model, name, item, warn)]
        for model in _MODELS
        for name, items in given_lists(args, model).items()
        if name in SWEPT_FIELDS
    }


def expand_range(model: type[BaseModel], name: str, item: Any, warn: Warn) -> list[Any]:
    """The values of START:STOP:STEP, both ends included; any other item stands for itself."""
    if ":" not in str(item) or not is_number(model.model_fields[name]):
        return [item]
    words, typed = [word.strip() for word in item.split(":")], f"--{flag_name(name)} {item[:60]!r}"
    count, hint = 0, ""
    if len(words) == 3:
        start, stop, step = (number(model, name, word) for word in words)
        count = _count(start, stop, step)
        if (in_matlab := _count(start, step, stop)) > max(1, count):
            hint = f"; for MATLAB's {in_matlab} values write {words[0]}:{words[2]}:{words[1]}"
    if not count:
        raise UsageError(
            f"{typed}: write a range as START:STOP:STEP, such as 10:30:5, with 1 to {MAX_POINTS} values{hint}"
        )
    if hint:
        warn(f"{typed} is read as START:STOP:STEP, which gives {count} value{'s' * (count > 1)}{hint}")
    return [str(start + step * i) for i in range(count)]


def _count(start: Decimal, stop: Decimal, step: Decimal) -> int:
    """How many values the range has, or 0 if it has none or too many."""
    if not (step and start.is_finite() and stop.is_finite() and step.is_finite()):
        return 0
    steps = (stop - start) / step
    return int(steps) + 1 if 0 <= steps < MAX_POINTS else 0


def make_points(lists: Lists, length: Length, profile: "Profile | None", warn: Warn) -> list[Point]:
    """Every combination of the listed values, with the SNR or Eb/N0 changing fastest."""
    refuse_two_noise_levels(lists)
    if (count := math.prod(map(len, lists.values()))) > MAX_POINTS:
        raise UsageError(f"the lists make {count} points, and the limit is {MAX_POINTS}; shorten them")
    lists = {name: [_as_part(name, value) for value in lists[name]] for name in sorted(lists, key="snr_db".__eq__)}
    waveforms = [(build(Waveform, values), _preset(values)) for values in _combinations(Waveform, lists)]
    levels_db = [build(Energy, values).ebn0_db for values in _combinations(Energy, lists)]
    channels = [build(Channel, values) for values in _combinations(Channel, lists)]
    named = {name: named_estimator(name) for name in lists.get("receiver", ()) if PART_NAME.fullmatch(str(name))}
    methods = [_method(values, named) for values in _combinations(Method, lists)]
    profiles = {waveform: profile and _within_reach(profile, waveform, warn) for waveform, _ in waveforms}
    points = (
        Point(waveform, channel, method, length.max_frames, length.max_errors, profiles[waveform], *parts, preset)
        for (waveform, preset), (method, parts), channel in itertools.product(waveforms, methods, channels)
    )
    return list(dict.fromkeys(point if db is None else point.at_ebn0(db) for point in points for db in levels_db))


def _preset(values: Mapping[str, Any]) -> str | None:
    return read_value("preset", Waveform.model_fields["preset"], values.get("preset"))


def _combinations(model: type[Model], lists: Lists) -> list[dict[str, Any]]:
    names = [name for name in lists if SWEPT_FIELDS[name] is model]
    return [dict(zip(names, values, strict=True)) for values in itertools.product(*(lists[name] for name in names))]


def _as_part(name: str, value: Any) -> Any:
    if name not in ("receiver", "codec") or isinstance(value, str):
        return value
    base = modem.Estimator if name == "receiver" else modem.Code
    if not isinstance(value, base):
        raise UsageError(f"the {name} must be a name or an instance of modem.{base.__name__}, not {value!r:.60}")
    return own_object(value)


def _method(values: Mapping[str, Any], named: Mapping[str, Part]) -> tuple[Method, tuple[Part | None, Part | None]]:
    """The method, and the user's estimator and code if it has any."""
    parts = {name: value for name, value in values.items() if isinstance(value, Part)}
    method = build(Method, {name: value for name, value in values.items() if name not in parts})
    return method, (parts.get("receiver") or named.get(method.receiver), parts.get("codec"))


def _within_reach(profile: "Profile", waveform: Waveform, warn: Warn) -> "Profile":
    """Ideal timing follows the first arrival, as a live receiver does.

    Paths that fit the guard stay as written, so that even the first can be put between two bins.
    """
    first_s = float(profile.delays_s.min())
    if not first_s or profile.max_delay_s <= guard_s(waveform):
        return profile
    warn(f"the paths' delays count from the first arrival, at {first_s * 1e6:.6g} µs")
    return replace(profile, delays_s=profile.delays_s - first_s)
