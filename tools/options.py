"""Turn settings models into flags, and flags, TOML files and metadata back into settings."""

import argparse
import difflib
import os
import re
import sys
import tomllib
from collections.abc import Collection, Mapping
from contextlib import suppress
from decimal import Decimal
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic.fields import FieldInfo

from modem.schemes.zak.estimators.table import ESTIMATORS, LIVE_ESTIMATORS
from modem.schemes.zak.pilots import PILOTS

from . import spelling
from .errors import UsageError
from .no_effect import idle_settings, without_refused
from .report import encodable, remark
from .textfiles import read_text

Model = TypeVar("Model", bound=BaseModel)
_UNIT = re.compile(r"_(hz_per_s|hz|db|s|)$")
_FLAG = re.compile(r"(--|[–—]-?)(?P<name>[A-Za-z][\w-]*)(?P<value>=.*)?", re.DOTALL)  # word processors join the dashes
_ASSIGNMENT = re.compile(
    r"""^(?P<key>[ \t]*[\w.-]+[ \t]*=[ \t]*)(?P<value>[^\s#'"\[{][^\n#'"=]*)(?=(?<=\s)#|$)""", re.M
)
_STRAIGHT_QUOTES = str.maketrans("“”„‘’", '"""\'\'')
_WARNED = "ZAK_WARNED_OF_FLAGS"
_SWITCH = dict.fromkeys(["true", "yes", "on"], True) | dict.fromkeys(["false", "no", "off"], False)
_ONLY_IN_SWEEPS = {
    "receiver": ESTIMATORS.keys() - LIVE_ESTIMATORS.keys(),
    "pilot": {name for name, pilot in PILOTS.items() if pilot.has_own_frame},
}


class Settings(BaseModel):
    """The base of a command's own flags."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


class Parser(argparse.ArgumentParser):
    """A parser that raises UsageError, and reads -20e3 or -5:10:5 as a value."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-(\.?[0-9]|inf)", re.IGNORECASE)
        self.fields: dict[str, FieldInfo] = {}

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}; see {self.prog} --help")

    def print_help(self, file: Any = None) -> None:
        stream = file or sys.stdout
        stream.write(encodable(self.format_help(), stream))

    def flags(self) -> dict[str, argparse.Action]:
        """Each long flag, without its dashes."""
        return {name[2:]: action for name, action in self._option_string_actions.items() if name.startswith("--")}

    def parse(self, argv: list[str]) -> argparse.Namespace:
        args, unknown = self.parse_known_args(self._respelt(argv))
        if unknown and "in_" in self.fields and "in_" not in args and self._is_input(unknown[0]):
            args.in_ = unknown.pop(0)
        if unknown:
            name = unknown[0].partition("=")[0]
            self.error(f"unknown argument {name!r}{suggestion(name, [f'--{flag}' for flag in self.flags()])}")
        if not getattr(args, "config", None):
            self.warn_of_idle(args)
        return args

    def _is_input(self, word: str) -> bool:
        """Whether a word without a flag stands for --in, as in `rx take.cf32`."""
        is_place = word == "-" or (not word.startswith("-") and ("." in word or ":" in word or Path(word).exists()))
        return is_place and not self._get_positional_actions()

    def _respelt(self, argv: list[str]) -> list[str]:
        """Each flag in its true spelling, and a unit that the shell split off joined to its number again."""
        flags, words = self.flags(), list[str]()
        for place, word in enumerate(argv):
            if word == "--":
                return words + argv[place:]
            flag, _, value = (
                "=".join(words[-2:]) if words and words[-1][:2] != "--" else "".join(words[-1:])
            ).partition("=")
            action = flags.get(flag[2:])
            if value and action and self._is_unit(action.dest, value, word):
                words[-1] += word
            elif spelt := _FLAG.fullmatch(word):
                name = known_flag(spelt["name"], flags)
                words.append(f"--{name}{spelt['value'] or ''}" if name else word)
            else:
                words.append(word)
        return words

    def _is_unit(self, name: str, value: str, word: str) -> bool:
        if not (name in self.fields and spelling.is_number(self.fields[name]) and value[-1].isdigit()):
            return False
        try:
            spelling.read_number(name, self.fields[name], f"1 {word}")
        except ValueError:
            return False
        return bool(word.strip())

    def warn_of_idle(self, args: argparse.Namespace) -> None:
        """Warn of each setting that has no effect. In a sweep that is one with no effect at any point."""
        if os.environ.get(_WARNED):
            return
        if self.prog == "zak link":
            os.environ[_WARNED] = "1"  # its daemons get the same flags
        values: dict[str, list[Any]] = {}
        for name, field in self.fields.items():
            typed = getattr(args, name, field.default)
            is_list = isinstance(typed, str) and (spelling.is_number(field) or spelling.choices(name, field))
            with suppress(ValueError):  # a range, or a value that the command will refuse
                values[name] = [spelling.read_value(name, field, v) for v in (typed.split(",") if is_list else [typed])]
        for name, reason in idle_settings(vars(args), values).items():
            remark(f"--{flag_name(name)} has no effect: {reason}")


def known_flag(typed: str, flags: Collection[str]) -> str | None:
    """The flag that a flag or key spells: in any case, with any hyphens or underscores, and with its field's unit."""
    words = re.sub(r"[\W_]+", "_", typed.strip("- ")).lower()
    letters = {flag.replace("-", ""): flag for flag in flags}
    return letters.get(words.replace("_", "")) or letters.get(flag_name(words).replace("-", ""))


