"""Long text, decoded as it streams however an editor or spreadsheet encoded it."""

import codecs
import io
from typing import IO

from tools.textfiles import encoding_of

_AS_WINDOWS = "zak-windows-1252"


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error(_AS_WINDOWS, _as_windows)


def open_text(file: IO[bytes]) -> IO[str]:
    """Bytes that are not Unicode are taken as Windows-1252, which keeps a Western author's name whole."""
    encoding = encoding_of(file.read(4))
    file.seek(0)
    return io.TextIOWrapper(file, encoding, _AS_WINDOWS)
