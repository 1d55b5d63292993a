"""What a column's heading says: `power_db`, `Relative delay (ns)`, `Re(h)`."""

import difflib
import re
from contextlib import suppress
from typing import NamedTuple

from tools import spelling

USUAL = ("delay_s", "power_db", "doppler_hz", "phase_deg")
LEVELS = ("power", "gain", "amplitude", "real", "loss")  # each gives a path's power; of two, the earlier is taken
DECIBELS = ("db", "dbm", "dbw", "dbc", "dbr")
LINEAR = ("linear", "lin", "w", "mw", "watts", "complex")
UNITS = {"delay": spelling.SECONDS, "doppler": spelling.HERTZ, "phase": spelling.DEGREES}

_WORDS = {  # of two in one heading the earlier counts, so that gain_real is a real part
    "real": "real re",
    "imag": "imag imaginary im",
    "phase": "phase phases",
    "doppler": "doppler dopplers nu ν fd",
    "delay": "delay delays tau τ toa",
    "loss": "loss pathloss attenuation",
    "power": "power powers pwr",
    "amplitude": "amplitude amplitudes magnitude",
    "gain": "gain gains coefficient coeff",
}
_QUANTITIES = {word: quantity for quantity, words in _WORDS.items() for word in words.split()}
_LABELS = {"path", "tap", "ray", "cluster", "index", "id", "no", "number", "name", "note", "notes", "comment"}
_LEADING = {
    "relative",
    "rel",
    "average",
    "avg",
    "mean",
    "excess",
    "propagation",
    "received",
    "normalized",
    "normalised",
}
_TRAILING = {"in", "shift", "spectrum", "distribution", "no."}
_FILLERS = _LEADING | {"path", "tap", "in", "shift", "frequency", "freq", "time", "part", "rx", "h", "a", "i"}


class Heading(NamedTuple):
    text: str
    quantity: str | None
    unit: str  # in lower case, and empty if the heading has none

    @property
    def is_label(self) -> bool:
        words = _words(self.text)
        return not words or words[0] in _LABELS

    @property
    def has_known_unit(self) -> bool:
        if self.quantity in UNITS:
            with suppress(ValueError):
                return not self.unit or bool(spelling.unit_factor(self.unit, UNITS[self.quantity]))
            return False
        return self.unit in ("", *LINEAR, *(() if self.quantity in ("real", "imag") else DECIBELS))


def read_heading(text: str) -> Heading:
    words = _words(text)
    named = {_QUANTITIES.get(word) for word in words}
    quantity = next((quantity for quantity in _WORDS if quantity in named), None)
    rest = [word for word in words if word not in _QUANTITIES and word not in _FILLERS]
    return Heading(text, quantity, " ".join(dict.fromkeys(rest)))


def _words(text: str) -> list[str]:
    text = re.sub(r"(Path|Tap|Average|Avg|Relative)(?=[A-Z][a-z])", r"\1 ", text).lower().replace("°", " deg")
    text = re.sub(r"time.of.arrival|arrival.time", "toa", text)
    return re.findall(r"[^\W_]+", re.sub(r"(?<![a-z])(delay|power|gain|doppler|phase)(?!s\b)", r"\1 ", text))


def is_unit(text: str) -> bool:
    """Whether a cell holds only a unit, as in a second row of headings."""
    unit = " ".join(_words(text))
    return bool(unit) and any(Heading(text, quantity, unit).has_known_unit for quantity in (*UNITS, "power"))


def join_words(words: list[str]) -> list[str]:
    """The headings of a line that only spaces part, as in `Tap Relative delay (ns) Average power (dB)`."""
    headings: list[str] = []
    for word in words:
        is_sequel = word.lower() in _TRAILING or (is_unit(word) and (len(word) > 1 or word == "s"))
        if headings and (is_sequel or headings[-1].lower() in _LEADING):
            headings[-1] += f" {word}"
        else:
            headings.append(word)
    return headings


def check_spelling(text: str) -> None:
    """Raise ValueError if a heading that names no quantity is one of the usual ones, mistyped."""
    usual = {spelt: name for name in USUAL for spelt in (name, name.partition("_")[0])}
    for typed in [] if read_heading(text).quantity else [text.lower(), *_words(text)]:
        if near := difflib.get_close_matches(typed, usual, 1, 0.75):
            raise ValueError(f"there is no column {text[:40]!r}; did you mean {usual[near[0]]}?")
