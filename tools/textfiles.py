"""Reads a small text file however an editor or spreadsheet encoded it."""

import codecs
from pathlib import Path

from tools.errors import UsageError

MAX_TEXT_BYTES = 1 << 20
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
TYPOGRAPHY = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": None, "\u200b": None, "\x1a": None})


def encoding_of(head: bytes) -> str:
    """The Unicode encoding that a file's first bytes show."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if b"\0" in head[:2]:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def read_text(path: str | Path) -> str:
    """The file's text, with plain newlines, spaces and minus signs."""
    try:
        with Path(path).open("rb") as file:
            raw = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}") from error
    if len(raw) > MAX_TEXT_BYTES:
        raise UsageError(f"{path} is over {MAX_TEXT_BYTES >> 20} MB, too large for a settings or path file")
    try:
        text = raw.decode(encoding_of(raw))
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")  # keys and numbers are the same in every code page
    if "\0" in text.rstrip("\0"):
        raise UsageError(f"{path} is not a text file; save it as plain text or CSV")
    return text.rstrip("\0").replace("\r\n", "\n").replace("\r", "\n").translate(TYPOGRAPHY)
