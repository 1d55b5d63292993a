"""The one place where --payload and --payload-out choose their kind."""

from pathlib import Path

from ..fileplan import FilePlan
from .base import AwaitRoom, PayloadSink, PayloadSource
from .pattern import Pattern
from .reader import ByteReader
from .writer import FileWriter, PipeWriter, may_replace


def declare_source(plan: FilePlan, address: str | None) -> None:
    plan.reads("--payload", address)


def open_source(address: str | None, frame_bytes: int) -> PayloadSource:
    """Without an address, the test pattern. A frame holds `frame_bytes`."""
    return ByteReader(address, frame_bytes) if address else Pattern()


def declare_sink(plan: FilePlan, address: str | None, overwrite: bool) -> None:
    if address:
        plan.writes("--payload-out", address, overwrite=may_replace(Path(address), overwrite))


def open_sink(address: str | None, overwrite: bool, await_room: AwaitRoom) -> PayloadSink:
    """Without an address, one that keeps nothing. No file is touched before the first good frame."""
    if not address:
        return PayloadSink()
    path = Path(address)
    if address == "-" or (path.exists() and not path.is_file()):
        return PipeWriter(address, await_room)
    return FileWriter(path, overwrite)
