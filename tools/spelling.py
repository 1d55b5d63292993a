"""Turns what a person typed for a setting into its value: `Veh-A`, `16-QAM`, `2.4 MS/s`, `5µs`, `1e3`.

A field's name gives its unit, and its annotation its choices. The models themselves take only the one true spelling.
"""

import math
import re
from collections.abc import Collection, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any, Literal, NamedTuple, get_args, get_origin

from pydantic.fields import FieldInfo

from modem.pulses import PULSES

from .textfiles import TYPOGRAPHY


class Unit(NamedTuple):
    """What may follow a number. The keys of `words` are in lower case; a prefix's case counts where it has two."""

    words: Mapping[str, Decimal | int]  # the factor to the field's own unit
    prefixes: Mapping[str, int]  # the power of ten
    advice: str


_LARGE = {"k": 3, "K": 3, "M": 6, "G": 9, "g": 9}
_SMALL = {"m": -3, "u": -6, "U": -6, "µ": -6, "μ": -6, "n": -9, "N": -9, "p": -12, "P": -12}
_HERTZ = dict.fromkeys(["hz", "hertz"], 1)
_RADIAN_DEG = Decimal(math.degrees(1))

SECONDS = Unit(dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1), _SMALL, "a time, such as 5us or 5e-6")
HERTZ = Unit(_HERTZ, _LARGE, "a frequency, such as 15kHz or 15e3")
SAMPLE_RATE = Unit(
    _HERTZ | dict.fromkeys(["s/s", "sa/s", "sps", "samples/s"], 1),
    _LARGE | {"m": 6},  # no radio takes a sample every few minutes
    "a sample rate, such as 2.4M or 2.4MS/s",
)
DECIBELS = Unit({"db": 1, "dbc": 1}, {}, "a ratio in decibels, such as 20dB or 20")
DEGREES = Unit(
    dict.fromkeys(["deg", "degree", "degrees", "°", "º"], 1) | dict.fromkeys(["rad", "radian", "radians"], _RADIAN_DEG),
    {},
    "an angle, such as 5deg or 0.1rad",
)
_UNITS = {  # by the end of a field's name; the first that fits counts
    "sample_rate_hz": SAMPLE_RATE,
    "_hz_per_s": Unit({"hz/s": 1, "hz/sec": 1}, _LARGE, "a drift, such as 50Hz/s or 2k"),
    "rate_hz": Unit(_HERTZ | {"/s": 1}, _LARGE, "a rate, such as 2Hz or 2/s"),
    "_hz": HERTZ,
    "_s": SECONDS,
    "_db": DECIBELS,
    "_deg": DEGREES,
    "_ppm": Unit({"ppm": 1, "ppb": Decimal("0.001")}, {}, "parts per million, such as 20ppm or 20"),
}
_FACTOR = Unit({"%": Decimal("0.01")}, _SMALL | _LARGE, "a plain number, such as 0.25")
_QUANTITY = re.compile(
    r"([-+]?(?:(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:e[-+]?\d{1,3})?|inf(?:inity)?|nan))\s*(.*)", re.I | re.S | re.A
)
_FULL_WIDTH = {0xFEE0 + code: chr(code) for code in range(0x21, 0x7F)}
_SIGNS = TYPOGRAPHY | _FULL_WIDTH | str.maketrans({"–": "-", "∞": "inf"})
_OTHER_NAMES = {
    "gs": ["gaussian-sinc", "gauss-sinc"],
    "gaussian": ["gauss"],
    "rrc": ["root-raised-cosine", "srrc"],
    "zak": ["otfs", "zak-otfs"],
    "ofdm": ["cp-ofdm"],
    "conv": ["convolutional"],
    "ldpc": ["5g-ldpc", "nr-ldpc", "5g-nr-ldpc"],
    "qpsk": ["4qam"],
    "none": ["uncoded", "off"],
    **{f"veh-{kind}": [f"vehicular-{kind}", f"itu-veh-{kind}"] for kind in "ab"},
    **{f"ped-{kind}": [f"pedestrian-{kind}", f"itu-ped-{kind}"] for kind in "ab"},
}


def read_value(name: str, field: FieldInfo, typed: Any) -> Any:
    """The value that was meant. Text that names no choice is left for the model to refuse.

    A number with a wrong or ambiguous unit raises ValueError, whose message says what to write.
    """
    if isinstance(typed, str | int | float) and (names := choices(name, field)):
        return read_name(str(typed), names)
    if not (isinstance(typed, str) and is_number(field)):
        return typed
    number = read_number(name, field, typed)
    if not is_count(field):
        return float(number)
    if not number.is_finite() or number != number.to_integral_value():
        raise ValueError("it should be a whole number")
    return int(number)


