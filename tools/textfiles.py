"""Reads a small text file however an editor or spreadsheet encoded it."""

import codecs
import re
from collections.abc import Callable
from pathlib import Path

from tools.errors import UsageError

MAX_TEXT_BYTES = 1 << 20
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_ESCAPED_AS_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_MARKDOWN_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
TYPOGRAPHY = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": None, "\u200b": None, "\x1a": None})


def encoding_of(head: bytes) -> str:
    """The Unicode encoding that a file's first bytes show."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if b"\0" in head[:2]:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def decoded(head: bytes, encoding: str) -> str | None:
    """The text of a file's first bytes, which may end within a character, or None if they are not in this encoding."""
    try:
        return codecs.getincrementaldecoder(encoding)().decode(head)
    except UnicodeDecodeError:
        return None


def is_japanese(head: bytes) -> bool:
    """Whether bytes that are not Unicode hold kana or a μ in code page 932, as no Western text does."""
    return bool(re.search("[\u3041-\u30ffμ]", decoded(head, "cp932") or ""))


def read_text(path: str | Path, guessed: Callable[[str], None] = lambda code_page: None) -> str:
    """The file's text, with plain newlines, spaces and minus signs. `guessed` is told if it was not all Unicode."""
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
        # Keys and numbers are the same in every code page.
        if is_japanese(raw):
            guessed("Shift JIS")
            text = raw.decode("cp932", "replace")
        else:
            guessed("Windows-1252")
            text = raw.decode("utf-8", "surrogateescape").translate(_ESCAPED_AS_WINDOWS)
    if "\0" in text.rstrip("\0"):
        raise UsageError(f"{path} is not a text file; save it as plain text or CSV")
    text = text.rstrip("\0").replace("\r\n", "\n").replace("\r", "\n").translate(TYPOGRAPHY)
    return _MARKDOWN_FENCE.sub("", text)
