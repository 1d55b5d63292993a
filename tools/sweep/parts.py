"""A user's estimator or code in a sweep: what identifies it, how it reaches a worker, and how its errors come back."""

import hashlib
import io
import linecache
import marshal
import pickle
import sys
import traceback
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from types import CodeType
from typing import Any

import cloudpickle

import modem
from modem.codes.frame_code import FrameCode
from modem.plugins import RunningPart, is_from_part, load_class, load_part

from ..errors import JobError, UsageError
from .sources import OUR_PACKAGES, Source, own_sources


class PartError(RuntimeError):
    """The traceback of an error in a user's part, as text: a worker may be unable to send the exception itself."""


class _Pickler(cloudpickle.Pickler):
    """cloudpickle drops the file names of code, which a traceback needs."""

    def reducer_override(self, obj: object) -> Any:
        return (marshal.loads, (marshal.dumps(obj),)) if isinstance(obj, CodeType) else super().reducer_override(obj)


@dataclass(frozen=True)
class Part:
    """An estimator or a code for one sweep."""

    name: str  # in the results
    key: str  # in checkpoints
    is_named: bool  # by MODULE:CLASS, so that its source is all there is to it
    make: Callable[[], Any] = field(compare=False)
    # Each sweep makes its part afresh, since a file that it reads may have changed while a worker lived on.
    run: uuid.UUID = field(default_factory=uuid.uuid4)

    def by_value(self) -> "Part":
        """The part for a process that cannot import it. A named one travels as its class, and is made there."""
        own = instance(self)
        kind: Any = type(own)
        sources = own_sources(kind, self.name.partition(":")[0] if self.is_named else kind.__module__)
        packed, registered = io.BytesIO(), cloudpickle.list_registry_pickle_by_value()
        loaded = [name for name in sources if getattr(sys.modules.get(name), "__file__", None) == sources[name].path]
        modules = [sys.modules[name] for name in loaded if name not in registered]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            _Pickler(packed).dump(kind if self.is_named else partial(_itself, own))
        except Exception as error:
            remedy = "create that in __init__" if self.is_named else "name the class as MODULE:CLASS, or use one worker"
            raise UsageError(f"{self.name} cannot be sent to the workers: {error}; {remedy}") from None
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
        return replace(self, make=partial(_unpack, self.name, packed.getvalue(), list(sources.values())))


@lru_cache(maxsize=64)
def instance(part: Part) -> Any:
    """The one object that serves all of this process's tasks."""
    return part.make()


@lru_cache(maxsize=256)
def info_bits(code: Part, coded_bits: int) -> int:
    """How many bits a user's code fits into a frame."""
    with refusals_in_words():
        return int(FrameCode(instance(code), coded_bits).info_bits)


def own_object(own: object) -> Part:
    """It goes by its repr if its class has one. Nothing tells its state from another run's, so its key is new."""
    name = type(own).__name__ if type(own).__repr__ is object.__repr__ else repr(own)
    return Part(name, uuid.uuid4().hex, False, partial(_itself, own))


def named_estimator(name: str) -> Part:
    with refusals_in_words():
        if not (key := _digest(name)):
            return replace(own_object(load_part(name, modem.Estimator)), name=name)
    return Part(name, key, True, partial(_load_unchanged, name, key))


def _digest(name: str) -> str | None:
    """Of the source, if there is any to read."""
    kind: Any = load_class(name, modem.Estimator)
    sources = own_sources(kind, name.partition(":")[0]).values()
    return hashlib.sha256(repr(sorted(source.text for source in sources)).encode()).hexdigest() if sources else None


def _load_unchanged(name: str, key: str) -> Any:
    if _digest(name) != key:
        raise JobError(f"the source of {name} was edited after it had been loaded; start again")
    return load_part(name, modem.Estimator)


def _itself(own: object) -> object:
    return own


def _unpack(name: str, packed: bytes, sources: list[Source]) -> Any:
    for path, text in sources:  # for tracebacks, on a machine that lacks the files
        linecache.cache[path] = (len(text), None, text.splitlines(keepends=True), path)
    with RunningPart(name):
        return pickle.loads(packed)()


@contextmanager
def refusals_in_words() -> Iterator[None]:
    """The modem refuses with ValueError, which becomes one line. One from the user's own code stays as it is."""
    try:
        yield
    except ValueError as error:
        if is_from_part(error):
            raise
        raise UsageError(str(error)) from None


@contextmanager
def tracebacks_as_text() -> Iterator[None]:
    """Turn an error in a user's part into a PartError that starts at their own first line."""
    try:
        yield
    except Exception as error:
        if not is_from_part(error):
            raise
        entry, ours = error.__traceback__, {*OUR_PACKAGES, "contextlib", "importlib"}
        while entry and entry.tb_frame.f_globals.get("__name__", "").partition(".")[0] in ours:
            entry = entry.tb_next
        raise PartError("".join(traceback.format_exception(type(error), error, entry)).rstrip()) from None


@contextmanager
def showing_part_errors() -> Iterator[None]:
    """Print the traceback of an error in a user's part, whichever process raised it."""
    try:
        with tracebacks_as_text():
            yield
    except PartError as error:
        print(error, file=sys.stderr)
        raise JobError("the sweep stopped at the error above") from None
