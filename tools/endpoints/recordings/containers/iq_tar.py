"""Rohde & Schwarz iq.tar: an XML file that describes the file of samples beside it."""

import math
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np

from tools.endpoints.base import Warn
from tools.errors import UsageError

from ..files import File
from ..formats import SampleFormat, find_format
from ..recording import CHUNK_SAMPLES, Chunks, Container, Recording, interleaved
from ..slips import Packing

MAX_XML_BYTES = 1 << 24


def _is_description(head: bytes) -> bool:
    return head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<") and b"<RS_IQ_TAR_FileFormat" in head


def _fields(xml: File) -> dict[str, str]:
    """The text of the first element of each name."""
    text = next(xml.pieces(MAX_XML_BYTES + 1))
    if len(text) > MAX_XML_BYTES:
        raise UsageError(f"{xml.label} is over {MAX_XML_BYTES >> 20} MB, too large to describe an iq.tar")
    try:
        elements = list(ElementTree.fromstring(text).iter())
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise UsageError(f"{xml.label} is not valid XML ({error}); save the iq.tar again") from error
    return {element.tag.rpartition("}")[2]: (element.text or "").strip() for element in reversed(elements)}


def _data_file(xml: File, fields: dict[str, str]) -> File | None:
    return xml.beside(fields.get("DataFilename", "").rpartition("/")[2])


def _read(xml: File, _: SampleFormat | None, warn: Warn) -> Recording:
    fields = _fields(xml)

    def number(name: str, default: float, least: float, most: float) -> float:
        try:
            value = float(fields.get(name) or default)
        except ValueError:
            value = math.nan
        if not least <= value <= most:
            raise UsageError(f"mend {name} in {xml.label}: {fields.get(name, '')[:40]!r} is not a usable number")
        return value

    form, stored = fields.get("Format", "complex").lower(), find_format(fields.get("DataType", ""))
    if form not in ("complex", "polar") or not stored:
        raise UsageError(f"{xml.label} describes {form} {fields.get('DataType')} values, not IQ; save complex samples")
    if not (data := _data_file(xml, fields)):
        raise UsageError(f"the samples of {xml.label} are missing; it names {fields.get('DataFilename')!r}")
    if (channels := int(number("NumberOfChannels", 1, 1, 4096))) > 1:
        warn(f"{xml.label} has {channels} channels; reading the first")
    samples, rate_hz = int(number("Samples", 0, 0, 2**60)) or None, number("Clock", 0, 0, math.inf)
    frequency_hz = number("CenterFrequency", 0, -math.inf, math.inf)
    recording = interleaved(data, Packing(stored), 0, samples, warn, rate_hz, frequency_hz, channels)
    return replace(recording, chunks=lambda _: _read_polar(data, stored, channels)) if form == "polar" else recording


def _read_polar(data: File, stored: SampleFormat, channels: int) -> Chunks:
    """Each sample is a magnitude and a phase in radians."""
    stride, index = stored.sample_bytes * channels, 0
    for piece in data.pieces(max(1, CHUNK_SAMPLES // channels) * stride):
        rows = np.frombuffer(piece, stored.dtype, len(piece) // stride * 2 * channels).reshape(-1, 2 * channels)
        with np.errstate(over="ignore", invalid="ignore"):
            samples = (rows[:, 0] * np.exp(1j * rows[:, 1])).astype(np.complex64)
        yield index, samples
        index += len(samples)


IQ_TAR = Container("iq.tar", _is_description, _read, companions=lambda xml: [_data_file(xml, _fields(xml))])
