"""A cache of compiled kernels that follows everything they were compiled from.

numba checks only a kernel's own file, yet it also compiles in the kernels, vector operations and constants that the
kernel takes from other files. Here those are part of the key.
"""

import hashlib
import pickle
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np
from numba import njit, types
from numba.core.caching import FunctionCache

from .compiler import KernelCompiler

_CONSTANTS = (int, float, complex, str, bytes, tuple, np.ndarray, np.generic)


def cached_kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """A decorator like `numba.njit(cache=True, **options)`."""

    def compile_on_first_call(function: Callable[..., Any]) -> Any:
        dispatcher: Any = njit(pipeline_class=KernelCompiler, **options)(function)
        dispatcher._cache = _SourcesCache(function, options)
        # numba would compile a kernel once more for each constant that a caller passes to it.
        template_for = dispatcher.get_call_template
        dispatcher.get_call_template = lambda kinds, named: template_for(tuple(map(types.unliteral, kinds)), named)
        return dispatcher

    return compile_on_first_call


class _SourcesCache(FunctionCache):
    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function)
        self._options = repr(
            {name: sorted(value) if isinstance(value, set) else value for name, value in options.items()}
        )
        _file_digest(function.__code__.co_filename)  # as it is now, in case it changes while this process runs

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        sources = hashlib.sha256(b"".join(_ingredients(self._py_func, set()))).hexdigest()
        return *super()._index_key(sig, codegen), self._options, sources


def _ingredients(function: Any, seen: set[Any]) -> Iterator[bytes]:
    """The function's file, the constants that it names, and the same for each kernel or intrinsic that it calls."""
    seen.add(function)
    yield _file_digest(function.__code__.co_filename)
    names = sorted(set(_names(function.__code__)))
    modules = [value for name in names if isinstance(value := function.__globals__.get(name), ModuleType)]
    for scope in (function.__globals__, *map(vars, modules)):
        for value in map(scope.get, names):
            if isinstance(value, _CONSTANTS):
                yield pickle.dumps(np.array(value) if isinstance(value, np.ndarray) else value)
            elif (called := getattr(value, "py_func", None) or getattr(value, "_defn", None)) and called not in seen:
                yield from _ingredients(called, seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@lru_cache(maxsize=256)
def _file_digest(path: str) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()
