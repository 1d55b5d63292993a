"""Reads SigMF. The `sigmf` package holds every annotation and maps the whole file, so the stream is read here."""

import io
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, Field, ValidationError

from modem import Waveform
from tools.errors import UsageError
from tools.textfiles import encoding_of

from ..base import Warn
from .formats import SampleFormat, find_format
from .recording import Extent, Recording, read_extents, whole_samples
from .sigmf_files import Package
from .sigmf_sections import entries
from .slips import Packing

EXTENSION = "zak"
EXTENSION_VERSION = 1
FRAME_LABEL = "zak frame"

_Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
_Count = Annotated[int, Field(ge=0, lt=2**63)]
_Model = TypeVar("_Model", bound=BaseModel)


class _Global(BaseModel):
    datatype: str | None = Field(None, alias="core:datatype")
    sample_rate_hz: _Positive | None = Field(None, alias="core:sample_rate")
    channels: int = Field(1, ge=1, le=4096, alias="core:num_channels")
    offset: _Count = Field(0, alias="core:offset")
    trailing_bytes: _Count = Field(0, alias="core:trailing_bytes")
    dataset: str | None = Field(None, alias="core:dataset")
    waveform: Waveform | None = Field(None, alias=f"{EXTENSION}:waveform")
    data_power: _Positive | None = Field(None, alias=f"{EXTENSION}:data_power")
    peak: _Positive | None = Field(None, alias=f"{EXTENSION}:peak")


class _Capture(BaseModel):
    start: _Count = Field(0, alias="core:sample_start")
    header_bytes: _Count = Field(0, alias="core:header_bytes")
    global_index: _Count | None = Field(None, alias="core:global_index")


def read_sigmf(package: Package, stored: SampleFormat | None, warn: Warn) -> Recording:
    described, captures = _read_description(package)
    stored = stored or _stated_format(package, described.datatype)
    opener, size = package.dataset(described.dataset)
    if described.channels > 1:
        warn(f"{package.name} has {described.channels} channels; reading the first")
    stride = stored.sample_bytes * described.channels
    other_bytes = described.trailing_bytes + sum(capture.header_bytes for capture in captures)
    samples = whole_samples(package.name, size - other_bytes, stride, warn)
    origin = described.offset if captures and captures[0].start >= described.offset else 0
    extents = _extents(captures, origin, samples, stride)
    return Recording(
        "SigMF",
        stored,
        samples,
        partial(read_extents, opener, Packing(stored), extents, channels=described.channels),
        described.sample_rate_hz,
        described.waveform,
        described.data_power,
        described.peak,
        partial(_marks, package, extents, origin),
    )


def _members(package: Package) -> Iterator[tuple[str, Any]]:
    with package.open_meta() as file:
        encoding = encoding_of(file.read(4))
        file.seek(0)
        yield from entries(io.TextIOWrapper(file, encoding, errors="replace"))


def _read_description(package: Package) -> tuple[_Global, list[_Capture]]:
    described, captures = None, []
    try:
        for key, value in _members(package):
            if key == "global":
                _check_version(package, value)
                described = _validate(package, _Global, value)
            elif key == "captures":
                captures.append(_validate(package, _Capture, value))
            elif key == "annotations" and described and captures:
                break
    except UsageError:
        raise
    except ValueError as error:
        raise UsageError(
            f"the metadata in {package.name} is not valid JSON ({error}); mend it, or rename the samples "
            "to .raw and give --format and --sample-rate"
        ) from error
    if not described:
        raise UsageError(f'the metadata in {package.name} has no "global" object; add one with core:datatype')
    return described, sorted(captures, key=lambda capture: capture.start)


def _check_version(package: Package, described: Any) -> None:
    extensions = described.get("core:extensions") if isinstance(described, dict) else None
    for extension in extensions if isinstance(extensions, list) else ():
        if isinstance(extension, dict) and extension.get("name") == EXTENSION:
            version = str(extension.get("version"))
            if version.partition(".")[0] != str(EXTENSION_VERSION):
                raise UsageError(
                    f"{package.name} uses version {version} of the {EXTENSION} extension, and this program reads "
                    f"version {EXTENSION_VERSION}; upgrade zak-modem"
                )


def _validate(package: Package, model: type[_Model], value: Any) -> _Model:
    try:
        return model.model_validate(value)
    except ValidationError as error:
        first = error.errors()[0]
        where = " ".join(map(str, first["loc"])) or "a section"
        raise UsageError(f"mend {where} in the metadata of {package.name}: {first['msg']}") from error


def _stated_format(package: Package, datatype: str | None) -> SampleFormat:
    if stored := find_format(datatype or ""):
        return stored
    if datatype and datatype.lower()[:2] in ("rf", "ri", "ru"):
        raise UsageError(f"{package.name} is real-valued ({datatype}), so it holds no IQ; record complex samples")
    raise UsageError(f"{package.name} has no known core:datatype ({datatype!r}); mend it or give --format")


def _extents(captures: list[_Capture], origin: int, samples: int, stride: int) -> list[Extent]:
    """Indices start at 0 and jump where core:global_index shows that samples were lost."""
    captures = captures or [_Capture.model_validate({})]
    starts = [0, *(min(samples, capture.start - origin) for capture in captures[1:]), samples]
    extents: list[Extent] = []
    header_bytes, lost, lead = 0, 0, None
    for capture, start, end in zip(captures, starts, starts[1:], strict=False):
        header_bytes += capture.header_bytes
        if capture.global_index is not None:
            new_lead = capture.global_index - capture.start
            lost += max(0, new_lead - (-origin if lead is None else lead)) if extents else 0
            lead = new_lead
        extents.append(Extent(header_bytes + start * stride, end - start, start + lost))
    return extents


def _marks(package: Package, extents: list[Extent], origin: int) -> Iterator[int]:
    """Where our frame annotations start, as stream indices. They end where the metadata is cut or damaged."""
    remaining = iter(extents)
    extent, stored_before = next(remaining), 0
    with suppress(ValueError, StopIteration):
        for key, note in _members(package):
            if key == "annotations" and isinstance(note, dict) and note.get("core:label") == FRAME_LABEL:
                start = note.get("core:sample_start")
                if isinstance(start, int):
                    while start - origin >= stored_before + extent.samples:
                        stored_before, extent = stored_before + extent.samples, next(remaining)
                    yield extent.index + start - origin - stored_before
