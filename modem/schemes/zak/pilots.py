"""The ways to send a pilot, by name."""

from typing import NamedTuple


class Pilot(NamedTuple):
    default_pdr_db: float = 0.0
    has_guard: bool = False  # it is one cell, with empty delay rows around it
    is_spread: bool = False  # it is a noise-like sequence, added to data in every cell
    has_own_frame: bool = False  # it is one cell in a frame without data, which no link can send


PILOTS = {
    "embedded": Pilot(has_guard=True),
    "superimposed": Pilot(default_pdr_db=-5.0, is_spread=True),
    "exclusive": Pilot(has_own_frame=True),
}
