"""The names of flags and TOML keys, and the other ways to spell them."""

import difflib
import re
from collections.abc import Collection

UNIT_ENDING = re.compile(r"_(hz_per_s|hz|db|s|)$")


def known_flag(typed: str, flags: Collection[str]) -> str | None:
    """The flag that a flag or key spells: in any case, with any hyphens or underscores, and with its field's unit."""
    words = re.sub(r"[\W_]+", "_", typed.strip("- ")).lower()
    letters = {flag.replace("-", ""): flag for flag in flags}
    return letters.get(words.replace("_", "")) or letters.get(flag_name(words).replace("-", ""))


def suggestion(word: str, known: Collection[str]) -> str:
    nearest = difflib.get_close_matches(word, known, n=1, cutoff=0.5)
    return f" (did you mean {nearest[0]}?)" if nearest else ""


def flag_name(field: str) -> str:
    """The flag and TOML key of a field: `max_doppler_hz` gives `max-doppler`, and `in_` gives `in`."""
    return UNIT_ENDING.sub("", field).replace("_", "-")
