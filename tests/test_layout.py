"""The rules of docs/architecture.md, checked on the source's syntax trees."""

import ast
import importlib.util
import itertools
import sys
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import get_args

import pytest

from channels.settings import Model
from modem.codes.rates import CODES
from modem.codes.table import CODECS
from modem.pulses import PULSES
from modem.schemes.table import SCHEMES
from modem.schemes.zak.estimators.table import ESTIMATORS
from modem.schemes.zak.pilots import PILOTS

ROOT = Path(__file__).parent.parent
PACKAGES = ("modem", "channels", "tools")

# Each kind of part: its names, the words that a variable holding one has in its name, and the module of its table.
PARTS = [
    (ESTIMATORS, ("receiver", "estimator"), "modem.schemes.zak.estimators.table"),
    (PILOTS, ("pilot",), "modem.schemes.zak.pilots"),
    (PULSES, ("pulse",), "modem.pulses"),
    (SCHEMES, ("scheme",), "modem.schemes.table"),
    (CODES, ("code",), "modem.codes.rates"),
    (CODECS, ("codec",), "modem.codes.table"),
    (get_args(Model), ("model",), "channels.tables"),
]
EVERYDAY_WORDS = {"paths", "native", "zak"}  # these count only beside such a variable


class Module:
    def __init__(self, name, is_package, source):
        self.name, self.package = name, name if is_package else name.rpartition(".")[0]
        self.tree = ast.parse(source)
        self.nodes = list(ast.walk(self.tree))

    @classmethod
    def read(cls, path):
        """A package's stub counts as its source, because the names in it load on first use."""
        parts, stub = path.relative_to(ROOT).with_suffix("").parts, path.with_suffix(".pyi")
        is_package = parts[-1] == "__init__"
        source = "\n".join(each.read_text(encoding="utf-8") for each in (path, stub) if each.exists())
        return cls(".".join(parts[:-1] if is_package else parts), is_package, source)

    def imports(self):
        """(module, name or None) for each import, wherever in the file it stands."""
        for node in self.nodes:
            if isinstance(node, ast.Import):
                yield from ((alias.name, None) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                origin = importlib.util.resolve_name("." * node.level + (node.module or ""), self.package)
                yield from ((origin, alias.name) for alias in node.names)

    def defined(self):
        """The names that the module binds outside its functions and classes."""
        names, pending = set(), list(self.tree.body)
        while pending:
            node = pending.pop()
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                names.add(node.name)
            elif isinstance(node, ast.alias):
                names.add(node.asname or node.name)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                names.add(node.id)
            else:
                pending += ast.iter_child_nodes(node)
        return names


def dependencies(module, modules):
    """A name taken from a package is that package's doing, unless it is a module of its own."""
    return {f"{origin}.{name}" if f"{origin}.{name}" in modules else origin for origin, name in module.imports()}


def cycles(modules):
    """Each cycle as its sorted members. One import of it is set aside before the next is looked for."""
    graph, found = {name: dependencies(module, modules) for name, module in modules.items()}, []
    while True:
        try:
            TopologicalSorter(graph).prepare()
        except CycleError as error:
            ring = error.args[1]
            graph[ring[1]].remove(ring[0])
            found.append(" ".join(sorted(ring[1:])))
        else:
            return found


def is_within(name, *packages):
    return any(f"{name}.".startswith(f"{package}.") for package in packages)


def unresolved(module, modules):
    for origin, name in module.imports():
        top = origin.partition(".")[0]
        if top in PACKAGES:
            has_name = origin in modules and (name is None or name in modules[origin].defined())
            if not has_name and f"{origin}.{name}" not in modules:
                yield f"{origin}.{name}" if name else origin
        elif top not in sys.stdlib_module_names and not importlib.util.find_spec(top):
            yield top


def compared_names(module):
    """Names of parts in a comparison or a `case`, and pieces of them in a test of how a string starts or ends."""
    for node in module.nodes:
        items = [item for side in _sides(node) for item in getattr(side, "elts", [side])]
        texts = [item.value for item in items if isinstance(item, ast.Constant) and isinstance(item.value, str)]
        variables = texts and " ".join(ast.unparse(item) for item in items if not isinstance(item, ast.Constant))
        for text, (names, holders, table) in itertools.product(texts, PARTS):
            is_held = any(word in variables for word in holders)
            is_name = text in names and (is_held or text not in EVERYDAY_WORDS)
            is_piece = is_held and isinstance(node, ast.Call) and any(text in name for name in names)
            if module.name != table and (is_name or is_piece):
                yield text


def _sides(node):
    if isinstance(node, ast.Compare):
        return [node.left, *node.comparators]
    if isinstance(node, ast.Match):
        patterns = [pattern for case in node.cases for pattern in ast.walk(case.pattern)]
        return [node.subject, *(pattern.value for pattern in patterns if isinstance(pattern, ast.MatchValue))]
    if isinstance(node, ast.Call) and _last_word(node.func) in ("startswith", "endswith"):
        return [node.func.value, *node.args]
    return []


def unbounded_caches(module):
    """Lines with `cache`, or `lru_cache` of size None. On a function without arguments, `cache` holds one value."""
    functions = [node for node in module.nodes if isinstance(node, ast.FunctionDef)]
    constants = [each for node in functions if not ast.unparse(node.args) for each in node.decorator_list]
    for node in module.nodes:
        if isinstance(node, ast.Call) and _last_word(node.func) == "lru_cache":
            if "None" in map(ast.unparse, [*node.args, *(keyword.value for keyword in node.keywords)]):
                yield node.lineno
        elif (
            _last_word(node) == "cache" and node not in constants and ast.unparse(node) in ("cache", "functools.cache")
        ):
            yield node.lineno


def _last_word(node):
    return getattr(node, "id", None) or getattr(node, "attr", None)


MODULES = {module.name: module for package in PACKAGES for module in map(Module.read, (ROOT / package).rglob("*.py"))}


def breaches(find, counts=bool):
    return {name: found for name, module in MODULES.items() if counts(name) and (found := list(find(module)))}


def test_no_import_cycle():
    assert cycles(MODULES) == []


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [
        ("modem", ("channels", "tools", "zmq", "argparse")),
        ("channels", ("modem", "tools", "zmq", "argparse")),
        ("modem.framing", ("modem.schemes", "modem.codes")),
    ],
)
def test_imports_go_one_way(package, forbidden):
    inside = {name: dependencies(module, MODULES) for name, module in MODULES.items() if is_within(name, package)}
    assert any("numpy" in used for used in inside.values())
    assert [(name, each) for name, used in inside.items() for each in used if is_within(each, *forbidden)] == []


