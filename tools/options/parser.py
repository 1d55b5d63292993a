"""Reads a command line, however its flags are spelt."""

import argparse
import os
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from pydantic.fields import FieldInfo

from tools import spelling
from tools.errors import UsageError
from tools.no_effect import idle_settings, with_presets
from tools.report import encodable, remark

from .names import flag_name, known_flag, suggestion

# A word processor turns two hyphens into a dash.
_FLAG = re.compile(r"(--|[–—]-?)(?P<name>[A-Za-z][\w-]*)(=(?P<value>.*))?", re.DOTALL)
WARNED = "ZAK_WARNED_OF_FLAGS"  # in the environment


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
        flag = value = None  # the latest flag, and its value once that has come
        for place, word in enumerate(argv):
            if word == "--":
                return words + argv[place:]
            spelt = _FLAG.fullmatch(word)
            if spelt and (flag := known_flag(spelt["name"], flags)):
                value = spelt["value"]
                words.append(f"--{flag}" if value is None else f"--{flag}={value}")
            elif flag and value and self._is_unit(flags[flag].dest, value, word):
                words[-1] += word
                flag = None
            else:
                flag, value = flag if value is None else None, word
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
        if os.environ.get(WARNED):
            return
        if self.prog == "zak link":
            os.environ[WARNED] = "1"  # its daemons get the same flags
        values: dict[str, list[Any]] = {}
        for name, field in self.fields.items():
            typed = getattr(args, name, field.default)
            is_list = isinstance(typed, str) and (spelling.is_number(field) or spelling.choices(name, field))
            with suppress(ValueError):  # a range, or a value that the command will refuse
                values[name] = [spelling.read_value(name, field, v) for v in (typed.split(",") if is_list else [typed])]
        if "in_" in self.fields and "scheme" not in args and "preset" not in args:
            values.pop("scheme", None)  # the input may state it
        for name, reason in idle_settings(vars(args), with_presets(vars(args), values)).items():
            remark(f"--{flag_name(name)} has no effect: {reason}")
