"""Typed packets on their way from a packer to rx's sink, without the modem between."""

from types import SimpleNamespace

from modem.framing.packets import TypedPacket
from tools.payloads.base import PayloadSink, Place
from tools.payloads.datagrams import DatagramSegments
from tools.payloads.packer import Packer
from tools.payloads.udp import DatagramQueue
from tools.payloads.unpacker import Unpacker


class Kept(PayloadSink):
    def __init__(self):
        self.datagrams = []

    def write_datagram(self, datagram):
        self.datagrams.append(datagram)
        return True


def datagram_packer(size, protection=None, limit_bytes=1 << 30, say=print, **more):
    """A queue to offer datagrams to, and their packer. `size` is a segment's."""
    queue = DatagramQueue("a queue", limit_bytes, say)
    return queue, Packer(DatagramSegments(queue, size), protection, **more)


def drained(packer):
    """The bodies of all the packets that are ready."""
    bodies = []
    while more := packer.take(7, 0):
        bodies += more
    return bodies


def packed_datagrams(datagrams, size, protection=None):
    queue, packer = datagram_packer(size, protection)
    for datagram in datagrams:
        queue.offer(datagram)
    return drained(packer) + packer.idle(1)


def give(unpacker, bodies, lost=(), first=0, run=1):
    for serial, body in enumerate(bodies, first):
        if serial not in lost:
            frame = SimpleNamespace(typed=TypedPacket(serial % 2**32, body), last=False, is_pattern=False)
            unpacker.take(frame, Place(run, 0))


def received(bodies, lost=(), sink=None, warn=print, first=0):
    """The unpacker, after a whole run."""
    unpacker = Unpacker(sink or Kept(), warn)
    give(unpacker, bodies, lost, first)
    unpacker.end_run()
    unpacker.sink.close(is_complete=True)
    return unpacker
