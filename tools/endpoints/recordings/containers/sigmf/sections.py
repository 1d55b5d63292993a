"""Streams SigMF metadata through ijson, since a night's recording has millions of annotations."""

import io
import re
from collections.abc import Iterator
from decimal import Decimal
from typing import IO, Any

import ijson

from tools.textfiles import decoded, encoding_of, is_japanese

from ...decoding import open_text
from ...files import File

MAX_ENTRY_CHARACTERS = 1 << 24
_MAX_DEPTH = 200
_DEPTH_STEPS = {"start_map": 1, "start_array": 1, "end_map": -1, "end_array": -1}
_STRING = r'"(?:[^"\\]++|\\.)*+"'
_COMMENT = r"(?://|#)[^\n]*+\n|/\*.*?\*/"
_TO_LAST_BRACE = re.compile(rf'(?:(?:[^"}}/#]++|{_STRING}|{_COMMENT}|/(?=[^/*]))*+}})*+', re.DOTALL)
# An open comment takes the rest, so that it is searched for its end only once
_STRING_OR_COMMENT = re.compile(rf"({_STRING})|{_COMMENT}|/\*.*", re.DOTALL)
# What Python's json writes, or an editor leaves, and a strict parser refuses
_NOT_JSON = re.compile(rf"({_STRING})|(NaN|-?Infinity)|,(?=\s*[\]}}])|[^\S\n ]")
_SUSPECT = re.compile(r"[NI\\/#]|,\s*[\]}]|[^\n -~]")  # quicker to rule out than those are to find
_CUT_SHORT = "it is cut short"
_HEAD_BYTES = 1 << 16
_DOUBLE_BYTE_PAGES = ("cp932", "gbk", "cp950")  # the second byte of a character may be that of a backslash
_SURROGATES = re.compile(r"(\\\\|\\ud[89ab]..\\ud[c-f]..)|\\ud[89a-f]..", re.IGNORECASE)


def sections(meta: File) -> Iterator[tuple[str, Any]]:
    with meta.open() as file:
        page = _double_byte_page(file.read(_HEAD_BYTES))
        file.seek(0)
        yield from entries(io.TextIOWrapper(file, page, "replace") if page else open_text(file))


def _double_byte_page(head: bytes) -> str | None:
    """The East Asian code page of metadata that is plainly Japanese, or that is JSON only in such a page."""
    if decoded(head, encoding_of(head)) is not None:
        return None
    if is_japanese(head):
        return "cp932"
    if _starts_json(head.decode("cp1252", "replace")):
        return None
    return next((page for page in _DOUBLE_BYTE_PAGES if (text := decoded(head, page)) and _starts_json(text)), None)


def _starts_json(text: str) -> bool:
    try:
        list(entries(io.StringIO(text)))
    except ValueError as error:
        return str(error).endswith(_CUT_SHORT)
    return True


def entries(file: IO[str]) -> Iterator[tuple[str, Any]]:
    """Each section's name with its object, or with each element in turn if it is an array. Raises ValueError."""
    section, depth, entry_depth, entry_start = "", 0, 1, 0
    builder = ijson.ObjectBuilder()
    for event, value, characters in _events(file):
        if depth == 0 and event != "start_map":
            raise ValueError("line 1: expected '{'")
        if characters - entry_start > MAX_ENTRY_CHARACTERS or depth > _MAX_DEPTH:
            raise ValueError(f"an entry of {section} is over {MAX_ENTRY_CHARACTERS >> 20} MB, or nested too deeply")
        before, depth = depth, depth + _DEPTH_STEPS.get(event, 0)
        if depth == 0:
            return
        if before == 1 and event == "map_key":
            section, entry_depth = value, 1
        elif before == 1 and event == "start_array":
            entry_depth = 2
        elif min(before, depth) >= entry_depth:
            builder.event(event, float(value) if isinstance(value, Decimal) else value)
            if depth == entry_depth:
                yield section, builder.value
                builder, entry_start = ijson.ObjectBuilder(), characters


def _events(file: IO[str]) -> Iterator[tuple[str, Any, int]]:
    """The parser's events, each with the count of characters read. It is fed by lines, so that a fault has a place."""
    events = ijson.sendable_list()
    parser = ijson.basic_parse_coro(events)
    line_number, characters = 1, 0
    for piece in _strict_pieces(file):
        characters += len(piece)
        for line in piece.encode().splitlines(keepends=True):
            fault = None
            try:
                parser.send(line)
            except (ijson.JSONError, ArithmeticError, ValueError) as error:
                fault = str(error).partition("\n")[0].rpartition("error: ")[2].rstrip(".")
            yield from ((event, value, characters) for event, value in events)
            if fault is not None:
                raise ValueError(f"line {line_number}: {fault}")
            events.clear()
            line_number += line.endswith(b"\n")
    raise ValueError(f"line {line_number}: {_CUT_SHORT}")


def _strict_pieces(file: IO[str]) -> Iterator[str]:
    """The text as strict JSON, in pieces that end between tokens."""
    text = ""
    while more := file.read(max(1 << 16, len(text))):
        text += more
        whole = _TO_LAST_BRACE.match(text)
        assert whole  # it matches nothing, at the least
        yield _strict(whole[0])
        if len(text := text[whole.end() :]) > MAX_ENTRY_CHARACTERS:
            raise ValueError(f"an entry is over {MAX_ENTRY_CHARACTERS >> 20} MB")
    yield _strict(text)


def _strict(text: str) -> str:
    if not _SUSPECT.search(text):
        return text
    if "/" in text or "#" in text:
        text = _STRING_OR_COMMENT.sub(lambda found: found[1] or " " + "\n" * found[0].count("\n"), text)
    text = _SURROGATES.sub(lambda found: found[1] or "\ufffd", text)
    return _NOT_JSON.sub(lambda found: found[1] or ("null" if found[2] else " "), text)
