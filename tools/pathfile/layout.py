"""Finds the table in a file's text: its delimiter, its headings and its rows."""

import csv
import re
from collections.abc import Iterator
from itertools import islice, zip_longest
from typing import NamedTuple

from .headings import USUAL, Heading, check_spelling, is_unit, join_words, read_heading

MAX_LINES = 5000
MAX_LINE_CHARACTERS = 20_000
MAX_COLUMNS = 100
_HEADERS_TRIED = 100
_DELIMITERS = ("\t", ";", ",", "|", " ")
_RULE_CHARACTERS = "\t;,| \"'-=+:"  # of an empty row, or of a line drawn under the headings
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/?[AV]\b|#+[\t;,|])")  # not a spreadsheet's #N/A or #REF!
_QUOTED_CELL = re.compile(r'(?<![^\n\t;,|])"[^"\n](?:[^"]|""){0,1000}+"(?![^\n\t;,|])')
_NAMES_A_DELAY = re.compile(r"delay|tau|τ|toa|arrival", re.IGNORECASE)


class Row(NamedTuple):
    place: str  # as a message names it
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Table(NamedTuple):
    delimiter: str
    headings: list[Heading]
    rows: list[Row]


def find_table(text: str) -> Table:
    """The headings are the last line of words above the numbers, or else the first cell of each line."""
    lines = list(islice(_lines(text), MAX_LINES + 1))
    if len(lines) > MAX_LINES or any(len(line) > MAX_LINE_CHARACTERS for _, line in lines):
        raise ValueError(f"it has over {MAX_LINES} lines, or one of over {MAX_LINE_CHARACTERS} characters; cut it down")
    for first in [first for first, (_, line) in enumerate(lines) if _NAMES_A_DELAY.search(line)][:_HEADERS_TRIED]:
        for delimiter in _DELIMITERS:
            if table := _table_under(lines, first, delimiter):
                return table
    for delimiter in _DELIMITERS:
        if table := _table_on_its_side(lines, delimiter):
            return table
    for _, line in lines[:10]:
        for word in re.split(r"[\t;,| ]+", line)[:20]:
            check_spelling(word)
    raise ValueError(f"found no table of paths; write the header {','.join(USUAL[:2])} and a row for each")


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line that holds anything, with its number. A quoted cell may run on over line breaks."""
    number = 1
    for line in _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", "\r"), text).split("\n"):
        if line.strip(_RULE_CHARACTERS):
            yield number, line.replace("\r", " ")
        number += 1 + line.count("\r")


def has_number(*cells: str) -> bool:
    return any(re.match(r"[-+–.,(]*\d", cell) for cell in cells)


def _table_under(lines: list[tuple[int, str]], first: int, delimiter: str) -> Table | None:
    header = _cells(lines[first][1].lstrip("#% "), delimiter)
    named = [read_heading(cell).quantity for cell in header[:MAX_COLUMNS]]
    is_sentence = delimiter == " " and sum(map(bool, named)) < 2
    if "delay" not in named or len(header) < 2 or is_sentence or has_number(*header):
        return None
    below = (lines[at] for at in range(first + 1, len(lines)))
    rest = (Row(f"line {number}", _cells(line, delimiter)) for number, line in below if not _COMMENT.match(line))
    rows, names = list(islice(rest, 2)), join_words(header) if delimiter == " " else header
    if rows and all(is_unit(cell) or cell in ("", "-", "#") for cell in rows[0].cells):
        names = [" ".join(pair).strip() for pair in zip_longest(names, rows.pop(0).cells, fillvalue="")]
    if not (rows and has_number(*rows[0].cells)):
        return None
    if any(names[MAX_COLUMNS:]):
        raise ValueError(f"it has over {MAX_COLUMNS} columns; keep those of the paths")
    return Table(
        delimiter, list(map(read_heading, names[:MAX_COLUMNS])), [row for row in [*rows, *rest] if row.cells != header]
    )


def _table_on_its_side(lines: list[tuple[int, str]], delimiter: str) -> Table | None:
    """A line for each quantity and a column for each path, as papers print it."""
    headings, columns = [], []
    for _, line in lines:
        cells = _cells(line, delimiter)
        count = next((at for at, cell in enumerate(cells) if has_number(cell)), 0)
        if count and not _COMMENT.match(line) and (heading := read_heading(" ".join(cells[:count]).strip())).quantity:
            headings.append(heading)
            columns.append(cells[count:])
    if len(headings) < 2 or "delay" not in (heading.quantity for heading in headings):
        return None
    paths = filter(any, zip_longest(*columns, fillvalue=""))
    return Table(delimiter, headings, [Row(f"path {number}", list(cells)) for number, cells in enumerate(paths, 1)])


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    return [cell.strip(" \t'") for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
