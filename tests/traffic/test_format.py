"""Typed packets, built from docs/air-format.md alone."""

import hashlib
import zlib

import numpy as np
import raptorq

from modem.framing.packets import Packets, TypedPacket
from tests.traffic.packets import datagram_packer, drained
from tools.daemons.settings import Sending
from tools.payloads import table


def test_a_typed_packet_has_a_length_that_format_1_drops():
    fields = bytes.fromhex("00000005 ff 01") + b"body".ljust(10, b"\0")
    packet = fields + zlib.crc32((7).to_bytes(4) + fields).to_bytes(4)
    mask = hashlib.shake_128(b"scrambler" + (7).to_bytes(4)).digest(20)
    bits = np.unpackbits(np.frombuffer(packet, np.uint8) ^ np.frombuffer(mask, np.uint8))
    assert Packets(160).pack_typed(7, TypedPacket(5, b"\1body")).tolist() == bits.tolist()
    assert Packets(160).unpack_frames([7], bits[None])[0] == TypedPacket(5, fields[5:])
    assert Packets(65536 * 6).capacity < 0xFF00


def test_a_segment_of_datagrams():
    queue, packer = datagram_packer(20, limit_bytes=8)
    for datagram in (b"ab", b"", b"dropped"):
        queue.offer(datagram)
    bodies = drained(packer)
    queue.offer(b"0123456789abcd")
    assert [body.hex() for body in bodies + drained(packer) + packer.idle(1)] == [
        text.replace(" ", "").ljust(42, "0")
        for text in (
            "01 00000000 0000 8002 6162 8000 0001",
            "01 00000003 0000 400c 303132333435363738396162",
            "01 00000003 000c 8002 6364",
            "01 00000004 0000",
        )
    ]


def test_a_sealed_file_in_a_repair_block(tmp_path):
    (tmp_path / "in").write_bytes(b"file")
    seal = (4).to_bytes(8) + hashlib.sha256(b"file").digest()
    starts = {"00000000 0004": b"file", "00000004 ff00": seal[:26], "00000004 ff1a": seal[26:]}
    segments = [(bytes.fromhex(start) + rest).ljust(32, b"\0") for start, rest in starts.items()]
    block = b"".join(segments)
    coded = raptorq.Encoder.with_defaults(block, 32).get_encoded_packets(2)
    assert [packet[:4] for packet in coded] == [place.to_bytes(4) for place in range(5)]
    counts = [bytes(4)] * 3 + [(3).to_bytes(2) + zlib.crc32(block).to_bytes(4)[2:]] * 2
    source = table.open_source(Sending(payload=str(tmp_path / "in"), repair=50, repair_block=3), 38, print)
    assert drained(source) == [b"\2" + i.to_bytes(2) + counts[i] + coded[i][4:] for i in range(5)]
