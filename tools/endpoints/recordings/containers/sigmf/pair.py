"""The names of SigMF's two files, and of what we put in them."""

import re
from pathlib import Path

from tools.endpoints.base import Fields
from tools.textfiles import encoding_of

from ...files import finder

META, DATA = ".sigmf-meta", ".sigmf-data"
EXTENSION = "zak"
EXTENSION_VERSION = 1
FRAME_LABEL = "zak frame"


def stem_of(name: str) -> str:
    """The recording's name, also where an editor has added a suffix of its own."""
    return re.sub(r"(?i)\.sigmf-(data|meta(\.txt|\.json)?)$", "", name)


def is_json_with(head: bytes, keys: str) -> bool:
    text = head.decode(encoding_of(head), "replace")
    return text.lstrip("\ufeff \t\r\n").startswith("{") and bool(re.search(rf'"({keys})"\s*:', text))


def is_metadata(head: bytes) -> bool:
    return is_json_with(head, r"global|core:\w+")


def is_frame(note: Fields) -> bool:
    return note.get("core:label") == FRAME_LABEL


def pair_to_write(path: Path) -> list[Path]:
    """The samples and the metadata, in the letter case of any that are there already."""
    find, stem = finder(path.parent), stem_of(path.name)
    return [find(stem + suffix) or path.with_name(stem + suffix) for suffix in (DATA, META)]
