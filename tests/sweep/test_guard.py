from modem import Waveform
from tools.guard import guard_warning


def test_the_setting_that_a_warning_names_ends_it():
    assert guard_warning(Waveform(), 3.7e-6, 3000) is None
    assert "--max-delay 5e-06" in guard_warning(Waveform(), 5e-6, 815)
    assert guard_warning(Waveform(max_delay_s=5e-6), 5e-6, 815) is None
    assert "--doppler-period above 16000" in guard_warning(Waveform(), 0, 8000)
    assert guard_warning(Waveform(doppler_period_hz=16001), 0, 8000) is None