def read_number(name: str, field: FieldInfo, typed: str) -> Decimal:
    """A numeric field's value in its own unit, exact so that the steps of a range add up."""
    unit = next((unit for ending, unit in _UNITS.items() if f"_{name}".endswith(ending)), _FACTOR)
    if is_count(field):
        counted = name.rpartition("_")[2]
        unit = Unit({counted: 1, counted.removesuffix("s"): 1}, _LARGE, "a whole number, such as 1000, 1e3 or 1k")
    return read_quantity(typed, unit)


def read_quantity(typed: str, unit: Unit) -> Decimal:
    """A number, then a prefix, a unit, both or neither."""
    text = typed.translate(_SIGNS).strip()
    if re.match(r"[-+]?\d*,\d", text):
        raise ValueError("a comma could mark decimals, thousands or a list; write one number, with a point if need be")
    if not (parts := _QUANTITY.fullmatch(text)):
        raise ValueError(f"write {unit.advice}")
    return Decimal(parts[1]) * unit_factor(parts[2], unit) if parts[2] else Decimal(parts[1])


def unit_factor(typed: str, unit: Unit) -> Decimal:
    """How many of the unit one `typed` is: 1000 for kHz."""
    text = "".join(typed.split())
    if text.lower() in unit.words:
        return Decimal(unit.words[text.lower()])
    prefix, rest = text[:1], text[1:]
    if not rest or rest.lower() in unit.words:
        factor = Decimal(unit.words.get(rest.lower(), 1))
        if prefix in unit.prefixes:
            return factor.scaleb(unit.prefixes[prefix])
        if (prefix == "m" and rest.startswith("Hz")) or (unit is SECONDS and text.isupper() and prefix == "M" and rest):
            return factor.scaleb(-3)
        if prefix == "m" and "M" in unit.prefixes:
            raise ValueError(f"{text!r} could be milli or mega; write a capital M for mega, or the plain number")
    raise ValueError(f"{typed[:20]!r} is not its unit; write {unit.advice}")


def read_name(typed: str, names: Collection[str]) -> str:
    """The one name that `typed` spells, in any case and with any hyphens; otherwise `typed` itself."""
    if typed in names or ":" in typed:  # MODULE:CLASS is the user's own
        return typed
    text = typed.translate(_SIGNS).strip()
    spelt = [name for name in names if _letters(text) in map(_letters, [name, *_OTHER_NAMES.get(name, [])])]
    spelt = spelt or [name for name in names if _is_rate(text, name, names)]
    return spelt[0] if len(spelt) == 1 else typed


def _letters(name: str) -> tuple[str, list[str]]:
    """The letters and the numbers apart, so that QAM-16 is 16qam."""
    return re.sub(r"[\W\d_]", "", name.casefold()), re.findall(r"-?\.?\d[\d./]*", re.sub(r"(?<=\w)-|\s", "", name))


def _is_rate(typed: str, name: str, names: Collection[str]) -> bool:
    """Whether a decimal is this code rate: exactly, or to the two or more places that it gives."""
    is_uncoded = name == "none" and any("/" in other for other in names)
    if not (re.fullmatch(r"[01]?\.\d{1,20}|1", typed) and (is_uncoded or re.fullmatch(r"\d+/[1-9]\d*", name))):
        return False
    error, places = abs(Fraction(typed) - Fraction(1 if is_uncoded else name)), len(typed.partition(".")[2])
    return error == 0 or (places >= 2 and error < Fraction(1, 10**places))


def choices(name: str, field: FieldInfo) -> list[str]:
    """The names that a field takes: a Literal's, or those of a title like {a,b}."""
    if name == "pulse":
        return list(PULSES)
    if field.title and field.title.startswith("{"):
        return field.title.strip("{}").split(",")
    literals = [kind for kind in _kinds(field) if get_origin(kind) is Literal]
    return [str(choice) for literal in literals for choice in get_args(literal)]


def is_count(field: FieldInfo) -> bool:
    return int in _kinds(field)


def is_number(field: FieldInfo) -> bool:
    return is_count(field) or float in _kinds(field)


def _kinds(field: FieldInfo) -> tuple[Any, ...]:
    return (field.annotation, *get_args(field.annotation))
