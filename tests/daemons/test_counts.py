"""rx's figures, from frames whose errors are known."""

import dataclasses

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.modem.air import DEFAULT, pattern, receive
from tools.commands.rx.counts import Counts
from tools.intervals import ErrorRate


def test_each_figure_sums_its_own_part_of_the_frames():
    counts, (frame,) = Counts(), receive(DEFAULT, pattern(DEFAULT, 1))
    for wrong, raw_wrong, signal in [(0, 10, 50), (30, 200, 100), (0, 90, 150)]:
        errors = {"ok": not wrong, "bits": 1000, "bit_errors": wrong, "raw_bits": 2000, "raw_bit_errors": raw_wrong}
        counts.add(dataclasses.replace(frame, **errors, signal_power=signal, noise_power=1))
    frames = {"frames_ok": 2, "frames_failed": 1, "frames_lost": 2, "fer": 3 / 5, "snr_db": 20}
    bits = {"bits": 3000, "bit_errors": 30, "coded_ber": 0.01, "raw_bits": 6000, "raw_bit_errors": 300, "raw_ber": 0.05}
    figures = counts.figures(lost=2)
    assert {key: figures[key] for key in frames | bits} == pytest.approx(frames | bits)


@given(st.lists(st.lists(st.tuples(st.integers(0, 5), st.integers(5, 9)), max_size=70), max_size=5))
def test_frames_added_together_count_as_one_by_one(groups):
    together, singly = ErrorRate(), ErrorRate()
    for frames in groups:
        together.add_each([errors for errors, _ in frames], [trials for _, trials in frames])
        for frame in frames:
            singly.add(*frame)
    assert together == singly
