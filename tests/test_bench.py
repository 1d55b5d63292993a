"""That zak bench measures what it says. How fast anything is, is not tested."""

import ctypes.util

import pytest

from tests.support import summary, zak
from tools.commands.bench.liquid_peer import time_liquid


@pytest.mark.skipif(not ctypes.util.find_library("liquid"), reason="liquid-dsp is not installed")
def test_liquid_dsp_decodes_the_frames_that_it_is_timed_on():
    """It raises where liquid-dsp delivers under 98 % of them."""
    rates = time_liquid(200)
    assert set(rates) == {"uncoded", "Golay"}
    assert min(rates.values()) > 0


def test_the_decoders_are_timed_near_one_percent_of_frame_errors():
    figures = summary("bench", "--parts", "codes", "--frames", 2000)["figures"]
    assert 0.3 < figures["Viterbi on AWGN, frame errors"] < 2.5
    assert 0.3 < figures["LDPC on AWGN, frame errors"] < 2.5


def test_an_unknown_part_is_refused_with_the_list():
    done = zak("bench", "--parts", "codes,speed")
    assert done.returncode == 2
    assert "'speed'" in done.stderr
    assert "worst-snr" in done.stderr
