import itertools

import numpy as np
import pytest

from modem import Transmitter, Waveform
from modem.presets import PRESETS
from tests.diagnosis.cases import with_flags
from tools.cli import make_parser
from tools.guard import flags_between, guard_warning
from tools.options import load


def test_a_channel_that_fits_gets_no_warning():
    assert guard_warning(Waveform(), 3.7e-6, 6700) is None


@pytest.mark.parametrize(
    ("waveform", "delay_s", "doppler_hz", "flags"),
    [
        (Waveform(), 5e-6, 815, "--max-delay 5e-06"),
        (Waveform(), 0, 7000, "--grid 30x51 --doppler-period 16000"),
        (Waveform(), 0, 12000, "--doppler-period 30000"),
        (Waveform(), 40e-6, 815, "--max-delay 4e-05"),
        (Waveform(), 20e-6, 9000, "--pilot superimposed"),
        (Waveform(grid="32x256"), 0, 4000, "--grid 32x180"),
        (Waveform(scheme="ofdm", max_delay_s=5e-6), 5e-6, 815, "prefix of 4.17 µs: set --prefix 5.208e-06 at"),
        (Waveform(scheme="ofdm", prefix_s=9e-6), 5e-6, 815, "max delay of 4.17 µs: set --max-delay 5e-06 at"),
        (Waveform(scheme="ofdm"), 0, 2000, "set --pilot-period 3 at"),
        (Waveform(scheme="ofdm"), 0, 6000, "--doppler-period 30000"),
        (Waveform(scheme="ofdm", pilot_spacing=8), 20e-6, 100, "--pilot-spacing 3"),
    ],
)
def test_the_settings_that_a_warning_names_end_it(waveform, delay_s, doppler_hz, flags):
    warning = guard_warning(waveform, delay_s, doppler_hz)
    assert flags in warning
    assert guard_warning(with_flags(waveform, warning), delay_s, doppler_hz) is None


@pytest.mark.parametrize("scheme", ["zak", "ofdm"])
def test_a_channel_that_nothing_holds_is_said_to_be_one(scheme):
    assert "no --grid" in guard_warning(Waveform(scheme=scheme), 1e-3, 5000)


@pytest.mark.parametrize(("given", "wanted"), list(itertools.permutations(PRESETS, 2)))
def test_flags_lead_from_one_preset_to_another(given, wanted):
    flags = flags_between(Waveform(preset=given), Waveform(preset=wanted))
    reached = load(make_parser("tx").parse(["--preset", given, *flags]), Waveform)
    sent = [Transmitter(waveform, "native").send_pattern(1) for waveform in (reached, Waveform(preset=wanted))]
    np.testing.assert_allclose(*sent, atol=1e-5)
