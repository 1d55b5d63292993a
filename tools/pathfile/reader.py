"""From a table's rows and columns to a delay profile."""

import cmath
import csv
import math
import re
from collections.abc import Callable
from pathlib import Path

from channels import Profile
from channels.profiles import MAX_PATHS
from tools import spelling
from tools.errors import UsageError
from tools.report import remark
from tools.textfiles import read_text

from .cells import Numbers, is_blank, is_complex, not_a_number
from .headings import DECIBELS, LEVELS, LINEAR, UNITS, USUAL, Heading, check_spelling
from .layout import Row, Table, find_table, has_number

_LONGEST_LIKELY_DELAY_S = 0.01  # beyond even short-wave echoes
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|average|mean)( power| gain)?\W*(\(.*\))?", re.IGNORECASE)
_FOOTNOTE = re.compile(r"(notes?|source)\b|\*", re.IGNORECASE)

Warn = Callable[[str], None]


def read_paths(path: str | Path, warn: Warn = remark) -> Profile:
    """Columns: delay and power, then Doppler and phase if wanted. docs/channels.md has the details."""
    doubts: list[str] = []
    try:
        profile = _Reader(find_table(read_text(path)), doubts.append).profile()
    except (ValueError, csv.Error) as error:
        raise UsageError(f"{path}: {error}") from error
    for doubt in doubts:
        warn(f"{path}: {doubt}")
    return profile


class _Reader:
    def __init__(self, table: Table, warn: Warn) -> None:
        self._headings, self._warn = table.headings, warn
        self._columns = _choose_columns(table, warn)
        self._level = next(quantity for quantity in LEVELS if quantity in self._columns)
        self._rows = self._path_rows(table.rows)
        cells = (row.cell(column) for row in self._rows for column in self._columns.values())
        self._numbers = Numbers(cells, table.delimiter)

    def profile(self) -> Profile:
        delays_s, dopplers_hz, phases_deg = map(self._measures, UNITS)
        if gains := self._complex_gains():
            if "phase" in self._columns:
                raise ValueError("complex gains have their own phases; remove the phase column")
            powers_db = [2 * _decibels(abs(gain)) for gain in gains]
            phases_deg = [math.degrees(cmath.phase(gain)) for gain in gains]
        else:
            powers_db = self._powers_db()
        paths = [path for path in zip(delays_s, powers_db, dopplers_hz, phases_deg, strict=True) if path[1] > -math.inf]
        if not 1 <= len(paths) <= MAX_PATHS:
            raise ValueError(f"there are {len(paths)} paths with any power; give from 1 to {MAX_PATHS}, the strongest")
        if len(paths) < len(self._rows):
            self._warn(f"leaving out the paths without power: {len(self._rows) - len(paths)} of {len(self._rows)}")
        profile = Profile.from_table(*zip(*paths, strict=True))
        lacks_unit = self._is_bare("delay") or "?" in self._heading("delay").text  # a µ that the code page lacked
        if lacks_unit and profile.max_delay_s > _LONGEST_LIKELY_DELAY_S:
            self._warn(f"the delays are taken as seconds, up to {profile.max_delay_s:g}; if not, head them delay_us")
        if self._is_bare("phase") and 0 < max(abs(phase or 0) for phase in phases_deg) <= 2 * math.pi:
            self._warn("the phases are taken as degrees; head them phase_rad for radians, or phase_deg")
        return profile

    def _heading(self, quantity: str) -> Heading:
        return self._headings[self._columns[quantity]]

    def _is_bare(self, quantity: str) -> bool:
        """Whether there is such a column, and neither its heading nor its cells give a unit."""
        if quantity not in self._columns or self._heading(quantity).unit:
            return False
        return not any(re.search(r"[^\d.,]$", row.cell(self._columns[quantity])) for row in self._rows)

    def _path_rows(self, rows: list[Row]) -> list[Row]:
        kept, others = [], []
        needed = {name: self._columns[name] for name in ("delay", self._level, "imag") if name in self._columns}
        for row in rows:
            label, cells = next(filter(None, row.cells), ""), [row.cell(column) for column in needed.values()]
            is_note = _FOOTNOTE.match(label) and not all(map(has_number, cells))
            if _SUMMARY.fullmatch(label) or is_note or all(cell and is_blank(cell) for cell in cells):
                others.append(f"{row.place} ({label[:20]!r})")
                continue
            if any(row.cells[len(self._headings) :]):
                raise ValueError(f"{row.place} has more cells than the header; write decimals with a point")
            for name, cell in zip(needed, cells, strict=True):
                if is_blank(cell):
                    raise ValueError(f"{row.place} has no {self._heading(name).quantity}; give one for each path")
            kept.append(row)
        if others:
            self._warn(f"leaving out what is not a path: {', '.join(others[:5])}{' …' * (len(others) > 5)}")
        return kept

    def _measures(self, quantity: str) -> list[float | None]:
        """Delays in seconds, Dopplers in hertz or phases in degrees."""
        if quantity not in self._columns:
            return [None] * len(self._rows)
        column = self._columns[quantity]
        return [None if is_blank(row.cell(column)) else self._measure(row, quantity) for row in self._rows]

    def _measure(self, row: Row, quantity: str) -> float:
        value, unit = self._numbers.real(row, self._columns[quantity])
        unit = unit or self._heading(quantity).unit
        try:
            return value * float(spelling.unit_factor(unit, UNITS[quantity])) if unit else value
        except ValueError as error:
            raise ValueError(f"the {quantity} on {row.place}: {error}") from None

    def _complex_gains(self) -> list[complex] | None:
        column, read = self._columns[self._level], self._numbers.complex
        if self._level == "real":
            return [read(row, column) + 1j * read(row, self._columns["imag"]) for row in self._rows]
        unit = self._heading(self._level).unit
        is_gain = self._level in ("gain", "amplitude") and unit not in DECIBELS
        if is_gain and (unit == "complex" or any(is_complex(row.cell(column)) for row in self._rows)):
            return [read(row, column) for row in self._rows]
        return None

    def _powers_db(self) -> list[float]:
        heading, column, values = self._heading(self._level), self._columns[self._level], []
        units = {heading.unit} - {""}
        for row in self._rows:
            value, unit = self._numbers.real(row, column)
            units |= {unit.lower()} - {""}
            if len(units) > 1 or not units <= {*DECIBELS, *LINEAR}:
                raise not_a_number(row, column)
            values.append(value)
        if units & set(DECIBELS) or (not units and self._level != "amplitude"):
            if not units and any(values) and (min(values) >= 0 or max(map(abs, values)) <= 1):
                self._warn(
                    f"the column {heading.text!r} is taken as dB; head it amplitude or power_linear for linear gains, "
                    f"or {self._level}_db"
                )
            return [-value for value in values] if self._level == "loss" else values
        if self._level in ("gain", "loss"):
            raise ValueError(f"{heading.text!r} could be amplitudes or powers; head it amplitude or power_linear")
        if min(values, default=0) < 0:
            raise ValueError(f"{heading.text!r} has negative values; head it power_db, or give the signs as phase_deg")
        return [(2 if self._level == "amplitude" else 1) * _decibels(value) for value in values]


