"""Each datagram comes out whole, once and in order, or is counted as lost."""

import random
import socket

import pytest

from tests.support import TIMEOUT_S, free_port, wait_until
from tests.traffic.packets import Kept, datagram_packer, drained, give, packed_datagrams, received
from tools.daemons.settings import Sending
from tools.errors import UsageError
from tools.payloads import table
from tools.payloads.base import Place
from tools.payloads.packer import Protection
from tools.payloads.udp import resolve
from tools.payloads.unpacker import Unpacker
from tools.payloads.writer import FileWriter


def some_datagrams(rng, count, largest):
    return [rng.randbytes(rng.choice([0, 1, rng.randrange(40), rng.randrange(largest)])) for _ in range(count)]


def is_subsequence(part, whole):
    rest = iter(whole)
    return all(item in rest for item in part)


@pytest.mark.parametrize(("size", "largest"), [(9, 60), (10, 60), (187, 65507), (49142, 65507)])
def test_every_size_arrives_as_sent(size, largest):
    rng = random.Random(size)
    sent = [*map(rng.randbytes, [*range(min(200, largest)), largest // 4 + 7, largest // 4 + 8, largest]), b"", b""]
    unpacker = received(packed_datagrams(sent, size), warn=pytest.fail)
    assert (unpacker.sink.datagrams, unpacker.traffic.datagrams_lost) == (sent, 0)


def test_small_ones_share_a_frame_and_large_ones_span_frames():
    assert len(packed_datagrams([bytes(10)] * 15, 187)) - 1 == 1
    assert len(packed_datagrams([bytes(1790)], 187)) - 1 == 10


@pytest.mark.parametrize("protection", [None, Protection(0.05, 100)])
@pytest.mark.parametrize("seed", range(5))
def test_arrived_and_lost_add_up_to_those_sent(seed, protection):
    rng = random.Random(seed)
    sent = some_datagrams(rng, 500, 900)
    bodies = packed_datagrams(sent, 181, protection)
    unpacker = received(bodies, {i for i in range(len(bodies) - 1) if rng.random() < 0.15}, warn=pytest.fail)
    arrived, traffic = unpacker.sink.datagrams, unpacker.traffic
    assert is_subsequence(arrived, sent)
    assert 100 < len(arrived) == traffic.datagrams == len(sent) - traffic.datagrams_lost < 490


def test_a_full_queue_drops_says_so_and_rx_counts_them():
    remarks, bodies = [], []
    queue, packer = datagram_packer(187, limit_bytes=120, say=remarks.append)
    for burst in range(3):
        for _ in range(20_000):
            queue.offer(bytes([burst]) * 10)
        bodies += drained(packer)
    unpacker = received(bodies)
    assert unpacker.sink.datagrams == [bytes([burst]) * 10 for burst in range(3) for _ in range(10)]
    assert unpacker.traffic.datagrams_lost == packer.figures()["datagrams_dropped"] == 59_970
    assert len(bodies) == 3
    assert "--queue" in remarks[0]


def test_a_datagram_that_the_run_cuts_off_is_lost():
    assert received(packed_datagrams([b"a", bytes(1000)], 187)[:3]).traffic.datagrams_lost == 1


def test_datagrams_wait_only_behind_a_loss_and_only_so_long():
    sent = [bytes([i]) * 173 for i in range(6)]
    bodies, unpacker = packed_datagrams(sent, 181, Protection(0.2, 100)), Unpacker(Kept(), pytest.fail)
    give(unpacker, bodies[:6], lost={2})
    unpacker.pass_time(200)
    unpacker.pass_time(200)
    assert unpacker.sink.datagrams == sent[:2]
    unpacker.pass_time(1)
    assert unpacker.sink.datagrams == sent[:2] + sent[3:]
    give(unpacker, bodies[6:], first=6)
    assert (unpacker.traffic.datagrams, unpacker.traffic.datagrams_lost) == (5, 1)


@pytest.mark.parametrize(("lost", "content"), [((), b"abc"), ({1}, b"ac")])
def test_a_file_takes_datagrams_back_to_back(tmp_path, lost, content):
    sink = FileWriter(tmp_path / "out", overwrite=False)
    received(packed_datagrams([b"a", b"b", b"c"], 9), lost, sink)
    assert (tmp_path / "out").read_bytes() == content
    assert (bool(sink.shortfall()), sink.figures()["payload_complete"]) == (bool(lost), not lost)


def test_a_socket_takes_datagrams_as_they_are_and_bytes_by_the_frame():
    remarks = []
    with socket.socket(type=socket.SOCK_DGRAM) as reader:
        reader.bind(("127.0.0.1", 0))
        reader.settimeout(TIMEOUT_S)
        sink = table.open_sink(f"udp://:{reader.getsockname()[1]}", False, pytest.fail, remarks.append)
        assert [sink.write_datagram(data) for data in (b"", bytes(65508), b"one")] == [True, False, True]
        sink.write(b"bytes", Place(1, 0), is_end=True)
        assert [reader.recv(100) for _ in range(3)] == [b"", b"one", b"bytes"]
    assert ["count as lost" in remarks[0], "sends no datagrams" in remarks[1]] == [True, True]
    assert not sink.shortfall()


def test_tx_binds_loopback_and_names_a_port_in_use():
    sending = Sending(payload=f"udp://:{(port := free_port())}")
    source = table.open_source(sending, 187, pytest.fail)
    assert resolve(sending.payload, "--payload")[1] == ("127.0.0.1", port)
    with pytest.raises(UsageError, match="in use"):
        table.open_source(sending, 187, pytest.fail)
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.sendto(b"hello", ("127.0.0.1", port))
    wait_until(lambda: source.is_ready(0))
    assert received(drained(source)).sink.datagrams == [b"hello"]


@pytest.mark.parametrize("address", ["udp://", "udp:5000", "udp://127.0.0.1", "udp://:0", "udp://:65536", "udp://:1?a"])
def test_a_bad_address_is_refused(address):
    with pytest.raises(UsageError, match="write udp://HOST:PORT"):
        resolve(address, "--payload")


def test_a_link_into_itself_is_refused():
    table.check_no_loop("udp://:5001", "udp://:5002")
    with pytest.raises(UsageError, match="another port"):
        table.check_no_loop("udp://:5001", "udp://localhost:5001")


@pytest.mark.parametrize(("payload", "repair", "least"), [("udp://:1", None, 9), ("udp://:1", 5, 15), ("-", 5, 13)])
def test_a_frame_that_is_too_small_is_refused(payload, repair, least):
    with pytest.raises(UsageError, match=f"needs {least} .* larger grid"):
        table.open_source(Sending(payload=payload, repair=repair), least - 1, pytest.fail)
