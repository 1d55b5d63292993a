"""The one check that a run harms no file: all that it will write or bind, against all that it reads and each other.

A command declares its files in a `FilePlan` and calls `check` before it opens anything for writing. Files are compared
by what they are, not by how they are spelt, so links, relative names and the shell's redirections are all seen through.
"""

import os
import stat
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from modem.plugins import PART_NAME

from .errors import UsageError

STDIN, STDOUT, STDERR = 0, 1, 2
_STREAM_NAMES = {STDIN: "standard input", STDOUT: "standard output", STDERR: "standard error"}

Name = str | Path
_Identity = tuple[int, int] | tuple[int, int, str]


class _Use(NamedTuple):
    flag: str  # as the user would know it, such as --out
    file: Path | int  # a path, or a standard stream

    def __str__(self) -> str:
        return f"{_STREAM_NAMES[self.file] if isinstance(self.file, int) else self.file} ({self.flag})"


class FilePlan:
    """The files of one run. A `flag` is for messages, the name `-` is a standard stream, and None is passed over."""

    def __init__(self, config: Name | None = None) -> None:
        """`config` is the run's --config file."""
        self._read: list[_Use] = []
        self._written: list[_Use] = []
        self._created: list[tuple[Path, bool]] = []  # each with whether it may replace a file
        self.reads("--config", config and Path(config))

    def reads(self, flag: str, *names: Name | None) -> None:
        self._read += _uses(flag, names, STDIN)

    def imports(self, flag: str, part: str) -> None:
        """The run loads a part by name. If that is MODULE:CLASS, it reads the module's source."""
        if PART_NAME.fullmatch(part):
            module = Path(*part.partition(":")[0].split("."))
            sources = [module.with_suffix(".py"), *(package / "__init__.py" for package in (module, *module.parents))]
            self.reads(flag, *filter(os.path.isfile, (Path(at, file) for at in ("", *sys.path) for file in sources)))

    def writes(self, flag: str, *names: Name | None, overwrite: bool) -> None:
        uses = _uses(flag, names, STDOUT)
        self._written += uses
        self._created += [(use.file, overwrite) for use in uses if isinstance(use.file, Path)]

    def connects(self, flag: str, address: str | None) -> None:
        self.reads(flag, _socket_path(address))

    def binds(self, flag: str, address: str | None) -> None:
        self._written += _uses(flag, [_socket_path(address)], STDOUT)

    def check(self) -> None:
        """Raise UsageError, naming both flags, unless every write is harmless. It touches nothing."""
        inputs = {_identity(use.file): use for use in self._read}
        outputs: dict[_Identity, _Use] = {}
        for use in self._written:
            if (identity := _identity(use.file)) is None:
                continue
            if identity in inputs:
                raise UsageError(f"{use} is also the input {inputs[identity]}; write to another name")
            if identity in outputs:
                raise UsageError(f"{use} is also the output {outputs[identity]}; give each its own")
            outputs[identity] = use
        for stream in (STDOUT, STDERR):
            _check_reports(stream, inputs, outputs)
        for path, overwrite in self._created:
            check_creatable(path, overwrite)


def check_creatable(path: Path, overwrite: bool) -> None:
    """Raise UsageError unless this file can be written, and is new or may be replaced."""
    if os.path.isdir(path):  # noqa: PTH112, for Path's tests raise where a name is too long or a folder closed
        raise UsageError(f"{path} is a folder; name a file in it")
    try:
        is_file, needed = stat.S_ISREG(path.stat().st_mode), path
    except FileNotFoundError:
        is_file, needed = False, path.resolve().parent
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}; choose another name") from None
    if is_file and not overwrite:
        raise UsageError(f"{path} exists; choose another name, or give --overwrite")
    if not os.access(needed, os.W_OK):
        raise UsageError(f"cannot write {path}: its folder is missing, or it is not yours to write; choose another")


def _check_reports(stream: int, inputs: dict[_Identity | None, _Use], outputs: dict[_Identity, _Use]) -> None:
    """Results and remarks are written too, to wherever the shell has pointed these streams."""
    if (identity := _identity(stream)) is None:
        return
    if identity in inputs:
        raise UsageError(f"{_STREAM_NAMES[stream]} is also the input {inputs[identity]}; redirect it elsewhere")
    if (use := outputs.get(identity)) and use.file != STDOUT:
        raise UsageError(
            f"{use} is also {_STREAM_NAMES[stream]}, so status lines would land in it; "
            "redirect that elsewhere, or write - for a pipe"
        )


def _uses(flag: str, names: Iterable[Name | None], stream: int) -> list[_Use]:
    return [_Use(flag, stream if name == "-" else Path(name)) for name in names if name]


def _socket_path(address: str | None) -> Path | None:
    """The file of an ipc:// address. With @ it is in Linux's abstract namespace, and with * ZeroMQ chooses it."""
    scheme, _, place = (address or "").partition("://")
    return Path(place) if scheme.lower().endswith("ipc") and place and place[0] not in "@*" else None


def _identity(file: Path | int) -> _Identity | None:
    """Its device and inode, or for a file yet to be made, its folder's and its name. None if sharing it is harmless."""
    try:
        try:
            facts = os.fstat(file) if isinstance(file, int) else file.stat()
        except FileNotFoundError:
            assert isinstance(file, Path)
            target = file.resolve()  # a dangling link makes the file that it points to
            folder = target.parent.stat()
            return folder.st_dev, folder.st_ino, os.path.normcase(target.name)
    except OSError:
        return None  # it cannot be opened either, and that is said where it is tried
    is_two_way_stream = isinstance(file, int) and stat.S_ISSOCK(facts.st_mode)
    if stat.S_ISCHR(facts.st_mode) or is_two_way_stream or not facts.st_ino:  # such as a terminal or /dev/null
        return None
    return facts.st_dev, facts.st_ino