def test_every_import_resolves():
    runs_under_gnu_radios_python = "tools.commands.bench.gnuradio_peers"
    assert breaches(lambda module: unresolved(module, MODULES), runs_under_gnu_radios_python.__ne__) == {}


def test_no_part_is_chosen_by_name_outside_its_table():
    """The paper's experiments and claims are about pulses that it names, so they may name them too."""
    assert breaches(compared_names, lambda name: not is_within(name, "tools.commands.paper")) == {}


def test_every_cache_is_bounded():
    assert breaches(unbounded_caches) == {}


def test_the_rules_notice_what_they_forbid():
    sources = {
        "tools.a": "def late():\n    from .b import Thing, gone\n    import no_such_package",
        "tools.b": "if TYPE_CHECKING:\n    from . import a\nclass Thing:\n    gone = 1",
        "tools.c": "x == 'rrc'\nreceiver in ('paths', 'x')\nkey == 'paths'\nmodel.startswith('tdl')\n"
        "match x:\n    case 'embedded' | 'other': pass",
        "tools.d": "@cache\ndef one(): pass\n@cache\ndef many(x): pass\nlru_cache(maxsize=None)(f)\nlru_cache(8)(f)",
    }
    modules = {name: Module(name, False, source) for name, source in sources.items()}
    assert cycles(modules) == ["tools.a tools.b"]
    assert list(unresolved(modules["tools.a"], modules)) == ["tools.b.gone", "no_such_package"]
    assert sorted(compared_names(modules["tools.c"])) == ["embedded", "paths", "rrc", "tdl"]
    assert sorted(unbounded_caches(modules["tools.d"])) == [3, 5]
