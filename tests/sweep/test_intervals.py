import numpy as np
import pytest
from scipy.stats import binomtest

from tools.intervals import ErrorRate


@pytest.mark.parametrize("errors", [0, 1, 37, 200])
def test_frame_errors_get_wilsons_interval(errors):
    rate = ErrorRate()
    rate.add(1, frames=errors)
    rate.add(0, frames=200 - errors)
    assert rate.interval == pytest.approx(tuple(binomtest(errors, 200).proportion_ci(method="wilson")), abs=1e-6)


def test_intervals_cover_the_rate_of_bursty_errors():
    rng, covered, widths = np.random.default_rng(1), 0, []
    for _ in range(400):
        rate = ErrorRate()
        for errors in (rng.random(500) < 0.1) * rng.integers(0, 201, 500):
            rate.add(errors, 1000)
        low, high = rate.interval
        covered += low <= 0.01 <= high
        widths.append(high - low)
    assert covered / 400 == pytest.approx(0.95, abs=0.03)
    assert np.mean(widths) < 0.007


def test_nothing_counted_is_unknown():
    assert (ErrorRate().rate, ErrorRate().interval) == (None, None)
