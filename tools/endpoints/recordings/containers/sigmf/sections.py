"""Streams SigMF metadata through ijson, since a night's recording has millions of annotations."""

import io
import json
import re
from collections.abc import Iterator
from decimal import Decimal
from itertools import repeat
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
_FIRST_PIECE_CHARACTERS, _PIECE_CHARACTERS = 1 << 11, 1 << 14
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
    parser, text, size = _Parser(), "", _FIRST_PIECE_CHARACTERS
    while more := file.read(max(size, len(text))):
        text, size = text + more, min(2 * size, _PIECE_CHARACTERS)
        end = text.rfind("}") + 1
        if elements := parser.skip_plain_elements(text[:end]):
            yield from zip(repeat(parser.section), elements)
        else:
            whole = _TO_LAST_BRACE.match(text)  # a piece must end between tokens
            assert whole  # it matches nothing, at the least
            end = whole.end()
            yield from parser.parse(_strict(whole[0]))
            if parser.has_ended:
                return
        if len(text := text[end:]) > MAX_ENTRY_CHARACTERS:
            raise ValueError(f"an entry is over {MAX_ENTRY_CHARACTERS >> 20} MB")
    yield from parser.parse(_strict(text))
    if not parser.has_ended:
        raise ValueError(f"line {parser.line_number}: {_CUT_SHORT}")


class _Parser:
    """Builds entries from pieces of strict JSON."""

    def __init__(self) -> None:
        self.section, self.line_number, self.has_ended = "", 1, False
        self._events = ijson.sendable_list()
        self._tokenizer = ijson.basic_parse_coro(self._events)
        self._builder = ijson.ObjectBuilder()
        self._depth, self._entry_depth, self._entry_characters = 0, 1, 0
        self._follows_an_element = False

    def skip_plain_elements(self, piece: str) -> list[Any]:
        """The piece's elements, if it holds only more of the open array and needs no mending.

        Python's own parser reads those ten times as fast, and they would leave ijson in the state that it is in.
        """
        if (
            not self._follows_an_element
            or "\\" in piece
            or not piece.startswith(",")
            or len(piece) > 2 * _PIECE_CHARACTERS
        ):
            return []
        try:
            elements = json.loads(f"[{piece[1:]}]", parse_constant=lambda _: None)
        except (ValueError, RecursionError):
            return []
        if piece.count("{") + piece.count("[") - len(elements) > _MAX_DEPTH // 2:
            return []
        self.line_number += piece.count("\n")
        return elements

    def parse(self, piece: str) -> Iterator[tuple[str, Any]]:
        """The entries that end in this piece. ijson is fed by lines, so that a fault has a place."""
        self._entry_characters += len(piece)
        for line in piece.encode().splitlines(keepends=True):
            fault = None
            try:
                self._tokenizer.send(line)
            except (ijson.JSONError, ArithmeticError, ValueError) as error:
                fault = str(error).partition("\n")[0].rpartition("error: ")[2].rstrip(".")
            yield from self._take_events()
            if self.has_ended:
                return
            if fault is not None:
                raise ValueError(f"line {self.line_number}: {fault}")
            self.line_number += line.endswith(b"\n")

    def _take_events(self) -> Iterator[tuple[str, Any]]:
        for event, value in self._events:
            if self._depth == 0 and event != "start_map":
                raise ValueError("line 1: expected '{'")
            if self._entry_characters > MAX_ENTRY_CHARACTERS or self._depth > _MAX_DEPTH:
                megabytes = MAX_ENTRY_CHARACTERS >> 20
                raise ValueError(f"an entry of {self.section} is over {megabytes} MB, or nested too deeply")
            before, self._depth = self._depth, self._depth + _DEPTH_STEPS.get(event, 0)
            self._follows_an_element = event == "end_map" and self._depth == self._entry_depth == 2
            if self._depth == 0:
                self.has_ended = True
                return
            if before == 1 and event == "map_key":
                self.section, self._entry_depth = value, 1
            elif before == 1 and event == "start_array":
                self._entry_depth = 2
            elif min(before, self._depth) >= self._entry_depth:
                self._builder.event(event, float(value) if isinstance(value, Decimal) else value)
                if self._depth == self._entry_depth:
                    yield self.section, self._builder.value
                    self._builder, self._entry_characters = ijson.ObjectBuilder(), 0
        self._events.clear()


def _strict(text: str) -> str:
    if not _SUSPECT.search(text):
        return text
    if "/" in text or "#" in text:
        text = _STRING_OR_COMMENT.sub(lambda found: found[1] or " " + "\n" * found[0].count("\n"), text)
    text = _SURROGATES.sub(lambda found: found[1] or "\ufffd", text)
    return _NOT_JSON.sub(lambda found: found[1] or ("null" if found[2] else " "), text)
