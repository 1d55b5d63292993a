"""Builds bench_radio.cpp, and makes it the only module that the real SoapySDR library finds."""

import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from modem.settings import Waveform
from tools.endpoints.base import RadioRequest, SinkRequest, SourceRequest
from tools.endpoints.soapy.settings import Radio
from tools.endpoints.table import endpoint_at


@pytest.fixture(scope="session")
def module_folder(tmp_path_factory):
    compiler, header = shutil.which("c++"), b"#include <SoapySDR/Version.h>"
    if not compiler or subprocess.run([compiler, "-E", "-"], input=header, capture_output=True).returncode:
        pytest.skip("a C++ compiler and SoapySDR's headers (libsoapysdr-dev) are not both installed")
    folder, source = tmp_path_factory.mktemp("soapy"), Path(__file__).with_name("bench_radio.cpp")
    flags = ["-std=c++17", "-O1", "-shared", "-fPIC"]
    subprocess.run([compiler, *flags, source, "-o", folder / "libbench.so", "-lSoapySDR"], check=True)
    return folder


class Bench:
    """The air and the journal that one test's radios share, and what they said."""

    def __init__(self, folder, stack):
        self.air, self._journal, self._stack = folder / "air", folder / "journal", stack
        self.said = []

    def address(self, **faults):
        arguments = {"driver": "bench", "air": self.air, "journal": self._journal} | faults
        return "soapy:" + ",".join(f"{key}={value}" for key, value in arguments.items())

    def journal(self):
        return self._journal.read_text().splitlines() if self._journal.exists() else []

    def heard(self):
        return np.fromfile(self.air, np.complex64)

    def has_said(self, words):
        return any(words in line for line in self.said)

    def receiver(self, request=None, **faults):
        source = SourceRequest(None, None, Waveform(), self.said.append, request or self.request())
        reading = endpoint_at(self.address(**faults)).open_source(source)
        self._stack.callback(reading.source.close)
        return reading

    def transmitter(self, request=None, **faults):
        sink = SinkRequest(None, False, self.said.append, request or self.request())
        writing = endpoint_at(self.address(**faults)).open_sink(sink)
        self._stack.callback(writing.release)
        return writing

    @staticmethod
    def request(rate_hz=1e6, offset_hz=0.0, frequency_hz=434e6, **settings):
        """By default the radio is tuned to the air's centre, so that samples pass unchanged."""
        return RadioRequest(Radio(frequency_hz=frequency_hz, **settings), rate_hz, offset_hz, Waveform())


@pytest.fixture
def bench(module_folder, tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.setenv("SOAPY_SDR_ROOT", str(tmp_path_factory.mktemp("empty")))
    monkeypatch.setenv("SOAPY_SDR_PLUGIN_PATH", str(module_folder))
    monkeypatch.delenv("SOAPY_SDR_LOG_LEVEL", raising=False)
    with ExitStack() as stack:
        yield Bench(tmp_path, stack)
