"""A user's own parts: loading one by name, and telling its errors from the modem's."""

import importlib
import importlib.util
import re
import sys
from pathlib import Path
from types import TracebackType
from typing import Any

PART_NAME = re.compile(r"[^\W\d]\w*(\.[^\W\d]\w*)*:[^\W\d]\w*")
_NOTE = "It was raised in your own "


class RunningPart:
    """A context that adds a note to any exception from a user's part, so that commands show its traceback."""

    def __init__(self, part: object) -> None:
        self._part = part

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, error: BaseException | None, __: TracebackType | None) -> None:
        name = (
            self._part if isinstance(self._part, str) else f"{type(self._part).__module__}:{type(self._part).__name__}"
        )
        if isinstance(error, Exception) and not name.startswith("modem.") and not is_from_part(error):
            error.add_note(f"{_NOTE}{name}.")


def is_from_part(error: BaseException) -> bool:
    return any(note.startswith(_NOTE) for note in getattr(error, "__notes__", ()))


def load_part(name: str, base: type) -> Any:
    """An instance of the subclass of `base` that `MODULE:CLASS` names, made with no arguments."""
    kind = load_class(name, base)
    with RunningPart(name):
        return kind()


def load_class(name: str, base: type) -> type:
    module_name, _, class_name = name.partition(":")
    _look_in_working_folder(module_name.partition(".")[0])
    try:
        with RunningPart(name):
            module = importlib.import_module(module_name)
    except ModuleNotFoundError as error:
        if not f"{module_name}.".startswith(f"{error.name}."):  # the module is there, and lacks an import of its own
            raise
        raise ValueError(
            f"there is no module {module_name!r}; run from its folder, leave off any .py, or add that to PYTHONPATH"
        ) from None
    kind = getattr(module, class_name, None)
    if not (isinstance(kind, type) and issubclass(kind, base)):
        raise ValueError(f"{module_name} has no subclass of modem.{base.__name__} named {class_name}; check the name")
    return kind


def _look_in_working_folder(package: str) -> None:
    """The folder goes last on the path, so that no file in it can stand in for an installed module."""
    if package not in sys.modules and importlib.util.find_spec(package) is None and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
