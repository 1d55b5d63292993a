import numpy as np
import pytest

from tests.modem.air import DEFAULT, pattern
from tools.frontend import Frontend


@pytest.mark.parametrize("offset_hz", [-200e3, 123456.7])
def test_a_signal_off_centre_comes_back_to_it_in_phase(offset_hz):
    """The receiver would track what a slightly wrong mixer leaves, and report it as the radio's carrier offset."""
    sent, rate_hz = pattern(DEFAULT, 10), DEFAULT.sample_rate_hz
    shifted = (sent * np.exp(2j * np.pi * offset_hz / rate_hz * np.arange(sent.size))).astype(np.complex64)
    frontend = Frontend(rate_hz, rate_hz, offset_hz, DEFAULT.bandwidth_hz)
    centred = np.concatenate([frontend.process(shifted), frontend.flush()])
    np.testing.assert_allclose(centred, sent, rtol=0, atol=1e-4)
