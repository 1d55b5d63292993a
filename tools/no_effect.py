"""Settings that were given but change nothing, because of another setting."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from channels.tables import SCALED_DELAYS, UNFADED
from modem.presets import PRESETS
from modem.pulses import PULSES
from modem.schemes.table import SCHEMES
from modem.schemes.zak.pilots import PILOTS

from .errors import UsageError


class Rule(NamedTuple):
    """The settings `names` have no effect while the setting `decider` has a value for which `is_idle` holds."""

    names: tuple[str, ...]
    decider: str
    is_idle: Callable[[Any], bool]
    reason: str  # {} stands for the decider's values


def _has_no_shape(pulse: str) -> bool:
    return pulse in PULSES and len(set(PULSES[pulse].shape_limits)) == 1


def _states(*columns: str) -> Callable[[str | None], bool]:
    """Whether a path file fills these columns of every path. A pipe is not looked at, as it can be read only once."""

    def is_stated(path: str | None) -> bool:
        if not (path and Path(path).is_file()):
            return False
        from .pathfile import read_paths

        try:
            profile = read_paths(path, warn=lambda _: None)
        except UsageError:  # the command will say why
            return False
        return not any(np.isnan(getattr(profile, column)).any() for column in columns)

    return is_stated


def _only_for_its_scheme(name: str) -> Rule:
    readers = {scheme: entry.title for scheme, entry in SCHEMES.items() if name in entry.own_settings}
    reason = f"it is a setting of {' and '.join(readers.values())}, and the scheme is {{}}"
    return Rule((name,), "scheme", lambda scheme: scheme in SCHEMES and scheme not in readers, reason)


_SCHEMES_OWN = {name: _only_for_its_scheme(name) for entry in SCHEMES.values() for name in entry.own_settings}
_GUARDED = {name for name, pilot in PILOTS.items() if pilot.has_guard}
_OWN_FRAME = {name for name, pilot in PILOTS.items() if pilot.has_own_frame}
# The models refuse these settings, which suits a program; a command leaves them out and warns.
_REFUSED = [
    _SCHEMES_OWN["pilot"],
    Rule(("delay_shape", "doppler_shape"), "pulse", _has_no_shape, "the {} pulse has no shape to set"),
    Rule(("tone_level_db",), "tone_hz", lambda hz: hz is None, "there is no tone; add one with --tone HZ"),
]
_RULES = [
    *_SCHEMES_OWN.values(),
    *_REFUSED,
    Rule(("model", "delay_spread_s"), "paths", bool, "--paths takes the model's place"),
    Rule(("max_doppler_hz",), "paths", _states("dopplers_hz"), "{} gives every path its Doppler"),
    Rule(("fading",), "paths", _states("dopplers_hz", "phases_deg"), "{} gives every path its Doppler and phase"),
    Rule(
        ("delay_spread_s",), "model", lambda model: model not in SCALED_DELAYS, "it scales only tdl-a to tdl-e, not {}"
    ),
    Rule(("max_doppler_hz", "fading"), "model", lambda model: model in UNFADED, "{} is one fixed path"),
    Rule(("drop_samples",), "drop_rate_hz", lambda hz: hz == 0, "nothing is dropped; give --drop-rate HZ"),
    Rule(("noise_bandwidth_hz",), "snr_db", lambda db: db == math.inf, "--snr inf adds no noise"),
    Rule(
        ("pilot_before", "pilot_after", "guard_before", "guard_after"),
        "pilot",
        lambda pilot: pilot not in _GUARDED,
        "the {} pilot has no guard",
    ),
    Rule(("pdr_db",), "pilot", lambda pilot: pilot in _OWN_FRAME, "the {} pilot's level is set by --pilot-snr"),
    Rule(("pilot_snr_db",), "pilot", lambda pilot: pilot not in _OWN_FRAME, "the {} pilot's level is set by --pdr"),
    Rule(("x",), "plot", lambda plot: not plot, "nothing is drawn; add --plot FILE"),
    Rule(("port",), "web", lambda web: not web, "no page is served; add --web"),
    Rule(("no_throttle",), "out", lambda out: "://" not in out, "only a socket is paced"),
    Rule(("workers",), "scheduler", bool, "the cluster's own workers do the work"),
]


def idle_settings(given: Collection[str], values: Mapping[str, Sequence[Any]]) -> dict[str, str]:
    """Of the settings given, those that change nothing at any of the command's `values`, each with the reason."""
    reasons: dict[str, str] = {}
    for rule in _RULES:
        names = [name for name in rule.names if name in given and name not in reasons]
        deciding = [] if rule.decider == "model" and any(values.get("paths", ())) else values.get(rule.decider, [])
        if names and deciding and all(map(rule.is_idle, deciding)):
            reasons |= dict.fromkeys(names, rule.reason.format(" or ".join(map(str, deciding))))
    return reasons


def with_presets(given: Collection[str], values: Mapping[str, Sequence[Any]]) -> dict[str, Sequence[Any]]:
    """A command's values, with those of its presets in place of the defaults."""
    presets = [PRESETS[name] for name in values.get("preset", ()) if name in PRESETS]
    filled = {name for preset in presets for name in preset if name in values and name not in given}
    return {**values} | {
        name: list(dict.fromkeys(each.get(name, values[name][0]) for each in presets)) for name in filled
    }


def without_refused(values: Mapping[str, Any]) -> dict[str, Any]:
    """One model's values and its preset's, less those that it would refuse only because they have no effect."""
    if isinstance(preset := values.get("preset"), str) and preset in PRESETS:
        values = PRESETS[preset] | {name: value for name, value in values.items() if name != "preset"}
    idle = {name for rule in _REFUSED if rule.is_idle(values.get(rule.decider)) for name in rule.names}
    return {name: value for name, value in values.items() if name not in idle}
