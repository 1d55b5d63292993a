"""From names to a code. Its module loads on first use, since one brings a compiler and one TensorFlow."""

import importlib

from .base import Code
from .rates import CODES, UNCODED
from .uncoded import Uncoded

CODECS = ("sionna", "native")
USUAL_CODEC = "usual"  # stands for the usual one of whichever code comes from the air


def load_code(code_rate: str, codec: str | Code, code: str = "conv") -> Code:
    """The named code at this rate, run by the named codec. A user's `Code` stands for itself."""
    if isinstance(codec, Code):
        return codec
    if codec == USUAL_CODEC:
        codec = CODES[code].usual_codec
    if not isinstance(codec, str) or codec not in CODECS:
        raise ValueError(
            f"there is no codec {codec!r}; choose {' or '.join(CODECS)}, or pass an instance of modem.Code"
        )
    if code_rate == UNCODED:
        return Uncoded()
    module, _, name = CODES[code].codecs[codec].partition(":")
    return getattr(importlib.import_module(f".{module}", __package__), name)(code_rate)
