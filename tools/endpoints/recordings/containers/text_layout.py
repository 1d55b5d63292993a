"""Works out from the first lines of a table how its numbers are written, and which columns are I, Q and time."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from tools.endpoints.base import Warn
from tools.errors import UsageError

_PROBED_ROWS = 200
_HEADER_LINES = 20  # how far above the first good row a header is looked for
_LEAST_RAMP_ROWS = 8
_LEAST_RATE_HZ = 1e3  # under this, an unnamed column that rises is a count, or a time in some other unit
_STYLES = ((",", False), (";", False), ("\t", False), (" ", False), (";", True), ("\t", True), (" ", True), (",", True))
_COMMENT = re.compile(r"(#|%|//|!).*")
_IMAGINARY_UNIT = re.compile(r"(?<=[\d.]) ?\*?(im|[ijIJ])\b")
_SPACED_SIGN = re.compile(r"(?<=[\d.]) *([-+]) *(?=-?[\d.]+([eE][-+]?\d+)?j)")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+|[-+]?\d{1,3}")
_IN_PHASE = re.compile(r"\b(i|re|real|in ?phase|idata)\b")
_QUADRATURE = re.compile(r"\b(q|im|imag|imaginary|quadrature|qdata)\b")
_TIME = re.compile(r"\b(t|time|times|timestamp|sec|seconds?)\b")
_NOT_IQ = re.compile(r"\b(mag|magnitude|amplitude|abs|phase|angle|dbm?|freq|frequency|delay|power)\b")
_SECONDS = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9, "ps": 1e-12}
_STATED_RATE = re.compile(
    r"\b(?:fs|samp(?:le|ling)?[ _]?(?:rate|freq(?:uency)?))(?:[ _(\[]+hz)?[^\w\n]+"
    r"(\d+(?:\.\d+|,\d{1,2})?(?:e\+?\d+)?)(?![.,]?\d| \d) ?(?:([kmg])(?:hz|s|\b))?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    delimiter: str
    has_decimal_comma: bool
    is_complex: bool  # numbers such as 1+2j or 1 + 2i
    columns: tuple[int, ...] = ()  # the complex one, or I and Q
    first_line: int = 0
    rate_hz: float | None = None

    def samples(self, lines: list[str]) -> np.ndarray:
        """complex64 [row]. Raises ValueError."""
        values = self.numbers(lines, self.columns)
        with np.errstate(over="ignore"):
            if len(self.columns) == 1:
                return values[:, 0].astype(np.complex64)
            return values.real.astype(np.float32, order="C").view(np.complex64)[:, 0]

    def numbers(self, lines: list[str], columns: tuple[int, ...]) -> np.ndarray:
        """[row, column], without the blank rows and comments."""
        rows = [row for row in self._tidy("\n".join(lines)).split("\n") if row.strip(' \t,;"')]
        if not rows:
            return np.zeros((0, len(columns)))
        if self.has_decimal_comma and self.delimiter == ",":
            rows = [",".join(self.cells(row)) for row in rows]
        delimiter, kind = self.delimiter.strip(" ") or None, complex if self.is_complex else float
        return np.loadtxt(rows, kind, None, delimiter, usecols=columns, ndmin=2, quotechar='"')

    def cells(self, line: str) -> list[str]:
        line = self._tidy(line)
        if self.delimiter == " ":
            line = line.replace("\t", " ").strip()
        cells = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True), [])
        return [cell.replace(",", ".").strip() if self.has_decimal_comma else cell.strip() for cell in cells]

    def numeric_columns(self, line: str) -> tuple[int, ...]:
        return tuple(column for column, cell in enumerate(self.cells(line)) if _is_number(cell))

    def _tidy(self, text: str) -> str:
        if any(mark in text for mark in "#%/!"):
            text = _COMMENT.sub("", text)
        if self.has_decimal_comma and self.delimiter != ",":
            text = text.replace(",", ".")
        return _SPACED_SIGN.sub(r"\1", _IMAGINARY_UNIT.sub("j", text)) if self.is_complex else text


def find_layout(label: str, lines: list[str], warn: Warn) -> Layout:
    """From the file's first lines, which hold any titles, the header and some rows."""
    layout, numeric = _find_style(label, lines)
    first = next(place for place, line in enumerate(lines) if layout.numeric_columns(line) == numeric)
    opening = lines[first : first + _PROBED_ROWS]
    _refuse_grouping(label, layout, opening)
    names = _column_names(layout, lines[:first], len(layout.cells(lines[first])))
    table = dict(zip(numeric, _leading_rows(layout, lines[first:], numeric).T, strict=True))
    columns = _iq_columns(label, table, names)
    rate_hz = _stated_rate(lines[:first])
    for column in (column for column in numeric if column not in columns):
        rate_hz = rate_hz or _rate_from_times(label, table[column].real, names[column], warn)
    return replace(layout, columns=columns, first_line=_table_start(layout, lines[: first + 1]), rate_hz=rate_hz)


def _table_start(layout: Layout, lines: list[str]) -> int:
    """The last of these lines is the first good row. Rows between a header and it are bad rows, and not titles."""
    count = len(layout.cells(lines[-1]))
    for place in range(len(lines) - 2, max(-1, len(lines) - 2 - _HEADER_LINES), -1):
        if len(cells := layout.cells(lines[place])) != count:
            break
        if not re.search(r"(?<![^\W\d])\d", " ".join(cells)):
            return place + 1
    return len(lines) - 1


def _is_number(cell: str) -> bool:
    try:
        complex(cell.replace("+-", "-"))
    except ValueError:
        return False
    return cell.lower() != "j" and "_" not in cell and cell.isascii()


