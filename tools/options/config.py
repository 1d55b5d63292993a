"""Settings from a TOML file."""

import argparse
import re
import tomllib
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from tools.errors import UsageError
from tools.report import remark
from tools.textfiles import read_text

from .names import known_flag, suggestion
from .parser import Parser

_ASSIGNMENT = re.compile(
    r"""^(?P<key>[ \t]*[\w.-]+[ \t]*=[ \t]*)(?P<value>[^\s#'"\[{][^\n#'"=]*)(?=(?<=\s)#|$)""", re.M
)
_STRAIGHT_QUOTES = str.maketrans("“”„‘’", '"""\'\'')
_RIVALS = {"snr_db": "ebn0_db", "ebn0_db": "snr_db"}  # a flag also wins over its rival in the file
_SWITCH = dict.fromkeys(["true", "yes", "on"], True) | dict.fromkeys(["false", "no", "off"], False)


def read_config(path: Path) -> dict[str, Any]:
    """A TOML file. A value that lacks its quotes, as in snr = 20dB or pulse = gs, is read as if it had them."""
    code_pages: list[str] = []
    text = read_text(path, code_pages.append)
    if code_pages and (line := re.search(r"^[^#\n]*[^\0-\x7f].*", text, re.MULTILINE)):
        remark(f"{path} is not UTF-8, so it is read as {code_pages[0]}; check {line[0][:60]!r}, or save it as UTF-8")
    try:
        with suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(text)
        return tomllib.loads(_ASSIGNMENT.sub(_quoted, text.translate(_STRAIGHT_QUOTES)))
    except (ValueError, RecursionError) as error:
        raise UsageError(f'cannot read {path} as TOML: {error}; write lines like snr = 20 or pulse = "gs"') from None


def _quoted(line: re.Match[str]) -> str:
    value = line["value"].strip()
    with suppress(tomllib.TOMLDecodeError):
        tomllib.loads(f"key = {value}")
        return line[0]
    is_unclear = re.fullmatch(r"[-+]?\d+,\d+[^,]*", value)  # one number or two
    return line[0] if is_unclear else f"{line['key']}'{value}' "


def apply_config(
    args: argparse.Namespace,
    parser: Parser,
    config: Mapping[str, Any],
    tables: Mapping[str, bool],
    known: Collection[str],
) -> None:
    """Fill in what the flags left unset.

    `tables` says for each command name whether a table of that name applies; any other table only groups keys.
    A key in `known` belongs to another command, so that one file can serve a whole link.
    """
    flags = {name: action for name, action in parser.flags().items() if name not in ("help", "config")}
    entries = [(key, value) for key, value in config.items() if not isinstance(value, dict)]
    groups = [(name.lower(), table) for name, table in config.items() if isinstance(table, dict)]
    for name, table in sorted(groups, key=lambda group: group[0] in tables):
        if tables.get(name, True):
            entries += table.items()
    values = {}
    for key, value in entries:
        if flag := known_flag(key, flags):
            values[flags[flag]] = _as_flag_value(flag, value, flags[flag])
        elif not known_flag(key, known):
            raise UsageError(f"{args.config}: unknown key {key!r}{suggestion(key.lower(), {*flags, *known})}")
    outranked = {_RIVALS[name] for name in _RIVALS if name in args}
    for action, value in values.items():
        if getattr(args, action.dest, action.default) == action.default and action.dest not in outranked:
            setattr(args, action.dest, value)
    parser.warn_of_idle(args)


def _as_flag_value(name: str, value: Any, action: argparse.Action) -> Any:
    """What the value would have been on the command line."""
    if action.nargs == 0:
        if str(value).lower() not in _SWITCH:
            raise UsageError(f"write {name} = true or {name} = false, not {value!r}")
        return _SWITCH[str(value).lower()]
    if not isinstance(value, list):
        return str(value)
    is_one_grid = name == "grid" and all(isinstance(side, int) for side in value)
    return ("x" if is_one_grid else ",").join(map(str, value))
