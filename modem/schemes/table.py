"""The schemes by name. Their classes load on first use, so that settings cost no compiler start-up."""

import importlib
from collections.abc import Callable
from typing import Any, NamedTuple

from .ofdm import sizes as ofdm
from .sizes import BodySizes
from .zak import sizes as zak


class SchemeEntry(NamedTuple):
    title: str
    check: Callable[[Any], None]  # raises ValueError for a `Waveform` that cannot work
    body_sizes: Callable[[Any], BodySizes]
    own_settings: tuple[str, ...]  # the fields of `Waveform` that no other scheme reads
    sender: str  # its `Scheme`, as MODULE:CLASS in this package
    receiver: str  # its `BodyReceiver`


SCHEMES = {
    "zak": SchemeEntry(
        "Zak-OTFS",
        zak.check,
        zak.body_sizes,
        ("doppler_shape", "pilot", "pilot_before", "pilot_after", "guard_before", "guard_after"),
        "zak.scheme:ZakScheme",
        "zak.scheme:ZakReceiver",
    ),
    "ofdm": SchemeEntry(
        "OFDM",
        ofdm.check,
        ofdm.body_sizes,
        ("prefix_s", "pilot_spacing", "pilot_period"),
        "ofdm.scheme:OfdmScheme",
        "ofdm.scheme:OfdmReceiver",
    ),
}


def load_sender(waveform: Any) -> Any:
    """A new `Scheme` for the `Waveform`."""
    return _load(SCHEMES[waveform.scheme].sender)(waveform)


def load_receiver(waveform: Any, receiver: Any, readoff_rows: int | None = None) -> Any:
    """The `BodyReceiver` for the `Waveform`, with the estimator that `receiver` names or is."""
    return _load(SCHEMES[waveform.scheme].receiver)(waveform, receiver, readoff_rows)


def _load(name: str) -> Any:
    module, _, member = name.partition(":")
    return getattr(importlib.import_module(f".{module}", __package__), member)
