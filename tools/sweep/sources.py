"""Which source files a user's class is made of."""

import ast
import importlib.util
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

OUR_PACKAGES = ("modem", "channels", "tools")
_INSTALLED = ("site-packages", "dist-packages")


class Source(NamedTuple):
    path: str
    text: str


@lru_cache(maxsize=64)  # a class that is loaded stays what it was, whatever happens to its files
def own_sources(kind: Any, named_in: str) -> dict[str, Source]:
    """By module, for a class that is known by a name in the module `named_in`."""
    return _reached_from(kind.__module__) | _reached_from(named_in)


def _reached_from(module: str) -> dict[str, Source]:
    """The module, and all that it imports in turn from the same folder, or from the same installed package."""
    file, own_package = Path(getattr(sys.modules.get(module), "__file__", None) or ""), module.partition(".")[0]
    if file.suffix != ".py" or own_package in sys.stdlib_module_names:
        return {}
    root = file.parents[module.count(".") + (file.stem == "__init__")]
    sources: dict[str, Source] = {}
    wanted = [module]
    while wanted:
        name = wanted.pop()
        package = name.partition(".")[0]
        if name in sources or package in OUR_PACKAGES or (root.name in _INSTALLED and package != own_package):
            continue
        stem = root.joinpath(*name.split("."))
        places = [file] if name == module else [stem / "__init__.py", stem.with_suffix(".py")]
        if path := next(filter(Path.is_file, places), None):
            sources[name] = Source(str(path), path.read_text(encoding="utf-8-sig", errors="surrogateescape"))
            wanted += _imports(path, name if path.stem == "__init__" else name.rpartition(".")[0])
        if "." in name:
            wanted.append(name.rpartition(".")[0])
    return sources


def _imports(path: Path, package: str) -> Iterator[str]:
    """Every name that an import in the file, in a function too, could mean as a module."""
    with suppress(SyntaxError):  # Python shows it when the file is imported
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                with suppress(ImportError):  # relative, outside a package
                    base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                    yield from (f"{base}.{alias.name}" for alias in node.names if alias.name != "*")
                    yield base
