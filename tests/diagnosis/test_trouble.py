"""What rx says, and when, of an input that gives no frame."""

from types import SimpleNamespace

import numpy as np
import pytest

from tests.diagnosis.captures import AS_ASSUMED, capture
from tests.modem.air import DEFAULT, noise
from tests.support import wait_until
from tools.commands.rx.trouble import Trouble
from tools.endpoints.base import Block, RateOrigin, StreamInfo
from tools.endpoints.table import endpoint_at
from tools.errors import JobError

ADVICE = "the signal does not fit the 960000 S/s that was assumed; frames decode with --sample-rate 4000000"


def trouble_with(address):
    lines = []
    trouble = Trouble(SimpleNamespace(warn=lines.append), endpoint_at(address), None)
    trouble.watch(AS_ASSUMED, RateOrigin.ASSUMED)
    return trouble, lines


def block(samples):
    return Block(samples, 0, StreamInfo(AS_ASSUMED.rate_hz))


def test_a_pipe_of_noise_is_described_once_and_a_later_signal_is_still_advised():
    trouble, lines = trouble_with("-")
    hiss, signal = block(0.04 * noise(1 << 17)), block(capture(DEFAULT, 4e6))
    wait_until(lambda: trouble.see(hiss, []) or lines)
    for _ in range(100):
        trouble.see(hiss, [])
    wait_until(lambda: trouble.see(signal, []) or trouble.likely_cause == ADVICE)
    trouble.conclude()
    assert len(lines) == 2
    assert "like noise" in lines[0]
    assert lines[1] == f"no frame decodes: {ADVICE}"


def test_a_short_signal_behind_a_burst_of_noise_in_a_long_file_is_advised(tmp_path):
    quiet = 0.03 * noise(1_200_000)
    samples = np.concatenate([quiet, noise(300_000), capture(DEFAULT, 4e6, frames=5), quiet[:600_000]])
    samples.tofile(tmp_path / "x.cf32")
    trouble, _ = trouble_with(str(tmp_path / "x.cf32"))
    for piece in np.array_split(samples, 30):
        trouble.see(block(piece), [])
    trouble.conclude()
    with pytest.raises(JobError, match=f"no frame found: {ADVICE}"):
        trouble.judge()
