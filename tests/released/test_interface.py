"""Programs and scripts written against release 0.1.0 keep working. write.py says where `stored/` came from."""

import ast
import json
import subprocess
import sys
from pathlib import Path

import msgpack
import numpy as np
import pytest

from tests.released import scripts, surface
from tests.released.scripts import STORED, check_keys

PROGRAM = Path(__file__).with_name("program.py")


def stored(name):
    return json.loads((STORED / name).read_text())


def leaves(value, place=""):
    if not isinstance(value, dict | list):
        return {place: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {where: leaf for key, item in items for where, leaf in leaves(item, f"{place}/{key}").items()}


def changed(today, released):
    """The released leaves that are gone or differ by more than rounding, each as (then, now)."""
    pairs = {place: (old, today.get(place, "missing")) for place, old in released.items()}
    return {
        place: (old, new)
        for place, (old, new) in pairs.items()
        if new != (pytest.approx(old, rel=1e-4, abs=0) if isinstance(old, float) else old)
    }


def test_a_program_of_the_release_gives_the_same_figures():
    done = subprocess.run([sys.executable, "-W", "error::UserWarning", PROGRAM], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert changed(leaves(json.loads(done.stdout)), leaves(stored("program.json"))) == {}


def test_that_program_uses_every_released_name_and_argument():
    nodes = list(ast.walk(ast.parse(PROGRAM.read_text())))
    keywords = {node.arg for node in nodes if isinstance(node, ast.keyword)}
    used = {node.attr if isinstance(node, ast.Attribute) else getattr(node, "id", None) for node in nodes}
    names = stored("names.json")
    assert {name.rpartition(".")[2] for name in names} - used == set()
    assert {parameter.partition("=")[0] for each in names.values() for parameter in each} - keywords == set()


def test_parameters_keep_their_order_and_defaults_and_new_ones_are_optional():
    today, released = surface.names(), stored("names.json")
    released["channels.Emulator.process"][1] = "marks=None"  # which, like (), draws no new paths
    assert {name: today[name][: len(old)] for name, old in released.items() if name in today} == released
    assert [new for name, old in released.items() for new in today[name][len(old) :] if "=" not in new] == []


def test_commands_take_their_flags_with_the_same_defaults():
    today, released = leaves(surface.flags()), leaves(stored("flags.json"))
    assert {flag: usage for flag, usage in released.items() if not today.get(flag, "").startswith(usage)} == {}


def test_commands_on_files_give_their_keys_samples_and_payload(tmp_path):
    check_keys(scripts.files(tmp_path))
    sent, released = (np.fromfile(folder / "default.cf32", np.complex64) for folder in (tmp_path, STORED))
    np.testing.assert_allclose(sent, released, rtol=0, atol=1e-6)
    assert (tmp_path / "received.bin").read_bytes() == scripts.PAYLOAD


def test_a_live_link_gives_its_keys_and_takes_its_requests():
    check_keys(scripts.live_link()[0])


def test_soak_and_bench_give_their_keys():
    check_keys(scripts.long_runs())


def test_the_stream_holds_what_readers_of_the_release_expect():
    today, released = scripts.stream(3), msgpack.unpackb((STORED / "messages.msgpack").read_bytes())["stream"]
    for place in (0, -1):
        header, old = (leaves(msgpack.unpackb(messages[place][0]) | {"run": ""}) for messages in (today, released))
        assert changed(header, old) == {}
    sent, old = (np.frombuffer(b"".join(b"".join(m[1:]) for m in each), "<c8") for each in (today, released))
    np.testing.assert_allclose(sent, old, rtol=0, atol=1e-6)
