import struct
import threading
from contextlib import closing

import numpy as np
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import TIMEOUT_S, free_address
from tools.endpoints import gnuradio, wire
from tools.endpoints.base import Block, StreamInfo
from tools.endpoints.gnuradio_tags import parse_message
from tools.endpoints.sockets import open_socket
from tools.errors import UsageError

# From GNU Radio 3.10.5: an rx_rate tag of 960000.0 at sample 2, then the samples 1 and j
TAGGED = bytes.fromhex(
    "f05f01 0000000000000000 0100000000000000 0200000000000000 02000772785f72617465 04412d4c0000000000 020003737263"
    "0000803f00000000 000000000000803f"
)


def header(offset, tags=0):
    return struct.pack("<HBQQ", 0x5FF0, 1, offset, tags)


def test_a_real_tag_header():
    message = parse_message(TAGGED)
    assert (np.frombuffer(message.samples, "<c8").tolist(), message.sample_rate_hz) == ([1, 1j], 960e3)


def test_samples_that_begin_like_a_header_stay_samples():
    data = header(0).ljust(64, b"\0")
    assert parse_message(data).samples == data


@pytest.mark.parametrize(
    "data",
    [TAGGED[:-3], header(0, 2**60), header(0, 1) + bytes(8) + b"\7" * 200_000, b"\xf0\x5f\2" + TAGGED[3:]],
    ids=len,
)
def test_absurd_headers_are_refused(data):
    with pytest.raises(ValueError, match=r"Pass Tags|complex"):
        parse_message(data)


@settings(max_examples=400)
@given(st.integers(0, len(TAGGED)), st.integers(0, 9), st.binary(max_size=9))
def test_any_damage_gives_samples_or_a_reason(place, cut, inserted):
    try:
        assert len(parse_message(TAGGED[:place] + inserted + TAGGED[place + cut :]).samples) % 8 == 0
    except ValueError as error:
        assert ";" in str(error)


def test_junk_is_skipped_and_offsets_show_gaps_and_restarts():
    address, warnings = free_address(), []
    with (
        open_socket(zmq.PUSH, address, bind=True) as peer,
        closing(gnuradio.open_source(f"gr-pull+{address}", 1e6, warnings.append)) as source,
    ):
        for parts in [b"junk"], [b"key", header(100) + bytes(16)], [b"x"], [header(110) + bytes(8)], [TAGGED]:
            peer.send_multipart(parts)
        blocks = [source.read(TIMEOUT_S) for _ in range(3)]
    assert [(block.index, block.end) for block in blocks] == [(0, 2), (10, 11), (0, 2)]
    assert blocks[0].info.run == blocks[1].info.run != blocks[2].info.run
    assert (source.bad_messages, blocks[2].info.sample_rate_hz) == (2, 1e6)
    junk, overruled = warnings
    assert "type to complex" in junk
    assert "states 960000 S/s; using --sample-rate 1000000" in overruled


def test_requests_from_gnu_radio_and_srsran():
    address, samples = free_address(), np.arange(100, dtype=np.complex64)
    with (
        closing(gnuradio.open_sink(f"gr-rep+{address}", print)) as sink,
        open_socket(zmq.REQ, address, bind=False, rcvtimeo=1000 * TIMEOUT_S) as peer,
    ):
        writer = threading.Thread(target=sink.write, args=(Block(samples, 0, StreamInfo(1e6)),), daemon=True)
        writer.start()
        for request, wanted in (struct.pack("=I", 30), samples[:30]), (b"\1", samples[30:]):
            peer.send(request)
            assert peer.recv() == wanted.tobytes()
        writer.join()


def test_an_address_in_the_wrong_direction_is_refused():
    with pytest.raises(UsageError, match="gr-pull"):
        gnuradio.open_source(f"gr-push+{free_address()}", None, print)


ONE, TWO = np.complex64([1]).tobytes(), np.complex64([2, 2j]).tobytes()


def read_one(scheme, parts, sample_rate_hz=1e6):
    """The block that a message gives, and the warnings."""
    address, warnings = free_address(), []
    with (
        open_socket(zmq.XPUB if scheme == "gr-sub" else zmq.PUSH, address, bind=True) as peer,
        closing(gnuradio.open_source(f"{scheme}+{address}", sample_rate_hz, warnings.append)) as source,
    ):
        if scheme == "gr-sub":
            peer.recv()
        peer.send_multipart(parts)
        return source.read(TIMEOUT_S), warnings


@pytest.mark.parametrize(
    ("scheme", "parts"),
    [
        ("gr-pull", [ONE, TWO]),
        ("gr-pull", [header(0) + ONE, TWO]),
        ("gr-pull", [header(0), ONE, TWO]),
        ("gr-sub", [ONE, TWO]),
        ("gr-sub", [b"iq", ONE, TWO]),
        ("gr-sub", [b"baseband", ONE + TWO]),  # a key as long as a sample
    ],
)
def test_every_part_of_a_message_is_taken_but_a_key(scheme, parts):
    block, warnings = read_one(scheme, parts)
    assert (block.samples.tolist(), warnings) == ([1, 2, 2j], [])


def test_our_own_stream_on_a_gnu_radio_address_is_named_and_its_header_is_not_taken_for_samples():
    block, (warning,) = read_one("gr-pull", wire.pack(Block(np.complex64([1, 2]), 0, StreamInfo(1e6, run="r" * 64))))
    assert block.samples.tolist() == [1, 2]
    assert "our own stream" in warning


def test_the_rate_taken_from_a_tag_is_said():
    block, (warning,) = read_one("gr-pull", [TAGGED], None)
    assert block.info.sample_rate_hz == 960e3
    assert "rx_rate tag" in warning
    assert "960000 S/s, which is taken" in warning
