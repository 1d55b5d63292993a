"""The one place where --payload and --payload-out choose their kind."""

import math
from pathlib import Path

from ..daemons.settings import Sending
from ..endpoints.base import Warn
from ..errors import UsageError
from ..fileplan import FilePlan
from .base import AwaitRoom, PayloadSink, PayloadSource
from .pattern import Pattern
from .reader import ByteReader
from .udp import DatagramQueue, is_udp, resolve
from .writer import DatagramWriter, FileWriter, PipeWriter, may_replace

_DATAGRAMS_BLOCK_FRAMES, _BYTES_BLOCK_FRAMES = 256, 1024


def declare_source(plan: FilePlan, address: str | None) -> None:
    if address and is_udp(address):
        resolve(address, "--payload")
    else:
        plan.reads("--payload", address)


def open_source(sending: Sending, frame_bytes: int, say: Warn) -> PayloadSource:
    """Without a payload, the test pattern. Only datagrams, --repair and --burst take air format 2's typed packets."""
    if not (address := sending.payload):
        return Pattern()
    if is_udp(address) or sending.burst or sending.repair is not None:
        return _open_typed(address, sending, frame_bytes, say)
    return ByteReader(address, frame_bytes)


def declare_sink(plan: FilePlan, address: str | None, overwrite: bool) -> None:
    if address and is_udp(address):
        resolve(address, "--payload-out")
    elif address:
        plan.writes("--payload-out", address, overwrite=may_replace(Path(address), overwrite))


def check_no_loop(source: str | None, sink: str | None) -> None:
    if source and sink and is_udp(source) and is_udp(sink):
        (host, port, *_), sent_to = resolve(source, "--payload")[1], resolve(sink, "--payload-out")[1]
        if port == sent_to[1] and (host == sent_to[0] or (host == "0.0.0.0" and sent_to[0].startswith("127."))):
            raise UsageError(f"--payload-out {sink} would send every datagram back to --payload; give it another port")


def open_sink(address: str | None, overwrite: bool, await_room: AwaitRoom, warn: Warn) -> PayloadSink:
    """Without an address, one that keeps nothing. No file is touched before the first good frame."""
    if not address:
        return PayloadSink()
    if is_udp(address):
        return DatagramWriter(address, warn)
    path = Path(address)
    if address == "-" or (path.exists() and not path.is_file()):
        return PipeWriter(address, await_room)
    return FileWriter(path, overwrite)


def _open_typed(address: str, sending: Sending, frame_bytes: int, say: Warn) -> PayloadSource:
    from modem.framing import repair

    from .datagrams import DatagramSegments
    from .packer import Packer, Protection
    from .sealed import SealedSegments

    header_bytes = repair.HEADER_BYTES if sending.repair else 0
    size = frame_bytes - header_bytes
    if size < (least := (DatagramSegments if is_udp(address) else SealedSegments).least_bytes):
        raise UsageError(
            f"a frame carries {frame_bytes} bytes, and this payload needs {least + header_bytes} with its "
            "headers; use a larger grid, modulation or code rate"
        )
    protection = None
    if sending.repair:
        if not repair.is_available():
            raise UsageError("--repair needs raptorq, which is not installed; install zak-modem[repair]")
        frames = sending.repair_block or (_DATAGRAMS_BLOCK_FRAMES if is_udp(address) else _BYTES_BLOCK_FRAMES)
        protection = Protection(sending.repair / 100, min(frames, repair.longest_block(size)))
    frame_limit = sending.frames or math.inf
    if not is_udp(address):
        return Packer(SealedSegments(address, size), protection, frame_limit)
    queue = DatagramQueue(address, sending.queue, say)
    queue.listen()
    return Packer(DatagramSegments(queue, size), protection, frame_limit)
