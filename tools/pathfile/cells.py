"""The numbers in a table's cells, with either decimal mark, and with or without a unit."""

import re
from collections.abc import Iterable

from .layout import Row

_REAL = r"(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?"
_NUMBER = re.compile(rf"([-+]?{_REAL}|-inf(?:inity)?)\s*([^\W\d]*|°)", re.IGNORECASE)
_COMPLEX = re.compile(rf"\(?([-+]?{_REAL}(?=[-+]))?\+?([-+]?{_REAL})[ij]\)?", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_THOUSANDS_SPACE = re.compile(r"(?<=\d)[ \u2009](?=\d{3}\b)")
_BOTH_MARKS = re.compile(r"[-+]?\d{1,3}([.,])\d{3}(?!\1)[.,]\d")  # 1,250.5 or 1.250,5
_MAX_CHARACTERS = 100


def is_blank(cell: str) -> bool:
    return cell.lower() in ("", "-", "–", "—", "n/a", "nan")


def is_complex(cell: str) -> bool:
    return bool(_COMPLEX.fullmatch(cell[:_MAX_CHARACTERS].replace(" ", "")))


class Numbers:
    """Reads cells. What 1,200 means is decided by the other `cells` of the table, or refused."""

    def __init__(self, cells: Iterable[str], delimiter: str) -> None:
        digits = [parts[1] for parts in map(_parts, cells) if parts]
        # The marks that are surely decimal, because somewhere they cannot be grouping thousands
        self._decimal_marks = {mark for text in digits if not _GROUPED.fullmatch(text) for mark in ".," if mark in text}
        self._is_point_usual = delimiter != ";" and "," not in self._decimal_marks

    def real(self, row: Row, column: int) -> tuple[float, str]:
        """The number, and the unit written after it."""
        cell = row.cell(column)
        if not (parts := _parts(cell)):
            raise not_a_number(row, column)
        digits, unit = parts.groups()
        mark = digits[-4:-3]
        if _GROUPED.fullmatch(digits) and self._decimal_marks != {mark} and not (mark == "." and self._is_point_usual):
            raise ValueError(f"{cell!r} on {row.place} could be thousands or decimals; drop the separator or add a 0")
        return float(digits.replace(",", ".")), unit

    def complex(self, row: Row, column: int) -> complex:
        """As Python, NumPy, MATLAB or a spreadsheet writes it."""
        if is_complex(row.cell(column)) and (parts := _COMPLEX.fullmatch(row.cell(column).replace(" ", ""))):
            return complex(*(float(part.replace(",", ".")) for part in parts.groups("0")))
        value, unit = self.real(row, column)
        if unit:
            raise not_a_number(row, column)
        return value


def not_a_number(row: Row, column: int) -> ValueError:
    cell = row.cell(column)[:40]
    return ValueError(f"{cell!r} on {row.place} is not a number; write it like 1.5e-6, with the unit in the header")


def _parts(cell: str) -> re.Match[str] | None:
    if len(cell) > _MAX_CHARACTERS:
        return None
    text = _THOUSANDS_SPACE.sub("", cell.replace("–", "-"))
    if both := _BOTH_MARKS.match(text):
        text = text.replace(both[1], "")
    return _NUMBER.fullmatch(text)
