"""The built-in codes by name. Their modules load on first use, since one brings a compiler and one TensorFlow."""

import importlib

from .base import Code
from .rates import PUNCTURING
from .uncoded import Uncoded

CODECS = {"sionna": "sionna_codec:SionnaConvolutional", "native": "convolutional:Convolutional"}


def load_code(code_rate: str, codec: str | Code) -> Code:
    """The code of this rate, run by the named codec. A user's `Code` stands for itself."""
    if isinstance(codec, Code):
        return codec
    if not isinstance(codec, str) or codec not in CODECS:
        raise ValueError(
            f"there is no codec {codec!r}; choose {' or '.join(CODECS)}, or pass an instance of modem.Code"
        )
    if (pattern := PUNCTURING[code_rate]) is None:
        return Uncoded()
    module, _, name = CODECS[codec].partition(":")
    return getattr(importlib.import_module(f".{module}", __package__), name)(pattern)
