"""Reads a user's own paths from a table, as typed or as a spreadsheet saved it."""

import csv
import difflib
import re
from collections.abc import Callable
from itertools import zip_longest
from pathlib import Path

from channels import Profile
from tools.errors import UsageError
from tools.report import remark
from tools.textfiles import read_text

_UNITS = {
    "delay": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9},
    "power": {"db": 1.0},
    "doppler": {"hz": 1.0, "khz": 1e3},
    "phase": {"deg": 1.0, "degrees": 1.0, "rad": 57.29577951308232},
}
_SYNONYMS = {"gain": "power"}
_LABELS = {"", "path", "tap", "name", "note", "notes", "comment"}
_USUAL_HEADER = ("delay_s", "power_db", "doppler_hz", "phase_deg")
_DELIMITERS = ("\t", ";", ",", "|", " ")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/?[AV]\b|#+[\t;,|])")  # not a spreadsheet's #N/A or #REF!
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")

_Row = tuple[int, list[str]]


def read_paths(path: str | Path, warn: Callable[[str], None] = remark) -> Profile:
    """Columns: delay and power, then Doppler and phase if wanted. docs/recordings.md has the details."""
    try:
        delimiter, header, rows = _split(read_text(path))
        columns = _columns(header, rows)
        table: dict[str, list[float | None]] = {quantity: [] for quantity in _UNITS}
        marks = _decimal_marks([cells[place] for _, cells in rows for place in columns if place < len(cells)])
        for line, cells in rows:
            if any(cells[len(header) :]):
                raise ValueError(f"line {line} has more cells than the header; write decimals with a point")
            for place, (quantity, scale) in columns.items():
                cell = cells[place] if place < len(cells) else ""
                if not cell and quantity in ("delay", "power"):
                    raise ValueError(f"line {line} has no {quantity}; give one for each path")
                table[quantity].append(scale * _number(cell, line, delimiter, marks) if cell else None)
        return Profile.from_table(table["delay"], table["power"], table["doppler"] or None, table["phase"] or None)
    except (ValueError, csv.Error) as error:
        raise UsageError(f"{path}: {error}") from error


def _split(text: str) -> tuple[str, list[str], list[_Row]]:
    """The delimiter, the header and the rows below it. The header is the last line of words above the numbers."""
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip("\t;,| \"'")]
    for first, (_, line) in enumerate(lines):
        for delimiter in _DELIMITERS:
            header = _cells(line.lstrip("# "), delimiter)
            names = [_name_and_unit(cell)[0] for cell in header]
            if sum(name in _UNITS for name in names) >= 2 or ("delay" in names and len(names) > 1 and delimiter != " "):
                rows = [(at, _cells(row, delimiter)) for at, row in lines[first + 1 :] if not _COMMENT.match(row)]
                if rows and _is_unit_row(rows[0][1]):
                    header = [" ".join(pair) for pair in zip_longest(header, rows.pop(0)[1], fillvalue="")]
                    header = [" ".join(dict.fromkeys(re.findall(r"[^\W_]+", cell.lower()))) for cell in header]
                if rows and _has_number(rows[0][1]):
                    return delimiter, header, [row for row in rows if row[1] != header]
    for _, line in lines[:10]:
        for word in re.split(r"[\t;,| ]+", line):
            if _name_and_unit(word)[0] not in _UNITS and difflib.get_close_matches(
                word.lower(), _USUAL_HEADER, 1, 0.75
            ):
                raise _unknown(word)
    raise ValueError(f"found no table of paths; write the header {','.join(_USUAL_HEADER[:2])} and a row for each")


def _is_unit_row(cells: list[str]) -> bool:
    words = {cell.strip("()[]").lower() for cell in cells} - {""}
    return words <= {unit for units in _UNITS.values() for unit in units}


def _has_number(cells: list[str]) -> bool:
    return any(re.match(r"[-+.,]*\d", cell) for cell in cells)


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    return [cell.strip(" \t'") for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def _name_and_unit(cell: str) -> tuple[str, str]:
    words = re.findall(r"[^\W_]+", re.sub(r"^(delay|power|gain|doppler|phase)", r"\1 ", cell.lower()))
    name, *rest = words or [""]
    return _SYNONYMS.get(name, name), " ".join(word for word in rest if word != "in")


def _columns(header: list[str], rows: list[_Row]) -> dict[int, tuple[str, float]]:
    """For each column that matters, its quantity and the factor to the usual unit."""
    columns: dict[int, tuple[str, float]] = {}
    for place, cell in enumerate(header):
        name, unit = _name_and_unit(cell)
        is_text = not any(_has_number(cells[place : place + 1]) for _, cells in rows)
        if name in _LABELS or (name not in _UNITS and is_text):
            continue
        if name not in _UNITS:
            raise _unknown(cell)
        unit = unit or next(iter(_UNITS[name]))
        if unit not in _UNITS[name]:
            raise ValueError(f"the column {cell!r} has an unknown unit; use {', '.join(_UNITS[name])}")
        if any(name == quantity for quantity, _ in columns.values()):
            raise ValueError(f"there are two columns of {name}; keep one")
        columns[place] = name, _UNITS[name][unit]
    if not {"delay", "power"} <= {quantity for quantity, _ in columns.values()}:
        raise ValueError(f"a column is missing; the header needs {' and '.join(_USUAL_HEADER[:2])}")
    return columns


def _unknown(cell: str) -> ValueError:
    nearest = difflib.get_close_matches(cell.lower(), _USUAL_HEADER, 1, 0)[0]
    return ValueError(f"there is no column {cell!r}; did you mean {nearest}?")


def _decimal_marks(cells: list[str]) -> set[str]:
    """The marks that are surely decimal, because somewhere they cannot be grouping thousands."""
    return {mark for cell in cells if not _GROUPED.fullmatch(cell) for mark in ".," if mark in cell}


def _number(cell: str, line: int, delimiter: str, decimal_marks: set[str]) -> float:
    if _GROUPED.fullmatch(cell):
        mark = cell[-4]
        is_plain_point = mark == "." and delimiter != ";" and "," not in decimal_marks
        if decimal_marks != {mark} and not is_plain_point:
            raise ValueError(f"{cell!r} on line {line} could be thousands or decimals; drop the separator or add a 0")
    if not _NUMBER.fullmatch(cell.replace(",", ".")):
        raise ValueError(f"{cell!r} on line {line} is not a number; write it like 1.5e-6, with the unit in the header")
    return float(cell.replace(",", "."))
