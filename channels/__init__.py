"""A channel emulator for anybody's IQ samples. Arrays in, arrays out; docs/channels.md describes the models.

The names listed in `__init__.pyi` are public. They load on first use, so that settings cost no compiler start-up.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
