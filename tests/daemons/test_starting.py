"""What a daemon accepts and says before its first samples."""

import importlib
import queue
import re
import signal
import struct
import sys
from types import SimpleNamespace

import llvmlite.binding as llvm
import numpy as np
import pytest
import zmq
from numba.core import event

import modem
from tests.support import TIMEOUT_S, Running, free_address, wait_until
from tools import compiling
from tools.cli import make_parser
from tools.commands import chan, tx
from tools.commands.link.children import News
from tools.commands.link.command import _Link
from tools.commands.rx import command as rx
from tools.daemons.ends import Input, Output
from tools.daemons.runtime import Daemon
from tools.frontend import Mixer, Resampler
from tools.report import Reporter
from tools.sweep.signals import on_stop_signals


def test_an_offset_that_only_the_tagged_rate_holds_is_accepted():
    transmitter, resampler = modem.Transmitter(modem.Waveform()), Resampler(960e3, 1.92e6)
    samples = Mixer(1.92e6, 600e3).process(resampler.process(transmitter.send_pattern(8)))
    rate_tag = struct.pack("<Q", 0) + b"\x02\x00\x07rx_rate" + struct.pack(">Bd", 4, 1.92e6) + b"\x01"
    address, flags = free_address(), ("--codec", "native", "--freq-offset", 600e3, "--frames", 5)
    with (
        zmq.Context.instance().socket(zmq.PUSH) as peer,
        Running("rx", "--in", f"gr-pull+{address}", *flags) as running,
    ):
        peer.linger, peer.sndtimeo = 0, 1000 * TIMEOUT_S
        peer.bind(address)
        running.remark("waiting for samples")
        peer.send(struct.pack("<HBQQ", 0x5FF0, 1, 0, 1) + rate_tag + samples.astype(np.complex64).tobytes())
        assert running.finish()["frames_ok"] == 5


def test_compiling_is_announced_once_and_not_when_the_cache_serves(tmp_path, monkeypatch):
    kernel = "@kernel\ndef {0}(x):\n    return x + 1\n{0}(1)\n"
    source = "from modem.kernels.vectors import kernel\nimport numba\nnumba.njit(lambda: 0)()\n"
    (tmp_path / "fresh_kernels.py").write_text(source + kernel.format("one") + kernel.format("two"))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(event._registered, "numba:compile", [])
    first, second = [], []
    for said in (first, second):
        compiling.announce_compiling(said.append)
        importlib.import_module("fresh_kernels")
        del sys.modules["fresh_kernels"]
    assert (first, second) == ([compiling.NOTICE], [])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_within_a_callback_of_the_compiler_interrupts_after_it(number):
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    module = llvm.parse_assembly("define void @nothing() { ret void }")
    engine = llvm.create_mcjit_compiler(module, llvm.Target.from_default_triple().create_target_machine())
    finished = []
    engine.set_object_cache(lambda *_: finished.append(signal.raise_signal(number)))

    def compile_and_go_on():
        engine.finalize_object()
        wait_until(lambda: False, lambda: "the signal was lost")

    with on_stop_signals(compiling.interrupt), pytest.raises(KeyboardInterrupt):
        compile_and_go_on()
    assert finished


def test_the_link_says_once_that_it_compiles_and_then_waits_in_silence(capsys):
    inbox = queue.SimpleQueue()
    link = _Link(Reporter("zak link", as_json=False), inbox, {}, count=None)
    for name in ("tx", "chan", "rx"):
        link.children[name] = child = SimpleNamespace(name=name, figures={}, process=SimpleNamespace(pid=0))
        inbox.put(News(child, {"event": "warning", "message": compiling.NOTICE}))
    for _ in range(3):
        inbox.put(News(link.children["rx"], {"event": "status", "samples": 0}))
    inbox.put(News(None, {"event": "signal"}))
    link._follow()
    assert capsys.readouterr() == ("", f"zak link: {compiling.NOTICE}\n")


@pytest.mark.parametrize(
    ("line", "idle"),
    [
        ("tx --out {socket} --format ci16 --overwrite", ["--format", "--overwrite"]),
        ("tx --out y.bin --format ci16 --overwrite", []),
        ("chan --in {socket} --out gr-push+{socket} --format ci16 --out-format ci8", ["--format", "--out-format"]),
        ("chan --in {socket} --out y.bin --format ci16 --out-format ci8 --overwrite", ["--format"]),
        ("chan --in {socket} --out y.bin --format ci16", []),
        ("rx --in {socket} --format ci16 --overwrite", ["--format", "--overwrite"]),
        ("rx --in {socket} --format ci16 --overwrite --record y.bin", []),
    ],
)
def test_a_flag_that_these_addresses_make_idle_gets_a_warning(line, idle, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Daemon, "run", lambda _, job: job.open())
    for end in (Input, Output):
        monkeypatch.setattr(end, "open", lambda *_: None)
    name, *argv = line.format(socket=free_address()).split()
    {"tx": tx, "chan": chan, "rx": rx}[name].run(make_parser(name).parse(argv))
    assert re.findall(r"(\S+) has no effect", capsys.readouterr().err) == idle
