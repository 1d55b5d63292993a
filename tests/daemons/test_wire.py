import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from modem import Waveform
from tools import telemetry
from tools.endpoints import wire
from tools.endpoints.base import Block, StreamInfo

SAMPLES = b"\x00\x00\x80\x3f\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x80\x3f"  # 1 and j
HEADER = {"version": 1, "index": 7, "count": 2, "sample_rate": 960000}
quick = settings(max_examples=200, derandomize=True, deadline=None)
values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=8)
    | st.binary(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=3),
    max_leaves=4,
)


def message(**changes):
    return [msgpack.packb(HEADER | changes), SAMPLES]


def test_the_smallest_header_is_enough_and_unknown_keys_are_ignored():
    block, end = wire.unpack(message(colour="red"))
    assert (block.samples.tolist(), block.index, block.info, end) == ([1, 1j], 7, StreamInfo(960e3), False)


def test_a_block_survives_the_wire():
    info = StreamInfo(2.4e6, Waveform(grid="16x64", pulse="rrc"), 0.02, 1.0, "run")
    header, samples = wire.pack(Block(np.array([1, 1j], np.complex64), 2**40, info, (2**40 + 1,)))
    assert samples.tobytes() == SAMPLES
    block, _ = wire.unpack([header, SAMPLES])
    assert (block.index, block.info, block.marks) == (2**40, info, (2**40 + 1,))


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ([message()[0], SAMPLES[:-3]], "truncated"),
        ([message()[0][:-3], SAMPLES], "truncated"),
        ([message()[0]], "truncated"),
        ([b"hello, world!"], "msgpack"),
        ([SAMPLES], "GNU Radio"),
        (message(version=2), "version"),
        (message(count=2**40), "count"),
        (message(sample_rate=float("nan")), "sample_rate"),
        (message(index=-1), "index"),
        (message(marks=[2**62]), "marks"),
        (message(waveform={"grid": "99999x99999"}), "grid"),
    ],
)
def test_junk_is_named(parts, cause):
    with pytest.raises(wire.JunkError, match=cause):
        wire.unpack(parts)


@quick
@given(
    st.dictionaries(
        st.sampled_from([*HEADER, "run", "waveform", "data_power", "peak", "marks", "end"]), values, max_size=2
    ),
    st.dictionaries(st.sampled_from(list(Waveform.model_fields)), values | st.floats(0, 100), max_size=2),
)
def test_any_header_gives_sound_samples_or_junk(changes, waveform):
    try:
        block, _ = wire.unpack(message(**{"waveform": waveform} | changes))
    except wire.JunkError:
        return
    assert block.samples.tolist() == [1, 1j]
    assert 1 <= block.info.sample_rate_hz <= 1e9


@quick
@given(st.lists(st.binary(max_size=40), min_size=1, max_size=3))
def test_random_bytes_are_refused(parts):
    with pytest.raises(wire.JunkError):
        wire.unpack(parts)
    with pytest.raises(ValueError, match="message"):
        telemetry.decode(parts[0])
