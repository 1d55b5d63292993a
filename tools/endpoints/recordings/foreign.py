"""Files that hold no samples that we can read, each with its name and a remedy."""

import re
from typing import NamedTuple

_UNPACK = "unpack it first"
_AUDIO = "save I and Q as a stereo WAV, without lossy compression"
_OTHER = "name a recording of IQ samples"


class Foreign(NamedTuple):
    signature: bytes  # a pattern for the first bytes
    kind: str
    remedy: str
    is_certain: bool = True  # False if it is short enough for samples to begin with it by chance


_KINDS = (
    Foreign(rb"\x28\xb5\x2f\xfd", "a Zstandard file", "unpack it with zstd -d, or pipe zstd -dc into --in -", False),
    Foreign(rb"\x04\x22\x4d\x18", "an LZ4 file", "unpack it with lz4 -d, or pipe lz4 -dc into --in -", False),
    Foreign(rb"LZIP\x01", "an lzip file", _UNPACK, False),
    Foreign(rb"\x1f\x9d\x90", "a file packed by compress", _UNPACK, False),
    Foreign(rb"7z\xbc\xaf\x27\x1c", "a 7-Zip archive", _UNPACK),
    Foreign(rb"Rar!\x1a\x07", "a RAR archive", _UNPACK),
    Foreign(rb"\x89PNG\r\n\x1a\n", "a PNG image", _OTHER),
    Foreign(rb"\xff\xd8\xff...(JFIF|Exif)\0", "a JPEG image", _OTHER),
    Foreign(rb"\xff\xd8\xff[\xdb\xe0-\xef]", "a JPEG image", _OTHER, False),
    Foreign(rb"GIF8[79]a", "a GIF image", _OTHER),
    Foreign(rb"II\*\0|MM\0\*", "a TIFF image", _OTHER, False),
    Foreign(rb"BM....\0{4}..\0\0[\x0c\x28\x6c\x7c]\0{3}", "a BMP image", _OTHER),
    Foreign(rb"RIFF....WEBP", "a WebP image", _OTHER),
    Foreign(rb"%PDF-\d", "a PDF document", _OTHER),
    Foreign(rb"fLaC[\0\x80]\0\0\x22", "FLAC audio", "unpack it to WAV with flac -d"),
    Foreign(rb"OggS\0\x02", "Ogg audio", _AUDIO),
    Foreign(rb"ID3[\x02-\x04]\0|\xff\xfb[\x10-\xeb]", "MP3 audio", _AUDIO, False),
    Foreign(rb"FORM....AIF[FC]", "AIFF audio", _AUDIO),
    Foreign(rb"\.snd\0\0", "Sun audio", _AUDIO),
    Foreign(rb"caff\0\x01\0\0", "Core Audio", _AUDIO),
    Foreign(rb"riff\x2e\x91\xcf\x11|RIFX....WAVE", "Wave64 or big-endian WAV", "save it as WAV or RF64"),
    Foreign(rb"\0\0..ftyp|RIFF....AVI |\x1a\x45\xdf\xa3.{1,8}\x42\x86", "a video or its sound", _OTHER),
    Foreign(
        rb"(\xd4\xc3|\x4d\x3c)\xb2\xa1\x02\0|\xa1\xb2(\xc3\xd4|\x3c\x4d)\0\x02"
        rb"|\n\r\r\n....(\x4d\x3c\x2b\x1a|\x1a\x2b\x3c\x4d)",
        "a pcap capture of network packets",
        "extract the samples from the packets first",
    ),
    Foreign(
        rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1|PK\x03\x04.{26}(\[Content_Types\]\.xml|_rels/|docProps/|xl/|mimetype)",
        "a spreadsheet or another office document",
        "save the samples as CSV",
    ),
    Foreign(rb"\x80[\x04\x05]\x95....\0{4}|\x80[\x02\x03]cnumpy", "a Python pickle", "save the array with numpy.save"),
    Foreign(rb"PAR1\x15", "a Parquet table", "save the samples as CSV or with numpy.save", False),
    Foreign(rb"SQLite format 3\0", "an SQLite database", _OTHER),
    Foreign(rb"TDSm....[\x68\x69]\x12\0\0", "a LabVIEW TDMS file", "export the samples as CSV"),
    Foreign(rb"\{TYPE: ?SMU-", "a Rohde & Schwarz .wv waveform", "convert it to iq.tar"),
    Foreign(rb"\x7fELF[\x01\x02][\x01\x02]\x01|MZ\x90\0\x03\0", "a program", _OTHER),
    Foreign(rb"version https://git-lfs", "a Git LFS pointer", "fetch the recording itself with git lfs pull"),
    Foreign(rb"(?i)\s*<(!doctype html|html)", "a web page", "download the recording itself, not the page about it"),
    Foreign(rb"# Created by Octave", "a workspace in Octave's own text", "save it again with save -v7"),
    Foreign(rb"Filetype: Flipper SubGhz", "a Flipper Zero list of pulse lengths", _OTHER),
)


def foreign_kind(head: bytes) -> Foreign | None:
    return next((kind for kind in _KINDS if re.match(kind.signature, head, re.DOTALL)), None)