def _find_style(label: str, lines: list[str]) -> tuple[Layout, tuple[int, ...]]:
    """The style that leaves the fewest cells unread, and the columns that hold numbers in most rows."""
    probed = [row for line in lines if re.search(r"\d", row := _COMMENT.sub("", line))][-_PROBED_ROWS:]
    is_complex = 2 * sum(bool(_IMAGINARY_UNIT.search(row)) for row in probed) > len(probed)
    found: list[tuple[int, int, int, Layout, tuple[int, ...]]] = []
    for delimiter, has_decimal_comma in _STYLES:
        layout = Layout(delimiter, has_decimal_comma, is_complex)
        numeric, rows = max(Counter(map(layout.numeric_columns, probed)).items(), key=lambda x: x[1], default=((), 0))
        cells = [cell for row in probed for cell in layout.cells(row)]
        unread = sum(len(cell) for cell in cells if not _is_number(cell))
        if numeric and 2 * rows > len(probed) and 4 * unread < 3 * sum(map(len, cells)):
            found.append((unread, -rows, len(found), layout, numeric))
    if not found:
        raise UsageError(f"{label} is text, and not a table of IQ samples; name a recording, or save I and Q as CSV")
    return min(found)[3:]


def _refuse_grouping(label: str, layout: Layout, rows: list[str]) -> None:
    """1,234 beside 567 is either a thousand times larger or a thousand times smaller."""
    cells = [cell for row in rows for cell in layout.cells(row) if re.fullmatch(r"[-+\d.,]+", cell)]
    marked = [cell for cell in cells if re.search("[.,]", cell)]
    if marked and all(map(_GROUPED.fullmatch, cells)) and any(re.fullmatch(r"[-+]?\d{3}", cell) for cell in cells):
        raise UsageError(f"numbers in {label} seem to have thousands separators; save them without")


def _column_names(layout: Layout, lines: list[str], count: int) -> list[str]:
    """Lower-case words from the last two lines that have a cell for each column: the header, and perhaps units."""
    plain = replace(layout, is_complex=False)
    rows = [plain.cells(re.sub(r"^\W*[#%]", "", line)) for line in lines[-_HEADER_LINES:]]
    rows = [row for row in rows if len(row) == count and any(row) and not any(map(_is_number, row))][-2:]
    names = [" ".join(re.findall(r"[^\W\d_]+", " ".join(row[column] for row in rows))) for column in range(count)]
    return [name.lower() for name in names]


def _leading_rows(layout: Layout, lines: list[str], numeric: tuple[int, ...]) -> np.ndarray:
    """Most of the rows before the first bad one."""
    while True:
        try:
            return layout.numbers(lines, numeric)
        except ValueError:
            lines = lines[: len(lines) // 2]


def _iq_columns(label: str, table: dict[int, np.ndarray], names: list[str]) -> tuple[int, ...]:
    if len(with_imaginary := [column for column, values in table.items() if values.imag.any()]) == 1:
        return (with_imaginary[0],)
    named = [[column for column in table if part.search(names[column])] for part in (_IN_PHASE, _QUADRATURE)]
    rest = [column for column, values in table.items() if not (_is_ramp(values.real) or _TIME.search(names[column]))]
    named[0] = [column for column in named[0] if column in rest] or named[0]  # a count may be called i too
    if all(len(columns) == 1 for columns in named) and named[0] != named[1]:
        return named[0][0], named[1][0]
    if other := next((names[column] for column in rest if _NOT_IQ.search(names[column])), None):
        raise UsageError(f"{label} is a table of {other!r}, not of IQ samples; save columns named I and Q")
    if len(rest) == 1 and np.iscomplexobj(table[rest[0]]):
        return (rest[0],)
    if len(rest) < 2:
        raise UsageError(f"{label} has one column of real values, so it holds no IQ; save I and Q as two columns")
    if len(rest) > 2 or with_imaginary:
        raise UsageError(f"{label} has {len(rest)} columns that could be samples; head two of them I and Q")
    return tuple(rest)


def _is_ramp(values: np.ndarray) -> bool:
    """Whether it rises evenly, but for rounding."""
    if len(values) < _LEAST_RAMP_ROWS or not np.isfinite(values).all() or values[-1] <= values[0]:
        return False
    return bool(np.all(values[1:] >= values[:-1]) and _stray(values) < 0.1 * (values[-1] - values[0]))


def _stray(values: np.ndarray) -> float:
    return float(np.abs(values - np.linspace(values[0], values[-1], len(values))).max())


def _rate_from_times(label: str, times: np.ndarray, name: str, warn: Warn) -> float | None:
    """The roundest rate that the printed digits allow."""
    is_named = _TIME.search(name)
    if _is_ramp(times) and (is_named or not name):
        unit_s = next((_SECONDS[word] for word in name.split() if word in _SECONDS), 1.0)
        span = float(times[-1] - times[0])
        rate_hz, tolerance = (len(times) - 1) / (span * unit_s), max(2 * _stray(times) / span, 1e-12)
        if rate_hz >= _LEAST_RATE_HZ and tolerance < 0.01:
            rounded = (float(f"{rate_hz:.{digits}g}") for digits in range(1, 18))
            return next(value for value in rounded if abs(value - rate_hz) <= tolerance * rate_hz)
    if is_named:
        warn(f"the times in {label} give no rate: they are uneven, too coarse, or in a unit that the header lacks")
    return None


def _stated_rate(lines: list[str]) -> float | None:
    if stated := _STATED_RATE.search("\n".join(lines)):
        return float(stated[1].replace(",", ".")) * {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}[(stated[2] or "").lower()]
    return None