def suggestion(word: str, known: Collection[str]) -> str:
    nearest = difflib.get_close_matches(word, known, n=1, cutoff=0.5)
    return f" (did you mean {nearest[0]}?)" if nearest else ""


def flag_name(field: str) -> str:
    """The flag and TOML key of a field: `max_doppler_hz` gives `max-doppler`, and `in_` gives `in`."""
    return _UNIT.sub("", field).replace("_", "-")


def add_common(parser: argparse.ArgumentParser) -> None:
    """Add --config and --json, which every command has."""
    parser.add_argument("--config", metavar="FILE.toml", help="settings by flag name; flags win over the file")
    parser.add_argument("--json", action="store_true", help="print one JSON object a line")


def add_settings(
    parser: argparse.ArgumentParser, model: type[BaseModel], title: str | None = None, skip: Collection[str] = ()
) -> None:
    """Add a flag for each field of the model, but for the fields in `skip`."""
    fields = {name: field for name, field in model.model_fields.items() if name not in skip}
    _add_fields(parser, title or model.__name__.lower(), fields)


def add_group(parser: argparse.ArgumentParser, title: str, *models: type[BaseModel]) -> None:
    """Add the flags of several models under one title."""
    _add_fields(parser, title, {name: field for model in models for name, field in model.model_fields.items()})


def _add_fields(parser: argparse.ArgumentParser, title: str, fields: Mapping[str, FieldInfo]) -> None:
    group = parser.add_argument_group(title)
    if isinstance(parser, Parser):
        parser.fields |= fields
    for name, field in fields.items():
        refused = () if parser.prog == "zak sweep" else _ONLY_IN_SWEEPS.get(name, ())
        shape: dict[str, Any] = (
            {"action": "store_true"} if field.annotation is bool else {"metavar": _hint(name, field, refused)}
        )
        text = field.description or ""
        if field.annotation is not bool and field.default is not None and not field.is_required():
            text += f" (default: {field.default:g})" if type(field.default) is float else f" (default: {field.default})"
        group.add_argument(
            f"--{flag_name(name)}", dest=name, default=argparse.SUPPRESS, help=text.replace("%", "%%"), **shape
        )


def _hint(name: str, field: FieldInfo, refused: Collection[str]) -> str:
    if names := spelling.choices(name, field):
        return "{" + ",".join(choice for choice in names if choice not in refused) + "}"
    unit = _UNIT.search(name)
    if unit and unit[1]:
        return "SECONDS" if unit[1] == "s" else unit[1].upper()
    return field.title or ("N" if spelling.is_count(field) else name.strip("_").rpartition("_")[2].upper())


def given(args: argparse.Namespace, model: type[BaseModel]) -> dict[str, Any]:
    """The model's fields that a flag or the TOML file sets, not yet validated."""
    return {name: value for name, value in vars(args).items() if name in model.model_fields}


def given_lists(args: argparse.Namespace, model: type[BaseModel]) -> dict[str, list[Any]]:
    """Like `given`, with each value read as a comma list. Pass each combination to `build`."""
    return {
        name: [item.strip() for item in value.split(",")] if isinstance(value, str) else [value]
        for name, value in given(args, model).items()
    }


def load(args: argparse.Namespace, model: type[Model], metadata: Model | None = None) -> Model:
    """The settings: flags win over the TOML file, the file over metadata, and metadata over the defaults."""
    return build(model, (metadata.model_dump() if metadata else {}) | given(args, model))


def build(model: type[Model], values: Mapping[str, Any]) -> Model:
    """Read and validate values by field name, or raise a UsageError that names the flag."""
    meant = {name: _read(model, name, typed) for name, typed in values.items()}
    try:
        settings = model.model_validate(without_refused(meant))
    except ValidationError as error:
        fault = error.errors()[0]
        reason = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        if not fault["loc"]:
            raise UsageError(reason) from None
        name = str(fault["loc"][0])
        raise _refusal(name, values.get(name), reason) from None
    if getattr(settings, "codec", None) == "sionna" and not has_sionna():
        raise UsageError("Sionna and TensorFlow are not both installed; use --codec native, which gives the same bits")
    return settings


def has_sionna() -> bool:
    """They are left out where TensorFlow has no wheel. Looking costs nothing, where importing takes seconds."""
    return bool(find_spec("tensorflow") and find_spec("sionna"))


def number(model: type[BaseModel], name: str, typed: str) -> Decimal:
    """A numeric field's value in its own unit, exact and not held to its limits: an end or the step of a range."""
    try:
        return spelling.read_number(name, model.model_fields[name], typed)
    except ValueError as error:
        raise _refusal(name, typed, str(error)) from None


def _read(model: type[BaseModel], name: str, typed: Any) -> Any:
    try:
        return spelling.read_value(name, model.model_fields[name], typed) if name in model.model_fields else typed
    except ValueError as error:
        raise _refusal(name, typed, str(error)) from None


def _refusal(name: str, typed: Any, reason: str) -> UsageError:
    value = "" if typed is None else f" {str(typed)[:60]!r}"
    return UsageError(f"--{flag_name(name)}{value}: {reason}")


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
    for action, value in values.items():
        if getattr(args, action.dest, action.default) == action.default:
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
