"""What is declared is what is imported, and the package does without TensorFlow where that has no wheel."""

import ast
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import modem
from tests.support import TIMEOUT_S

ROOT = Path(__file__).parent.parent
PACKAGES = ("modem", "channels", "tools")
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
REQUIRED = [Requirement(line) for line in PROJECT["dependencies"]]
MODULES = {"dask": "distributed", "lazy-loader": "lazy_loader", "pyzmq": "zmq", "sionna-no-rt": "sionna"}
FROM_THE_SYSTEM = {"gnuradio"}


def test_the_dependencies_are_the_imports():
    files = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]
    nodes = [node for path in files for node in ast.walk(ast.parse(path.read_text()))]
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and not node.level]
    imported = {name.partition(".")[0] for name in names} - {*sys.stdlib_module_names, *PACKAGES, *FROM_THE_SYSTEM}
    declared = [*REQUIRED, *map(Requirement, PROJECT["optional-dependencies"]["cluster"])]
    assert imported == {MODULES.get(needed.name, needed.name) for needed in declared}


@pytest.mark.parametrize(
    ("python", "system", "machine", "has_wheel"),
    [
        ("3.11", "linux", "x86_64", True),
        ("3.14", "linux", "aarch64", True),
        ("3.13", "darwin", "arm64", True),
        ("3.12", "win32", "AMD64", True),
        ("3.15", "linux", "x86_64", False),
        ("3.12", "darwin", "x86_64", False),
        ("3.12", "win32", "ARM64", False),
        ("3.11", "linux", "armv7l", False),
    ],
)
def test_the_default_codec_is_required_only_where_it_has_wheels(python, system, machine, has_wheel):
    place = {"python_version": python, "sys_platform": system, "platform_machine": machine}
    required = {needed.name for needed in REQUIRED if not needed.marker or needed.marker.evaluate(place)}
    assert ("tensorflow" in required, "sionna-no-rt" in required) == (has_wheel, has_wheel)


@pytest.fixture
def bare_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorflow", None)
    monkeypatch.delitem(sys.modules, "modem.codes.sionna_codec", raising=False)


def test_a_bare_install_names_the_native_codec_to_a_program(bare_install):
    with pytest.raises(ImportError, match='codec="native"'):
        modem.Transmitter(modem.Waveform(), "sionna")


@pytest.mark.parametrize("argv", ["tx --out x.cf32 --frames 1", "rx --in -", "link", "sweep --codec native,sionna"])
def test_a_bare_install_names_the_native_codec_in_one_line(argv, tmp_path):
    script = "import sys; sys.modules['tensorflow'] = None; from tools.cli import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", script, *argv.split()],
        cwd=tmp_path,
        input="",
        capture_output=True,
        text=True,
        timeout=TIMEOUT_S,
    )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
    assert "--codec native" in done.stderr
    assert not list(tmp_path.iterdir())
