"""One message of our stream: a msgpack header and the samples. docs/stream-format.md describes it."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import msgpack
import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from modem.settings import Waveform

from .base import MAX_SAMPLE_RATE_HZ, Block, StreamInfo

VERSION = 1
MAX_MESSAGE_BYTES = 1 << 25
MAX_HEADER_BYTES = 1 << 17
END = (msgpack.packb({"version": VERSION, "end": True}), b"")
_SAMPLE = np.dtype("<c8")
_GNU_RADIO_TAGS = b"\xf0\x5f\x01"


class JunkError(Exception):
    """A message that cannot be used. The text gives the likely cause, and is the same for all of its kind."""


class _Header(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)

    count: int = Field(0, ge=0, le=MAX_MESSAGE_BYTES // _SAMPLE.itemsize)
    index: int = Field(0, ge=0, lt=1 << 53)
    sample_rate: float | None = Field(None, ge=1, le=MAX_SAMPLE_RATE_HZ)
    run: str = Field("", max_length=64)
    waveform: dict[str, str | float | int | None] | None = None
    data_power: float | None = Field(None, ge=1e-24, le=1e24)
    peak: float | None = Field(None, gt=0, le=1e30)
    marks: list[int] = []
    end: bool = False


def pack(block: Block) -> tuple[bytes, np.ndarray]:
    header = _describe(block.info) | {"index": block.index, "count": len(block.samples), "marks": block.marks}
    return msgpack.packb(header), np.ascontiguousarray(block.samples, _SAMPLE)


@lru_cache(maxsize=4)
def _describe(info: StreamInfo) -> dict[str, Any]:
    return {
        "version": VERSION,
        "run": info.run,
        "sample_rate": info.sample_rate_hz,
        "waveform": info.waveform and info.waveform.stored(),
        "data_power": info.data_power,
        "peak": info.peak,
    }


def unpack(parts: Sequence[bytes | memoryview]) -> tuple[Block | None, bool]:
    """The samples, if there are any, and whether the stream ends with them. Raises JunkError."""
    header = _read_header(parts)
    data = parts[1] if len(parts) == 2 else b""
    if len(parts) > 2 or len(data) != header.count * _SAMPLE.itemsize:
        raise JunkError("a message's samples do not match its header's count; it is truncated, or not complex64")
    if not header.count:
        return None, header.end
    if header.sample_rate is None or "index" not in header.model_fields_set:
        raise JunkError("a header lacks sample_rate or index; check the sender against the stream format")
    if header.marks and not header.index <= min(header.marks) <= max(header.marks) < header.index + header.count:
        raise JunkError("a header's marks lie outside its samples; they count from the start of the run")
    waveform = None if header.waveform is None else _waveform(tuple(header.waveform.items()))
    info = StreamInfo(header.sample_rate, waveform, header.data_power, header.peak, header.run)
    samples = np.require(np.frombuffer(data, _SAMPLE), np.complex64, ["ALIGNED", "WRITEABLE"])
    return Block(samples, header.index, info, tuple(sorted(header.marks))), header.end


def header_fields(part: bytes | memoryview) -> dict[str, Any] | None:
    """What the part holds, if it is a header of ours in any version."""
    try:
        fields = msgpack.unpackb(part) if len(part) <= MAX_HEADER_BYTES else None
    except (ValueError, TypeError):
        return None
    return fields if isinstance(fields, dict) and "version" in fields else None


def _read_header(parts: Sequence[bytes | memoryview]) -> _Header:
    fields = header_fields(parts[0])
    if fields is None:
        last = parts[-1]
        if last[:3] == _GNU_RADIO_TAGS or (len(parts) == 1 and len(last) and len(last) % _SAMPLE.itemsize == 0):
            raise JunkError("a message looks like raw GNU Radio samples; read those with gr-pull+ before the address")
        raise JunkError("a message has no msgpack header of ours; it is truncated, or another program sends there")
    if fields["version"] != VERSION:
        raise JunkError(f"a message is not of stream version {VERSION}; run the same zak-modem at both ends")
    try:
        return _Header.model_validate(fields)
    except ValidationError as error:
        fault = error.errors()[0]
        key = fault["loc"][0] if fault["loc"] and fault["loc"][0] in _Header.model_fields else "content"
        raise JunkError(f"a header's {key} is absurd ({fault['msg'].lower()}); check the sender") from None


@lru_cache(maxsize=4)
def _waveform(settings: tuple[tuple[str, Any], ...]) -> Waveform:
    try:
        waveform = Waveform.model_validate(dict(settings))
        waveform.require_streamable()
    except ValueError as error:
        place = error.errors()[0]["loc"] if isinstance(error, ValidationError) else ()
        detail = f" in its {place[0]}" if place and place[0] in Waveform.model_fields else ""
        raise JunkError(f"a header's waveform is unknown or past the limits{detail}; check the sender") from None
    return waveform