def _decibels(ratio: float) -> float:
    return 10 * math.log10(ratio) if ratio else -math.inf


def _choose_columns(table: Table, warn: Warn) -> dict[str, int]:
    """The column of each quantity. Labels and text are passed over, and other numbers are left out with a word."""
    columns: dict[str, int] = {}
    unused = []
    for column, heading in enumerate(table.headings):
        holds_numbers = any(has_number(row.cell(column)) for row in table.rows)
        is_usual = heading.quantity in (*UNITS, "power", "gain") and heading.has_known_unit
        if not (holds_numbers or is_usual) or (heading.is_label and not heading.quantity):
            continue
        if not heading.quantity or (heading.is_label and not heading.has_known_unit):
            check_spelling(heading.text)
            unused.append(column)
            continue
        _check_unit(heading)
        if heading.quantity in columns:
            raise ValueError(f"there are two columns of {heading.quantity}; keep one")
        columns[heading.quantity] = column
    levels = [quantity for quantity in LEVELS if quantity in columns]
    if "delay" not in columns or not levels:
        raise ValueError(f"a column is missing; the header needs {' and '.join(USUAL[:2])}")
    if ("real" in columns) != ("imag" in columns):
        raise ValueError("a complex gain needs both its columns; head them gain_real and gain_imag")
    spare = levels[1:] + ["imag"] * ("real" in levels[1:])
    if unused := sorted(unused + [columns.pop(quantity) for quantity in spare]):
        if table.delimiter == " " and len(table.rows[0].cells) != len(table.headings):
            raise ValueError("the headings do not line up with the cells; part them with commas or tabs")
        warn(f"leaving out the columns {', '.join(repr(table.headings[column].text[:30]) for column in unused[:8])}")
    return columns


def _check_unit(heading: Heading) -> None:
    if not heading.has_known_unit:
        usual = next((name for name in USUAL if name.startswith(str(heading.quantity))), "power_db")
        raise ValueError(f"the column {heading.text[:40]!r} has an unknown unit; head it like {usual}")
    if heading.quantity in UNITS and not heading.unit and "normali" in heading.text.lower():
        raise ValueError(
            f"{heading.text[:40]!r} has no unit; multiply it out and head it like delay_ns or doppler_hz. "
            "TR 38.901's tables are --model tdl-a to tdl-e, with --delay-spread"
        )
