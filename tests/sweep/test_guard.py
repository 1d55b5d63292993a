import pytest

from modem import Waveform
from tests.diagnosis.cases import with_flags
from tools.guard import guard_warning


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
    ],
)
def test_the_settings_that_a_warning_names_end_it(waveform, delay_s, doppler_hz, flags):
    warning = guard_warning(waveform, delay_s, doppler_hz)
    assert flags in warning
    assert guard_warning(with_flags(waveform, warning), delay_s, doppler_hz) is None


def test_a_channel_that_nothing_holds_is_said_to_be_one():
    assert "no --grid" in guard_warning(Waveform(), 1e-3, 5000)
