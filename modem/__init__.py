"""A Zak-OTFS transmitter and receiver. Arrays in, arrays out; docs/python.md shows the interface.

The names listed in `__init__.pyi` are public. They load on first use, so that settings cost no compiler start-up.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
