"""What the installed package offers: its public names with their parameters, and its commands' flags."""

import dataclasses
import inspect
import re

import channels
import modem
from tools.cli import COMMANDS, make_parser


def names():
    """Each public name and member, with its parameters in order as `name` or `name=default`."""
    found = {}
    for package in (modem, modem.theory, channels):
        for name in package.__all__:
            public, label = getattr(package, name), f"{package.__name__}.{name}"
            is_settings = hasattr(public, "model_fields")
            found[label] = [] if is_settings else _parameters(public)
            if inspect.isclass(public):
                found |= {f"{label}.{key}": _parameters(getattr(public, key, None)) for key in _members(public)}
    return found


def _members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.partition(".")[0] in ("modem", "channels")]
    members = {key for base in ours for key in (*vars(base), *inspect.get_annotations(base))}
    members |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    return sorted(key for key in members if not key.startswith(("_", "model_")))


def _parameters(public):
    if not callable(public):
        return []
    return [
        ("*" if parameter.kind is parameter.KEYWORD_ONLY else "")
        + (name if parameter.default is parameter.empty else f"{name}={parameter.default!r}")
        for name, parameter in inspect.signature(public).parameters.items()
        if name != "self"
    ]


def flags():
    """For each command and flag: "switch", or "value" with the default that its help states."""
    return {
        command: {flag: _usage(action) for flag, action in make_parser(command).flags().items()} for command in COMMANDS
    }


def _usage(action):
    default = re.search(r"\(default: (.*)\)$", action.help or "")
    return "switch" if action.nargs == 0 else f"value, {default[1]} if not given" if default else "value"
