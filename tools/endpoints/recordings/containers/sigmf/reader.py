"""Reads SigMF. The `sigmf` package holds every annotation and maps the whole file, so the stream is read here."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import accumulate, islice
from pathlib import PureWindowsPath
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, Field, TypeAdapter, ValidationError, field_validator

from modem import Waveform
from tools.endpoints.base import Fields, Metadata, Warn
from tools.errors import UsageError
from tools.options import flag_name, known_flag
from tools.spelling import SAMPLE_RATE, read_quantity, read_value

from ...compression import find_beside
from ...files import File
from ...foreign import foreign_kind
from ...formats import SampleFormat, find_format
from ...recording import Extent, Recording, read_extents, whole_samples
from ...slips import Packing
from .checksum import read_checked
from .pair import DATA, EXTENSION, EXTENSION_VERSION, META, is_frame, stem_of
from .sections import sections

MAX_CAPTURES = 1_000_000
_NOTES_SEARCHED_FOR_A_BAND = 100
_OF_THIS_DATASET_ONLY = ("core:version", "core:metadata_only", "core:collection", "traceability:sample_length")

_Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
_Count = Annotated[int, Field(ge=0, lt=2**63)]
_COUNT: TypeAdapter[int] = TypeAdapter(_Count)
_Model = TypeVar("_Model", bound=BaseModel)


class _Global(BaseModel, extra="allow"):
    datatype: str | None = Field(None, alias="core:datatype")
    sample_rate_hz: _Positive | None = Field(None, alias="core:sample_rate")
    channels: int = Field(1, ge=1, le=4096, alias="core:num_channels")
    offset: _Count = Field(0, alias="core:offset")
    trailing_bytes: _Count = Field(0, alias="core:trailing_bytes")
    dataset: str | None = Field(None, alias="core:dataset")
    sha512: Any = Field(None, alias="core:sha512")
    waveform: Waveform | None = Field(None, alias=f"{EXTENSION}:waveform")
    data_power: _Positive | None = Field(None, alias=f"{EXTENSION}:data_power")
    peak: _Positive | None = Field(None, alias=f"{EXTENSION}:peak")

    @field_validator("sample_rate_hz", mode="before")
    @classmethod
    def _rate_as_typed(cls, typed: Any) -> Any:
        return float(read_quantity(typed, SAMPLE_RATE)) if isinstance(typed, str) else typed

    @field_validator("waveform", mode="before")
    @classmethod
    def _waveform_as_typed(cls, typed: Any) -> Any:
        """Whoever writes it by hand may spell it as flags are spelt."""
        if not isinstance(typed, dict):
            return typed
        names, values = {flag_name(name): name for name in Waveform.model_fields}, {}
        for key, value in typed.items():
            name = names[flag] if (flag := known_flag(key, names)) else key
            try:
                if name in values:
                    raise ValueError("it is given twice")
                values[name] = read_value(name, Waveform.model_fields[name], value) if flag else value
            except ValueError as error:
                raise ValueError(f"{key}: {error}") from None
        return values


class _Capture(BaseModel, extra="allow"):
    start: _Count = Field(0, alias="core:sample_start")
    header_bytes: _Count = Field(0, alias="core:header_bytes")
    global_index: _Count | None = Field(None, alias="core:global_index")


def read_sigmf(meta: File, stored: SampleFormat | None, warn: Warn) -> Recording:
    described, captures = _read_description(meta)
    stored = stored or _stated_format(meta, described.datatype)
    data = _dataset(meta, described, warn)
    if described.channels > 1:
        warn(f"{meta.label} has {described.channels} channels; reading the first")
    stride = stored.sample_bytes * described.channels
    other_bytes = described.trailing_bytes + sum(capture.header_bytes for capture in captures)
    samples = whole_samples(meta.label, data.measure() - other_bytes, stride, warn)
    origin = described.offset if captures and captures[0].start >= described.offset else 0
    extents = _extents(captures, origin, samples, stride)
    read = partial(read_extents, packing=Packing(stored), extents=extents, channels=described.channels)
    notes = partial(_annotations, meta, extents, origin, warn)
    metadata = Metadata(
        {key: value for key, value in (described.model_extra or {}).items() if key not in _OF_THIS_DATASET_ONLY},
        [(extent.index, _kept(capture)) for extent, capture in zip(extents, captures, strict=False)],
        notes,
    )
    return Recording(
        stored,
        samples,
        partial(read_checked, data, described.sha512, read),
        described.sample_rate_hz,
        described.waveform,
        described.data_power,
        described.peak,
        lambda: (index for index, note in notes() if is_frame(note)),
        _frame_band(islice(notes(), _NOTES_SEARCHED_FOR_A_BAND), metadata),
        metadata,
    )


def metadata_of(data: File) -> File | None:
    """The metadata beside a .sigmf-data file, or beside another that it names as its core:dataset."""
    with suppress(UsageError):
        meta = find_beside(data, data.stem + META, lambda message: None) if data.suffix != META else None
        if meta and (data.suffix == DATA or _dataset_names(meta, _read_description(meta)[0])[0] == data.name):
            return meta
    return None


def dataset_files(meta: File) -> Iterator[File | None]:
    yield find_beside(meta, stem_of(meta.name) + DATA, lambda message: None)
    for name in _dataset_names(meta, _read_description(meta)[0]):
        yield find_beside(meta, name, lambda message: None)


def _dataset_names(meta: File, described: _Global) -> list[str]:
    """A folder in core:dataset is ignored, so metadata cannot lead to a file elsewhere."""
    named = [PureWindowsPath(described.dataset).name] if described.dataset else []
    return [*named, stem_of(meta.name) + DATA, meta.stem + DATA]


def _dataset(meta: File, described: _Global, warn: Warn) -> File:
    names = _dataset_names(meta, described)
    if not (data := next(filter(None, (find_beside(meta, name, warn) for name in names)), None)):
        raise UsageError(f"the samples of {meta.label} are missing; put {names[0]} beside it")
    if data.suffix == DATA and (foreign := foreign_kind(data.head)) and foreign.is_certain:
        raise UsageError(f"{data.label} is {foreign.kind}, not IQ samples; {foreign.remedy}")
    return data


def _read_description(meta: File) -> tuple[_Global, list[_Capture]]:
    described, captures = None, []
    try:
        for key, value in sections(meta):
            if key == "global":
                _check_version(meta, value)
                described = _validate(meta, _Global, value)
            elif key == "captures":
                captures.append(_validate(meta, _Capture, value))
                if len(captures) > MAX_CAPTURES:
                    raise UsageError(f"{meta.label} has over {MAX_CAPTURES} captures; split the recording")
            elif key == "annotations" and described and captures:
                break
    except UsageError:
        raise
    except ValueError as error:
        raise UsageError(
            f"the metadata in {meta.label} is not valid JSON ({error}); mend it, or rename the samples "
            "to .raw and give --format and --sample-rate"
        ) from error
    if not described:
        raise UsageError(f'the metadata in {meta.label} has no "global" object; add one with core:datatype')
    return described, sorted(captures, key=lambda capture: capture.start)


def _check_version(meta: File, described: Any) -> None:
    extensions = described.get("core:extensions") if isinstance(described, dict) else None
    for extension in extensions if isinstance(extensions, list) else ():
        if isinstance(extension, dict) and extension.get("name") == EXTENSION:
            version = str(extension.get("version"))
            if version.partition(".")[0] != str(EXTENSION_VERSION):
                raise UsageError(
                    f"{meta.label} uses version {version} of the {EXTENSION} extension, and this program reads "
                    f"version {EXTENSION_VERSION}; upgrade zak-modem"
                )


def _validate(meta: File, model: type[_Model], value: Any) -> _Model:
    try:
        return model.model_validate(value)
    except ValidationError as error:
        first = error.errors()[0]
        where = " ".join(map(str, first["loc"])) or "a section"
        reason = first["msg"].removeprefix("Value error, ")
        raise UsageError(f"mend {where} in the metadata of {meta.label}: {reason}") from error


def _stated_format(meta: File, datatype: str | None) -> SampleFormat:
    if stored := find_format(datatype or ""):
        return stored
    if datatype and datatype.lower()[:2] in ("rf", "ri", "ru"):
        raise UsageError(f"{meta.label} is real-valued ({datatype}), so it holds no IQ; record complex samples")
    raise UsageError(f"{meta.label} has no known core:datatype ({datatype!r}); mend it or give --format")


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


def _kept(capture: _Capture) -> Fields:
    fields = dict(capture.model_extra or {})
    if capture.global_index is not None:
        fields["core:global_index"] = capture.global_index
    if isinstance(frequency := fields.get("core:frequency"), str):
        with suppress(ValidationError):
            fields["core:frequency"] = TypeAdapter(_Positive).validate_python(frequency)
    return fields


def _annotations(meta: File, extents: list[Extent], origin: int, warn: Warn) -> Iterator[tuple[int, Fields]]:
    """Each annotation with the stream index where it starts. They end where the metadata is cut or damaged."""
    places = [0, *accumulate(extent.samples for extent in extents)]
    try:
        for key, note in sections(meta):
            if key != "annotations" or not isinstance(note, dict):
                continue
            start = note.get("core:sample_start", 0)
            try:
                place = max(0, _COUNT.validator.validate_python(start) - origin)
            except ValidationError:
                warn(f"an annotation in {meta.label} has no whole core:sample_start; leaving it out")
                continue
            if place > places[-1]:
                warn(f"{meta.label} has annotations past the end of its samples, which may be cut short")
                continue
            which = min(bisect_right(places, place), len(extents)) - 1
            yield extents[which].index + place - places[which], note
    except ValueError as error:
        warn(f"the metadata in {meta.label} is damaged ({error}); the annotations from there on are left out")


def _frame_band(notes: Iterator[tuple[int, Fields]], metadata: Metadata) -> tuple[float, float] | None:
    """The edges of the first frame, from the capture's centre."""
    for index, note in notes:
        if is_frame(note):
            with suppress(KeyError, TypeError, ValueError, OverflowError):
                centre_hz = metadata.frequency_at(index)
                low, high = (float(note[f"core:freq_{side}_edge"]) - centre_hz for side in ("lower", "upper"))
                return (low, high) if math.isfinite(high - low) else None
    return None
