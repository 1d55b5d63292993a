import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.frontend.signals import RATE, error_db, noise, tone, whole
from tools.frontend.decimator import Decimator, suits_decimator

RATES = [1.92e6, 2e6, 2.048e6, 2.4e6, 8e6, 20e6]


@pytest.mark.parametrize("rate", RATES)
def test_the_band_keeps_its_time_and_level_and_nothing_folds_into_it(rate):
    assert suits_decimator(rate, RATE)
    for frequency_hz in (0, 123e3, -384e3, 481e3, -700e3, 0.49 * rate):
        got = whole(Decimator(rate, RATE), tone(round(rate / 1000), frequency_hz, 0, rate=rate))[50:-50]
        if abs(frequency_hz) < RATE / 2:
            assert error_db(got, tone(960, frequency_hz, 0)[50:-50]) < -75
        else:
            assert abs(got).max() < 10 ** (-78 / 20)


@given(st.sampled_from(RATES), st.lists(st.integers(0, 3000), max_size=8))
def test_output_does_not_depend_on_the_cuts_or_on_an_earlier_stretch(rate, cuts):
    decimator, samples = Decimator(rate, RATE), noise(3000)
    assert np.array_equal(whole(decimator, samples), whole(decimator, *np.split(samples, sorted(cuts))))
